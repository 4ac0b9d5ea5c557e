"""The kinds of control that a plan can have.

The analytic model optimises a fixed-time stand-in of each signal. A control says what the stand-in is, and
turns it into the settings of a controller. SUMO's runs then choose among those, signal by signal.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Protocol

from sumo_queue.controls.context import Context
from sumo_queue.controls.design_actuated import Actuated
from sumo_queue.controls.fixed import FixedTime
from sumo_queue.controls.keep import Keep
from sumo_queue.scenario import Program, Scenario, SignalRule


class Control(Protocol):
    @property
    def allows_present(self) -> bool:
        """Whether the present controllers may stay as they are, if nothing beats them."""

    def is_fixed_time(self, program: Program) -> bool:
        """Whether a signal that runs this program can only get a fixed-time one."""

    def rule(self, scenario: Scenario, program: Program, min_green: float) -> SignalRule:
        """The stand-in with its adjustable phases and minimums, or a reason to leave the signal alone."""

    def cannot_vary(self, rule: SignalRule, vary: Collection[str]) -> str | None:
        """Why nothing of `vary` can change at a signal, with a flag that helps. None if something can."""

    def settings(self, rule: SignalRule, timed: Program, context: Context) -> dict[str, Program]:
        """By name, the likeliest first. The stand-in itself, if it may be the plan, is named FIXED."""


#: By the name that `--control` takes.
CONTROLS: dict[str, Control] = {"keep": Keep(), "fixed": FixedTime(), "actuated": Actuated()}
