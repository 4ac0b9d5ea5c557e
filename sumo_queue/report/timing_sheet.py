"""What a signal's timing sheet holds. The page and the CSV are both made from it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, count, product
from string import ascii_lowercase, ascii_uppercase
from typing import NamedTuple

import numpy as np

from sumo_queue.report.harms import sheet_walk_sentences
from sumo_queue.report.movement_names import MovementNames
from sumo_queue.scenario import Plan, Program, Scenario
from sumo_queue.scenario.in_force import control_under, short_walks
from sumo_queue.scenario.roads import Crossing, Lane, Link, Movement, Roads
from sumo_queue.signals.cabinet import PATTERN_KEY
from sumo_queue.signals.conversion import settings_of
from sumo_queue.signals.intervals import PERMITTED, PROTECTED, Floats
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.program import GREEN, YELLOW
from sumo_queue.signals.safety import UNVERIFIED, Clearances, Fault, clearances
from sumo_queue.signals.schedule import PERIOD_KEY, TRANSITION, unlabelled
from sumo_queue.signals.settings import ControllerSettings, PhaseSettings
from sumo_queue.signals.sumo_time import milliseconds
from sumo_queue.studies.presentation import Presentation, Unit
from sumo_queue.text import capital

#: With SUMO's finest step, times are measured as they are written, which is how a cabinet takes them.
AS_WRITTEN = Clock(step=0.001)
#: Metres a second: 25 mph, the most that the formula counts for a turn.
TURNING_SPEED = 11.2
#: The formula's time to react in seconds, its braking in m/s², and its vehicle in metres.
_REACTION = 1.0
_BRAKING = 3.05
_VEHICLE = 6.1


class FormulaClearance(NamedTuple):
    """The usual forms of the Institute of Transportation Engineers, on the level.

    The yellow is t + v / 2a, and the red is (W + L) / v, for a path of length W across the junction.
    """

    is_through: bool
    yellow: float
    #: 0 where the network has no paths across its junctions.
    red: float

    @classmethod
    def of(cls, link: Link, roads: Roads) -> FormulaClearance:
        start, end = roads.lanes[link.from_lane], roads.lanes[link.to_lane]
        is_through = roads.approach(start.edge).turns[end.edge] == "T"
        speed = max(start.speed if is_through else min(start.speed, TURNING_SPEED), 1.0)
        width = sum(roads.lanes[lane].length for lane in link.via)
        red = (width + _VEHICLE) / speed if width else 0.0
        return cls(is_through, round(_REACTION + speed / (2 * _BRAKING), 1), round(red, 1))


@dataclass(frozen=True)
class SignalGroup:
    #: A letter for vehicles, and P with a number for pedestrians.
    label: str
    name: str
    indices: tuple[int, ...]
    links: tuple[Link, ...] = ()
    crossing: Lane | None = None
    by_formula: tuple[FormulaClearance, ...] = ()

    def light(self, state: str) -> str:
        return state[self.indices[0]]


class SignalGroups:
    """It sorts a network's crossings by signal once, so that a city's sheets take a time in proportion."""

    def __init__(self, roads: Roads, names: MovementNames, length: Unit) -> None:
        self._roads, self._names, self._length = roads, names, length
        lanes = {lane.edge: lane for lane in roads.lanes.values() if not lane.for_vehicles}
        self._crossings: dict[str, list[tuple[int, Lane]]] = defaultdict(list)
        for crossing in dict.fromkeys(roads.crossings):
            self._crossings[crossing.signal].append((crossing.link_index, lanes[crossing.edge]))

    def of(self, signal: str, states: Sequence[str]) -> tuple[SignalGroup, ...]:
        """`states` are all that the signal shows."""
        lights, lanes = list(zip(*states, strict=True)), self._roads.lanes
        driven: dict[object, list[tuple[int, Link]]] = defaultdict(list)
        indexed = ((link.link_index or 0, link) for link in self._roads.signal_links.get(signal, ()))
        for index, link in sorted(indexed, key=lambda pair: pair[0]):
            driven[lanes[link.from_lane].edge, lights[index]].append((index, link))
        walked: dict[tuple[Lane, object], list[int]] = defaultdict(list)
        for index, lane in sorted(self._crossings[signal], key=lambda pair: pair[0]):
            walked[lane, lights[index]].append(index)
        letters = chain.from_iterable(product(ascii_uppercase, repeat=size) for size in count(1))
        groups = []
        for members, label in zip(driven.values(), letters, strict=False):
            indices, links = zip(*members, strict=True)
            cars = (k for k in links if not lanes[k.from_lane].reserved_for and k.direction not in "tT")
            needs = tuple(FormulaClearance.of(link, self._roads) for link in cars)
            groups.append(
                SignalGroup("".join(label), self._movements(signal, links), indices, links, None, needs)
            )
        for number, ((lane, _), own) in enumerate(walked.items(), 1):
            length = f"{self._length.of(lane.length):.1f} {self._length.symbol}"
            side = self._roads.crossing_side(Crossing(signal, own[0], lane.length, lane.edge))
            name = f"crossing on the {side} side, {length}" if side else f"crossing, {length}"
            groups.append(SignalGroup(f"P{number}", name, tuple(own), crossing=lane))
        return tuple(groups)

    def _movements(self, signal: str, links: Sequence[Link]) -> str:
        lanes = self._roads.lanes
        found = (Movement(signal, lanes[k.from_lane].edge, lanes[k.to_lane].edge) for k in links)
        movements = sorted(set(found), key=lambda movement: (self._names.order(movement), movement))
        kinds = {lanes[link.from_lane].reserved_for for link in links}
        only = f" ({kinds.pop()})" if len(kinds) == 1 and "" not in kinds else ""
        return f"{self._names.approach(movements[0])}{only}: {', '.join(map(self._names.turn, movements))}"


@dataclass(frozen=True, eq=False)
class SheetProgram:
    """One program as a sheet states it: the times that a technician keys in."""

    program: Program
    junction: Junction
    groups: tuple[SignalGroup, ...] = ()
    #: The cabinet's number for the pattern, or else its place in the day. A transition has none.
    number: str = "1"
    #: What runs at the same time today, if that is something else.
    present: SheetProgram | None = None

    @property
    def control(self) -> str:
        return controller(self.program).name

    @cached_property
    def settings(self) -> ControllerSettings:
        return settings_of(self.program, self.junction)

    @property
    def phases(self) -> tuple[PhaseSettings, ...]:
        return self.settings.phases

    @property
    def sumo_offset(self) -> float:
        return milliseconds(self.program.offset) % milliseconds(self.settings.cycle) / 1000

    @cached_property
    def rings(self) -> list[list[tuple[PhaseSettings, ...]]]:
        """For each side of the barrier, each ring's phases in their order. SUMO's own sequence has none."""
        if not self.settings.has_rings:
            return []
        sides = [{ring[0].ring: ring for ring in side[::-1]} for side in self.settings.sides]
        for rings, side in zip(sides, self.settings.sides, strict=True):
            # A ring that starts with a phase of both rings is the second.
            rings |= {2: side[1]} if len(rings) < len(side) else {}
        numbers = sorted(set[int]().union(*sides))
        return [[rings.get(number, ()) for number in numbers] for rings in sides]

    @cached_property
    def clearances(self) -> Clearances:
        return clearances(self.junction, [self.program], AS_WRITTEN)

    def times(self, phase: PhaseSettings) -> dict[str, float | None]:
        """By the columns of the CSV file."""
        return self._times[phase.number]

    @cached_property
    def _times(self) -> dict[int, dict[str, float | None]]:
        return {phase.number: self._measured(phase) for phase in self.phases}

    def _measured(self, phase: PhaseSettings) -> dict[str, float | None]:
        walked = sorted(phase.showing(phase.state).served & self.junction.crossings.keys())
        yellow, red = self._by_formula(phase)
        measured = {
            "pedestrian_clearance": self.pedestrian_clearance(walked),
            "formula_yellow": yellow,
            "formula_red": red,
        }
        return self.settings.times(phase) | measured

    def today(self, phase: PhaseSettings) -> PhaseSettings | None:
        """The present program's phase that lets the same traffic go. Of several, the one in the same turn."""
        if self.present is None:
            return phase
        if self.settings.has_rings and self.present.settings.has_rings:
            return next((old for old in self.present.phases if old.number == phase.number), None)
        ours, theirs = ([p for p in one.phases if p.state == phase.state] for one in (self, self.present))
        turn = ours.index(phase)
        return theirs[turn] if turn < len(theirs) else None

    def showing(self, state: str, letters: str) -> list[SignalGroup]:
        return [group for group in self.groups if group.light(state) in letters]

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

    def _by_formula(self, phase: PhaseSettings) -> tuple[float | None, float | None]:
        """The longest yellow and red that its through traffic needs or, where it has none, its turns."""
        changes = [self.program.phases[k].state for k in phase.intervals if not self.settings.has_rings]
        ending = [
            group
            for group in self.showing(phase.state, GREEN)
            if not changes or any(group.light(state) in YELLOW for state in changes)
        ]
        needs = [need for group in ending for need in group.by_formula]
        needs = [need for need in needs if need.is_through] or needs
        yellow, red = (
            max((need.yellow for need in needs), default=None),
            max((need.red for need in needs), default=0.0),
        )
        return yellow, red or None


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
    #: Whether the signal has other programs at hours that the scenario does not simulate.
    is_of_part_of_day: bool = False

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
        if present.start.is_rail:
            continue
        shown = days.get(signal, present)
        day = own.get(signal, shown)
        states = [phase.state for program in day.programs for phase in program.phases]
        states += [phase.state for program in day.programs for phase in settings_of(program).phases]
        groups = grouping.of(signal, list(dict.fromkeys(states)))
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
        is_part = signal in scenario.timetables
        yield TimingSheet(
            signal, names.signal(signal), streets, changed, groups, day, schedule, tuple(warnings), is_part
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
            shown = SheetProgram(timing, junction, groups, "")
        elif (timing, present) in known:
            shown = known[timing, present]
        else:
            was = None if present == timing else SheetProgram(present, junction, groups)
            number = _number(
                timing.parameter(PATTERN_KEY) or present.parameter(PATTERN_KEY), known.values(), today
            )
            shown = known[timing, present] = SheetProgram(timing, junction, groups, number, was)
        if entries and (entries[-1].period, entries[-1].program) == (period, shown):
            entries[-1] = replace(entries[-1], end=end)
        else:
            entries.append(ScheduleEntry(begin, end, period, shown))
    return tuple(entries)


def _number(pattern: str, earlier: Iterable[SheetProgram], today: Timetable) -> str:
    """A pattern keeps the cabinet's number. Where a plan gives it several timings, the second is as 21b."""
    taken = {program.number for program in earlier}
    if pattern:
        numbers: Iterable[str] = chain(
            [pattern],
            (pattern + letter for letter in ascii_lowercase[1:]),
            (f"{pattern}-{k}" for k in count(27)),
        )
    else:
        taken |= {program.parameter(PATTERN_KEY) for program in today.programs}
        numbers = map(str, count(1))
    return next(number for number in numbers if number not in taken)
