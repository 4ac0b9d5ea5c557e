"""Fixed-time control: the stand-in is the plan."""

from __future__ import annotations

from collections.abc import Collection

from sumo_queue.controls.context import FIXED, Context
from sumo_queue.scenario import Program, Scenario, SignalRule
from sumo_queue.scenario.safety import fixed_time_rule
from sumo_queue.signals.cabinet import offset_reference
from sumo_queue.signals.conversion import cabinet_offset, with_cabinet_offset


class FixedTime:
    allows_present = False

    def is_fixed_time(self, program: Program) -> bool:
        return True

    def rule(self, scenario: Scenario, program: Program, min_green: float) -> SignalRule:
        return fixed_time_rule(scenario, program, min_green)

    def cannot_vary(self, rule: SignalRule, vary: Collection[str]) -> str | None:
        if {"offsets", "cycle"}.intersection(vary):
            return None
        if len(rule.adjustable) < 2:
            return (
                "it has only one green for vehicles, so there is no time to share out (--vary cycle changes "
                "how long that green lasts, and --vary offsets when it starts)"
            )
        if "phases" not in vary and rule.retiming.program.cycle - rule.retiming.least_cycle < 1e-6:
            return "every green is at its minimum (--vary splits,cycle can lengthen them)"
        return None

    def settings(self, rule: SignalRule, timed: Program, context: Context) -> dict[str, Program]:
        if "offsets" not in context.vary and offset_reference(timed):
            # Other splits move the cabinet's reference point within SUMO's cycle.
            timed = with_cabinet_offset(timed, cabinet_offset(rule.program))
        return {FIXED: timed}
