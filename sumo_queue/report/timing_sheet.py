"""What a signal's timing sheet holds. The page and the CSV are both made from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sumo_queue.network.detection import parameter_value
from sumo_queue.report.signal_groups import SignalGroup, SignalGroups
from sumo_queue.scenario import Plan, Program, Scenario
from sumo_queue.scenario.in_force import control_under
from sumo_queue.signals.clearances import Clearances, clearances
from sumo_queue.signals.controllers.timetable import Timetable
from sumo_queue.signals.coordination import Coordination, coordination
from sumo_queue.signals.intervals import PERMITTED, PROTECTED, Floats
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.phase_times import PhaseTimes, phase_times
from sumo_queue.signals.program import GREEN
from sumo_queue.signals.transition import PERIOD_KEY, TRANSITION

#: With SUMO's finest step, times are measured as they are written, which is how a cabinet takes them.
AS_WRITTEN = Clock(step=0.001)
_CONTROLS = {
    "static": "fixed time",
    "delay_based": "delay-based",
    "NEMA": "NEMA dual ring",
    "off": "switched off",
}


@dataclass(frozen=True, eq=False)
class SheetProgram:
    #: Counted from 1 in the order of the day. A transition has 0.
    number: int
    program: Program
    junction: Junction
    groups: tuple[SignalGroup, ...]

    @property
    def control(self) -> str:
        return _CONTROLS.get(self.program.kind, self.program.kind)

    @cached_property
    def phases(self) -> tuple[PhaseTimes, ...]:
        return phase_times(self.program, self.junction)

    @cached_property
    def coordination(self) -> Coordination | None:
        return coordination(self.program, self.phases)

    @cached_property
    def clearances(self) -> Clearances:
        return clearances(self.junction, [self.program], AS_WRITTEN)

    def showing(self, phase: PhaseTimes, letters: str) -> list[SignalGroup]:
        return [group for group in self.groups if group.light(phase.state) in letters]

    def split(self, phase: PhaseTimes) -> float | None:
        """An actuated sequence has none: its maximum greens are no shares of a cycle."""
        return phase.split if phase.start is not None or self.program.kind == "NEMA" else None

    def gap(self, phase: PhaseTimes) -> float | None:
        """The headway that ends the green; the longest, if its lanes have gaps of their own."""
        if self.program.kind != "actuated" or phase.green is not None:
            return phase.passage
        lanes = [link.from_lane for group in self.showing(phase, GREEN) for link in group.links]
        return max(parameter_value(self.program, "max-gap", lane) for lane in lanes or [""])

    def walk(self, phase: PhaseTimes) -> float | None:
        """The shortest of those that start in the phase."""
        return min((seconds for _, seconds in phase.walks), default=None)

    def pedestrian_clearance(self, links: list[int]) -> float | None:
        """From the end of a walk until traffic starts across it. A turn that filters through is left out."""
        if not links:
            return None
        today = self.clearances.today
        filters = today.together | (today.intergreen[PERMITTED] == 0)
        gaps = np.where(filters, today.intergreen[PROTECTED], today.intergreen.min(axis=0))
        least = np.where(self.clearances.conflicts, gaps, np.inf)[links].min()
        return float(least) if np.isfinite(least) else None

    def intergreens(self) -> Floats:
        """(ending group, starting group), and NaN where they do not conflict or never follow each other."""
        found = self.clearances
        least = found.intergreen.min(axis=0)
        known = found.conflicts & np.isfinite(found.today.intergreen.min(axis=0))
        least = np.where(known, least, -1.0)
        rows = np.array([least[list(group.indices)].max(axis=0) for group in self.groups])
        matrix = np.array([rows[:, list(group.indices)].max(axis=1) for group in self.groups]).T
        return np.where(matrix < 0, np.nan, matrix)


@dataclass(frozen=True)
class ScheduleEntry:
    #: In seconds of the simulation. The last entry has no end.
    begin: float
    end: float | None
    period: str
    program: SheetProgram


@dataclass(frozen=True, eq=False)
class TimingSheet:
    signal: str
    streets: tuple[str, ...]
    changed: bool
    groups: tuple[SignalGroup, ...]
    day: Timetable
    schedule: tuple[ScheduleEntry, ...]
    #: Where the timing is less safe than the present one, and where it is as unsafe.
    faults: tuple[str, ...]
    defects: tuple[str, ...]

    @cached_property
    def programs(self) -> tuple[SheetProgram, ...]:
        """Without the transitions."""
        return tuple(dict.fromkeys(entry.program for entry in self.schedule if entry.program.number))


def timing_sheets(scenario: Scenario, plan: Plan) -> Iterator[TimingSheet]:
    """For every road signal, whether or not the plan names it."""
    days, lanes = control_under(scenario, plan), scenario.roads.lanes
    # A plan's own timetable may reach beyond the hours that the scenario simulates.
    whole = {day.signal: day for day in plan.timetables if day.signal not in scenario.timetables}
    grouping = SignalGroups(scenario.roads)
    for signal, present in scenario.control.items():
        if present.start.kind.startswith("rail_"):
            continue
        day = whole.get(signal) or days.get(signal, present)
        states = dict.fromkeys(phase.state for program in day.programs for phase in program.phases)
        groups = grouping.of(signal, list(states))
        names = (
            lanes[end].name for g in groups for link in g.links for end in (link.from_lane, link.to_lane)
        )
        safety, shown = scenario.safety(signal), days.get(signal, present)
        faults, defects = (tuple(f.problem for f in find(shown)) for find in (safety.faults, safety.defects))
        schedule = _schedule(day, scenario.begin, scenario.junctions[signal], groups)
        streets = tuple(dict.fromkeys(filter(None, names)))
        yield TimingSheet(signal, streets, day != present, groups, day, schedule, faults, defects)


def _schedule(
    day: Timetable, begin: float, junction: Junction, groups: tuple[SignalGroup, ...]
) -> tuple[ScheduleEntry, ...]:
    """Periods with the same timing share a program."""
    by_time = {switch.time: switch.program for switch in sorted(day.switches, key=lambda switch: switch.time)}
    starts = {min([begin, *by_time]): day.start} | by_time
    known: dict[Program, SheetProgram] = {}
    entries: list[ScheduleEntry] = []
    for time, program in starts.items():
        period = program.parameter(PERIOD_KEY)
        timing = replace(program, parameters=tuple(p for p in program.parameters if p[0] != PERIOD_KEY))
        if period == TRANSITION:
            shown = SheetProgram(0, timing, junction, groups)
        else:
            shown = known.setdefault(timing, SheetProgram(len(known) + 1, timing, junction, groups))
        if not entries or (entries[-1].period, entries[-1].program) != (period, shown):
            entries[-1:] = [replace(last, end=time) for last in entries[-1:]]
            entries.append(ScheduleEntry(time, None, period, shown))
    return tuple(entries)
