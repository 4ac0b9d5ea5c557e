"""The kinds of controller. Each reads a program as SUMO does, and says which lights it can show."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from sumo_queue.signals.controllers.actuated import Actuated
from sumo_queue.signals.controllers.dual_ring import DualRing
from sumo_queue.signals.controllers.fixed import Fixed
from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import Program


class Controller(Protocol):
    @property
    def cycle(self) -> float | None:
        """The cycle that it keeps to, or None if it runs free."""

    def lights(self, clock: Clock) -> Lights:
        """Every sequence that it can show, each state at its shortest."""

    def minimum_durations(self) -> dict[str, float]:
        """By state, the minimum that the program's author wrote."""


#: By SUMO's `type`. Any other kind is read as a fixed sequence of its phases.
KINDS: dict[str, Callable[[Program], Controller]] = {
    "static": Fixed,
    "actuated": Actuated,
    "delay_based": Actuated,
    "NEMA": DualRing,
}


def controller(program: Program) -> Controller:
    return KINDS.get(program.kind, Fixed)(program)
