"""Each signal keeps its kind of controller, and only its timing settings change."""

from __future__ import annotations

from sumo_queue.errors import InputError
from sumo_queue.scenario import Program, Scenario, SignalRule
from sumo_queue.search.controls.context import Context
from sumo_queue.search.controls.fixed import FixedTime
from sumo_queue.search.controls.keep_actuated import KeepActuated
from sumo_queue.search.controls.keep_dual_ring import KeepDualRing

#: By SUMO's `type`. A signal of any other kind is retimed, or left alone, as under fixed-time control.
_KINDS: dict[str, KeepActuated | KeepDualRing] = {
    "actuated": KeepActuated(),
    "delay_based": KeepActuated(),
    "NEMA": KeepDualRing(),
}


class Keep:
    allows_present = True

    def rule(self, scenario: Scenario, program: Program, min_green: float) -> SignalRule:
        switched = bool(scenario.control[program.signal].switches)
        control = FixedTime() if switched else _KINDS.get(program.kind, FixedTime())
        return control.rule(scenario, program, min_green)

    def settings(self, rule: SignalRule, timed: Program, context: Context) -> dict[str, Program]:
        if "phases" in context.vary:
            raise InputError(
                "--control keep leaves each signal's phases as they are, so they cannot vary. "
                "Leave phases out of --vary, or choose another --control."
            )
        return _KINDS.get(rule.program.kind, FixedTime()).settings(rule, timed, context)
