"""Each signal keeps its kind of controller, and only its timing settings change."""

from __future__ import annotations

from sumo_queue.controls.context import Context
from sumo_queue.controls.fixed import FixedTime
from sumo_queue.controls.keep_actuated import KeepActuated
from sumo_queue.controls.keep_dual_ring import KeepDualRing
from sumo_queue.scenario import Program, Scenario, SignalRule

#: By SUMO's `type`. A signal of any other kind is retimed, or left alone, as under fixed-time control.
_KINDS: dict[str, KeepActuated | KeepDualRing] = {
    "actuated": KeepActuated(),
    "delay_based": KeepActuated(),
    "NEMA": KeepDualRing(),
}


class Keep:
    allows_present = True

    def is_fixed_time(self, program: Program) -> bool:
        return program.kind not in _KINDS

    def rule(self, scenario: Scenario, program: Program, min_green: float) -> SignalRule:
        switched = bool(scenario.control[program.signal].switches)
        control = FixedTime() if switched else _KINDS.get(program.kind, FixedTime())
        return control.rule(scenario, program, min_green)

    def settings(self, rule: SignalRule, timed: Program, context: Context) -> dict[str, Program]:
        return _KINDS.get(rule.program.kind, FixedTime()).settings(rule, timed, context)
