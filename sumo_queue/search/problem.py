"""One search's scenario, control and model, and the candidates that follow from a timing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from sumo_queue.errors import SumoQueueError
from sumo_queue.network.timing import Timing
from sumo_queue.scenario import Plan, Program
from sumo_queue.scenario.in_force import faults, taking_over
from sumo_queue.search.analytic import AnalyticModel
from sumo_queue.search.controls import Control
from sumo_queue.search.controls.context import FIXED, Context
from sumo_queue.search.selection import Candidate
from sumo_queue.search.space import Space

#: By signal, and then by name.
Settings = dict[str, dict[str, Program]]


@dataclass(frozen=True, eq=False)
class Problem:
    context: Context
    control: Control
    analytic: AnalyticModel
    #: With the present phases, and one common cycle.
    space: Space

    def settings(self, space: Space, timing: Timing) -> Settings:
        """Each signal's alternatives around a timing, without any that is less safe than today."""
        found = {}
        for rule, (signal, timed) in zip(space.rules, space.programs(timing).items(), strict=True):
            safety = self.context.scenario.safety(signal)
            offered = self.control.settings(rule, timed, self.context)
            found[signal] = {name: one for name, one in offered.items() if not safety.faults(one)}
            found[signal] = found[signal] or {"present": rule.program}
        return found

    def candidate(self, kind: str, space: Space, timing: Timing, *, likeliest: bool = False) -> Candidate:
        """A timing's plan: fixed-time where the control allows, since that is what the model knows best."""
        programs = {
            signal: named[FIXED] if FIXED in named and not likeliest else next(iter(named.values()))
            for signal, named in self.settings(space, timing).items()
        }
        return Candidate(kind, self.plan(programs), space, timing)

    def plan(self, programs: Mapping[str, Program]) -> Plan:
        return taking_over(self.context.scenario, Plan(programs.values()))

    def checked(self, plan: Plan) -> Plan:
        """The last gate before a plan is simulated or written."""
        for fault in faults(self.context.scenario, plan):
            raise SumoQueueError(
                f"A plan failed the final safety check, which is a bug in sumo-queue. {fault}"
            )
        return plan
