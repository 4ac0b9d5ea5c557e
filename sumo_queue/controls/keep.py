"""Each signal keeps its kind of controller, and only its timing settings change."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from sumo_queue.controls.context import Context
from sumo_queue.controls.fixed import FixedTime
from sumo_queue.controls.keep_actuated import KeepActuated
from sumo_queue.controls.keep_dual_ring import KeepDualRing
from sumo_queue.scenario import Program, Scenario, SignalRule
from sumo_queue.signals.kinds import controller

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
        if self.is_fixed_time(program) or scenario.control[program.signal].switches:
            return FixedTime().rule(scenario, program, min_green)
        rule = _KINDS[program.kind].rule(scenario, program, min_green)
        if rule.reason and not FixedTime().rule(scenario, program, min_green).reason:
            return replace(
                rule, reason=f"{rule.reason} (--control fixed or actuated replaces its controller)"
            )
        return rule

    def cannot_vary(self, rule: SignalRule, vary: Collection[str]) -> str | None:
        if self.is_fixed_time(rule.program):
            return FixedTime().cannot_vary(rule, vary)
        if controller(rule.program).cycle is None and not {"splits", "phases"}.intersection(vary):
            return (
                "it runs free, with no cycle or offset (--vary splits retimes its greens, and --control "
                "fixed gives it a cycle)"
            )
        return None

    def settings(self, rule: SignalRule, timed: Program, context: Context) -> dict[str, Program]:
        return _KINDS.get(rule.program.kind, FixedTime()).settings(rule, timed, context)
