"""What a signal's timing sheet holds. The page and the CSV are both made from it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from sumo_queue.report.harms import sheet_walk_sentences
from sumo_queue.report.movement_names import MovementNames
from sumo_queue.report.sheet_program import SheetProgram
from sumo_queue.report.signal_groups import SignalGroup, SignalGroups
from sumo_queue.report.text import capital
from sumo_queue.scenario import Plan, Program, Scenario
from sumo_queue.scenario.in_force import control_under
from sumo_queue.scenario.short_walks import short_walks
from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.safety import UNVERIFIED, Fault
from sumo_queue.signals.schedule import PERIOD_KEY, TRANSITION, unlabelled
from sumo_queue.studies.presentation import Presentation


@dataclass(frozen=True)
class SheetContext:
    """What a study adds to the sheets of its plan."""

    presentation: Presentation = field(default_factory=Presentation)
    #: The times for which the plan was made. Programs that no study has tried are for the whole day.
    window: tuple[float, float] | None = None
    #: Why the study does not vouch for the plan. A sheet travels without its report.
    cautions: tuple[str, ...] = ()
    #: What tripped the conflict monitor.
    tripped: tuple[Fault, ...] = ()
    #: Whether each period was simulated on its own, so that the transitions are left to the controller.
    separate_periods: bool = False


@dataclass(frozen=True)
class ScheduleEntry:
    #: In seconds of the simulation. The last entry has no end, unless a study's window gives it one.
    begin: float
    end: float | None
    period: str
    program: SheetProgram


@dataclass(frozen=True, eq=False)
class TimingSheet:
    signal: str
    name: str
    streets: tuple[str, ...]
    changed: bool
    groups: tuple[SignalGroup, ...]
    day: Timetable
    schedule: tuple[ScheduleEntry, ...]
    warnings: tuple[str, ...]

    @cached_property
    def programs(self) -> tuple[SheetProgram, ...]:
        """Without the transitions."""
        return tuple(dict.fromkeys(entry.program for entry in self.schedule if entry.program.number))


def timing_sheets(
    scenario: Scenario, plan: Plan, context: SheetContext | None = None
) -> Iterator[TimingSheet]:
    """For every road signal, whether or not the plan names it."""
    context, names = context or SheetContext(), MovementNames(scenario.roads)
    grouping = SignalGroups(scenario.roads, names, context.presentation.units.length)
    days, walks = control_under(scenario, plan), defaultdict(list)
    for walk in short_walks(scenario, plan):
        walks[walk.signal].append(walk)
    # A plan's own timetable may reach beyond the hours that the scenario simulates.
    own = {
        t.signal: t
        for t in plan.timetables
        if context.separate_periods or t.signal not in scenario.timetables
    }
    for signal, present in scenario.control.items():
        if present.start.kind.startswith("rail_"):
            continue
        shown = days.get(signal, present)
        day = own.get(signal, shown)
        states = dict.fromkeys(phase.state for program in day.programs for phase in program.phases)
        groups = grouping.of(signal, list(states))
        schedule = _schedule(scenario, day, groups, context.window)
        changed = any(entry.program.present for entry in schedule)
        checked = (
            [Timetable(program, ()) for program in day.programs] if context.separate_periods else [shown]
        )
        warnings = _fault_warnings(scenario, checked, context, changed=changed)
        if changed:
            warnings += [*context.cautions, *sheet_walk_sentences(names, walks[signal])]
        edges = (
            scenario.roads.lanes[end].edge
            for g in groups
            for k in g.links
            for end in (k.from_lane, k.to_lane)
        )
        streets = tuple(dict.fromkeys(filter(None, map(names.street, edges))))
        yield TimingSheet(
            signal, names.signal(signal), streets, changed, groups, day, schedule, tuple(warnings)
        )


def _fault_warnings(
    scenario: Scenario, days: list[Timetable], context: SheetContext, *, changed: bool
) -> list[str]:
    """The first fault of each sort."""
    signal = days[0].signal
    safety = scenario.safety(signal)
    new = [fault for day in days for fault in safety.faults(day)]
    sorts = {
        "in SUMO it tripped the conflict monitor:": [
            fault for fault in context.tripped if fault.signal == signal
        ],
        "this is less safe than the present timing:": [fault for fault in new if fault.kind != UNVERIFIED],
        "this is not verified to be safe:": [fault for fault in new if fault.kind == UNVERIFIED],
        f"{'as in' if changed else 'in'} the present timing,": [
            f for day in days for f in safety.defects(day)
        ],
    }
    warnings = []
    for sort, faults in sorts.items():
        if faults:
            more = f" It is one of {len(faults)} such faults." if len(faults) > 1 else ""
            warnings.append(f"{capital(sort)} {faults[0].problem}.{more}")
    return warnings


def _schedule(
    scenario: Scenario, day: Timetable, groups: tuple[SignalGroup, ...], window: tuple[float, float] | None
) -> tuple[ScheduleEntry, ...]:
    """Periods share a program if they have the same timing, and the same timing today."""
    junction, today = scenario.junctions[day.signal], scenario.control[day.signal]
    by_time = {switch.time: switch.program for switch in sorted(day.switches, key=lambda switch: switch.time)}
    starts = {min([scenario.begin, *by_time]): day.start} | by_time
    begins = list(starts)
    ends = [*begins[1:], window[1] if window and window[1] > begins[-1] else None]
    known: dict[tuple[Program, Program], SheetProgram] = {}
    entries: list[ScheduleEntry] = []
    for (begin, program), end in zip(starts.items(), ends, strict=True):
        period, timing = program.parameter(PERIOD_KEY), unlabelled(program)
        present = unlabelled(today.program_at(begin if end is None else (begin + end) / 2))
        if period == TRANSITION:
            shown = SheetProgram(timing, junction, groups, 0)
        else:
            was = None if present == timing else SheetProgram(present, junction, groups)
            shown = known.setdefault(
                (timing, present), SheetProgram(timing, junction, groups, len(known) + 1, was)
            )
        if entries and (entries[-1].period, entries[-1].program) == (period, shown):
            entries[-1] = replace(entries[-1], end=end)
        else:
            entries.append(ScheduleEntry(begin, end, period, shown))
    return tuple(entries)
