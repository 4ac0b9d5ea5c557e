"""Fixed-time control: the stand-in is the plan."""

from __future__ import annotations

from sumo_queue.controls.context import FIXED, Context
from sumo_queue.scenario import Program, Scenario, SignalRule
from sumo_queue.scenario.safety import fixed_time_rule


class FixedTime:
    allows_present = False

    def is_fixed_time(self, program: Program) -> bool:
        return True

    def rule(self, scenario: Scenario, program: Program, min_green: float) -> SignalRule:
        return fixed_time_rule(scenario, program, min_green)

    def settings(self, rule: SignalRule, timed: Program, context: Context) -> dict[str, Program]:
        return {FIXED: timed}
