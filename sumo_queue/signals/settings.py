"""A controller as an engineer knows it: phases in rings, their times, and an offset from a reference point.

Typed sheets, UTDF files, timing sheets and retiming all read and write this form. `conversion` turns it into
SUMO's program and back.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Literal

from sumo_queue.signals.junction import Junction
from sumo_queue.signals.sumo_time import milliseconds, time_text

Control = Literal["pretimed", "actuated", "coordinated"]
Recall = Literal["none", "minimum", "pedestrian", "maximum"]
#: The phases that one ring runs between two barriers, for each ring that has any there.
Side = tuple[tuple["PhaseSettings", ...], ...]

#: The moments that an offset can time, among those of the reference phases.
REFERENCE_POINTS = {
    "first-green": "the start of the first green",
    "last-green": "the start of the last green",
    "yellow": "the start of the first yellow",
    "end-of-red": "the end of the first red clearance",
    "dont-walk": "the start of the first flashing don't-walk",
}
#: Seconds, for a phase that is given no gap.
USUAL_GAP = 3.0


@dataclass(frozen=True)
class PhaseSettings:
    """Times are seconds. Movements are the signal's link indices, and may be in several phases."""

    number: int
    protected: frozenset[int] = frozenset()
    permitted: frozenset[int] = frozenset()
    #: The green, the yellow and the red. Under actuated control, at the maximum green, which may be infinite.
    split: float = 0.0
    yellow: float = 0.0
    red: float = 0.0
    min_green: float = 5.0
    gap: float | None = None
    recall: Recall = "none"
    walk: float | None = None
    #: The flashing don't-walk.
    dont_walk: float | None = None
    #: The engineer's own limit, to which a plan may cut the split.
    min_split: float | None = None
    #: Phases run in the order of barrier and position, and rings run side by side.
    barrier: int = 1
    ring: int = 1
    position: int = 1
    #: Its position in ring 2, if it is in both rings.
    second_position: int = 0
    #: The second of the cycle at which a fixed green starts, and by which a coordinated one must end.
    start: float | None = field(default=None, compare=False)
    force_off: float | None = None

    # The rest ties a phase to a SUMO program.
    #: The links whose green is this phase's green, and so the time that its pedestrians have.
    links: tuple[int, ...] = field(default=(), compare=False)
    #: The lights of its green, and its places among the program's phases if it has any to itself.
    state: str = field(default="", compare=False)
    intervals: tuple[int, ...] = field(default=(), compare=False)
    #: The parts of its yellow, where movements stop in turn.
    yellows: tuple[float, ...] = field(default=(), compare=False)

    @property
    def served(self) -> frozenset[int]:
        return self.protected | self.permitted

    @property
    def change(self) -> float:
        return round(self.yellow + self.red, 3)

    @property
    def max_green(self) -> float:
        return round(self.split - self.change, 3)

    @property
    def pedestrian_green(self) -> float:
        """The green that holds the walk and the flashing don't-walk; 0 with no pedestrians."""
        return (self.walk or 0.0) + (self.dont_walk or 0.0)

    @property
    def min_split_green(self) -> float:
        """The green that a plan must allow for the minimum split, though the phase may gap out before it."""
        return round((self.min_split or 0.0) - self.change, 3)

    @property
    def least_green(self) -> float:
        """On pedestrian recall, and in a phase that only people use, the walk is timed whenever it runs."""
        walked = self.recall == "pedestrian" or not self.served
        return min(max(self.min_green, self.pedestrian_green if walked else 0.0), self.max_green)

    def longer(self, seconds: float) -> PhaseSettings:
        return replace(self, split=round(self.split + seconds, 3))

    def showing(self, state: str) -> PhaseSettings:
        """With the movements to which a state gives green."""
        protected = frozenset(link for link, letter in enumerate(state) if letter == "G")
        permitted = frozenset(link for link, letter in enumerate(state) if letter == "g")
        return replace(self, protected=protected, permitted=permitted, state=state)


@dataclass(frozen=True)
class Split:
    """When a phase's green starts, its yellow starts and its red ends, in milliseconds."""

    start: int
    yellow: int
    end: int


@dataclass(frozen=True)
class OffsetReference:
    #: One of `REFERENCE_POINTS`.
    point: str
    phases: tuple[int, ...]

    def time(self, timed: Iterable[tuple[PhaseSettings, Split]]) -> int:
        """The millisecond of the point, given its phases and their splits."""
        times = []
        for phase, split in timed:
            flashing = split.yellow - milliseconds(phase.dont_walk or 0.0)
            moments = {"yellow": split.yellow, "end-of-red": split.end, "dont-walk": flashing}
            times.append(moments.get(self.point, split.start))
        return max(times) if self.point == "last-green" else min(times)


@dataclass(frozen=True)
class ControllerSettings:
    signal: str
    control: Control
    phases: tuple[PhaseSettings, ...]
    #: The time of the reference point.
    offset: float = 0.0
    #: Its phases are the coordinated ones. Without one, the offset times the zero of starts and force-offs.
    reference: OffsetReference | None = None
    #: The cycle, where it is not the sum of the splits.
    cycle_time: float | None = None
    #: The number or the name by which the cabinet knows this timing.
    pattern: str = ""
    #: Whether the phases are a cabinet's own, in rings, and not just SUMO's greens in their order.
    has_rings: bool = True
    #: SUMO's type of program for a control that is not pretimed. "NEMA" holds as far as the phases fit.
    logic: str = "NEMA"
    #: Whether a phase may use the time that those before it have left, up to its own force-off.
    fixed_force_offs: bool = False
    #: The links that may go on red after a stop, and those that the lights never stop.
    turn_on_red: frozenset[int] = frozenset()
    free: frozenset[int] = frozenset()
    #: The links that are known to have no traffic.
    unused: frozenset[int] = frozenset()
    #: By lane, the metres from the stop line to the near and the far end of its detection.
    zones: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: Why the timing must be left alone, if it must.
    lock: str = ""

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        """From barrier to barrier."""
        places = [(p.barrier, p.ring, p.position, p) for p in self.phases]
        places += [(p.barrier, 2, p.second_position, p) for p in self.phases if p.second_position]
        found: dict[int, dict[int, list[PhaseSettings]]] = {}
        for barrier, ring, _, phase in sorted(places, key=lambda place: place[:3]):
            found.setdefault(barrier, {}).setdefault(ring, []).append(phase)
        return tuple(tuple(map(tuple, rings.values())) for rings in found.values())

    @property
    def sum_of_splits(self) -> float:
        return round(sum(max(map(length, side)) for side in self.sides), 3)

    @property
    def cycle(self) -> float:
        return self.cycle_time or self.sum_of_splits

    @property
    def keeps_cycle(self) -> bool:
        return bool(self.phases) and self.control != "actuated"

    @property
    def main(self) -> tuple[PhaseSettings, ...]:
        """The reference phases or, if there are none, the longest."""
        named = self.reference.phases if self.reference else ()
        found = tuple(phase for number in named for phase in self.phases if phase.number == number)
        return found or (max(self.phases, key=lambda phase: phase.split),)

    @property
    def holding(self) -> list[PhaseSettings]:
        """In each ring of the main side, the phase that takes up spare time: the main one, or the last."""
        side = next(side for side in self.sides if any(self.main[0] in ring for ring in side))
        return [next((phase for phase in ring if phase in self.main), ring[-1]) for ring in side]

    def phase(self, number: int) -> PhaseSettings:
        return next(phase for phase in self.phases if phase.number == number)

    def place(self, phase: PhaseSettings) -> tuple[int, int, int]:
        """Its barrier, ring and position, counted from 1 as a sheet has them."""
        return next(
            (barrier, phase.ring, ring.index(phase) + 1)
            for barrier, side in enumerate(self.sides, 1)
            for ring in side
            if phase in ring
        )

    def beside(self, phase: PhaseSettings) -> list[PhaseSettings]:
        """The phases that may be green with this one."""
        return [p for p in self.phases if p.barrier == phase.barrier and p.ring != phase.ring]

    def with_phases(self, changed: Iterable[PhaseSettings]) -> ControllerSettings:
        by_number = {phase.number: phase for phase in changed}
        return replace(self, phases=tuple(by_number.get(phase.number, phase) for phase in self.phases))

    def with_main_longer(self, seconds: float) -> ControllerSettings:
        return self.with_phases(phase.longer(seconds) for phase in self.holding)

    def in_order(self, ordered: Iterable[PhaseSettings]) -> ControllerSettings:
        """With these phases, of one ring and one side, in each other's positions."""
        phases = list(ordered)
        positions = sorted(phase.position for phase in phases)
        return self.with_phases(replace(p, position=k) for p, k in zip(phases, positions, strict=True))

    def meeting_at_barriers(self) -> ControllerSettings:
        """A ring that reaches a barrier first stays in its last green until the others do."""
        waits = ((ring[-1], max(map(length, side)) - length(ring)) for side in self.sides for ring in side)
        longer = [phase.longer(seconds) for phase, seconds in waits if seconds]
        return self.with_phases(longer) if longer else self

    def splits(self) -> dict[int, Split]:
        """By phase number, its times in one cycle in which all run in full, on the scenario's clock."""
        splits, time = {}, 0
        for side in self.meeting_at_barriers().sides:
            barrier = time
            for ring in side:
                time = barrier
                for phase in ring:
                    start, time = time, time + milliseconds(phase.split)
                    splits[phase.number] = Split(start, time - milliseconds(phase.change), time)
        late = milliseconds(self.offset) - self._reference_time(splits)
        return {n: Split(s.start + late, s.yellow + late, s.end + late) for n, s in splits.items()}

    def ending(self, number: int, time: int) -> ControllerSettings:
        """With the offset at which a phase's split ends at a time, in milliseconds."""
        offset = milliseconds(self.offset) + time - self.splits()[number].end
        return replace(self, offset=offset % milliseconds(self.cycle) / 1000)

    def _reference_time(self, splits: Mapping[int, Split]) -> int:
        if self.reference is None or not splits.keys() & self.reference.phases:
            return -milliseconds(self.sides[0][0][0].start or 0.0)
        return self.reference.time((phase, splits[phase.number]) for phase in self.main)

    @property
    def reference_text(self) -> str:
        """The point that the offset times, in words."""
        if self.reference:
            return f"{REFERENCE_POINTS[self.reference.point]}, of {phases_named(self.reference.phases)}"
        first = self.sides[0][0][0]
        if first.start is None:
            for phase in self.phases:
                if phase.force_off in (0.0, self.cycle):
                    return f"the force-off of phase {phase.number}"
            return "the zero from which the force-offs count"
        green = f"the start of phase {first.number}'s green"
        if first.start and self.cycle - first.start < first.max_green:
            return f"{time_text(self.cycle - first.start)} s after {green}"
        return f"{time_text(first.start)} s before {green}" if first.start else green

    def is_fixed(self, phase: PhaseSettings) -> bool:
        """Whether a sheet gives the phase one green, and not a minimum and a maximum."""
        return self.control == "pretimed" or (phase.min_green == phase.max_green and not self.has_rings)

    def recall(self, phase: PhaseSettings) -> str:
        """As a sheet has it."""
        if self.control == "coordinated" and self.has_rings and self.reference and phase in self.main:
            return "coordinated"
        return "" if self.control == "pretimed" or phase.recall == "none" else phase.recall

    def times(self, phase: PhaseSettings) -> dict[str, float | None]:
        """A phase's times by the columns of a timing sheet. What does not apply is None."""
        fixed = self.is_fixed(phase)
        # The maximum greens of SUMO's own actuated sequence are no shares of a cycle.
        has_split = self.has_rings or self.control == "pretimed"
        return {
            "start": phase.start,
            "green": phase.max_green if fixed else None,
            "min_green": None if fixed else phase.min_green,
            "max_green": None if fixed else phase.max_green,
            "gap": None if fixed else phase.gap,
            "yellow": phase.yellow,
            "red": phase.red,
            "split": phase.split if has_split and phase.split < inf else None,
            "min_split": phase.min_split,
            "force_off": phase.force_off,
            "walk": phase.walk,
            "dont_walk": phase.dont_walk,
        }

    def yellow_traps(self, junction: Junction) -> Iterator[tuple[PhaseSettings, int]]:
        """Each phase that can end a permitted turn while its oncoming traffic keeps green, with the turn."""
        for side, onward in zip(self.sides, self.sides[1:] + self.sides[:1], strict=True):
            for ring in side:
                for k, phase in enumerate(ring):
                    if ring[k + 1 :]:
                        following, beside = ring[k + 1].served, self._outlasting(phase)
                    else:
                        following, beside = frozenset[int]().union(*(one[0].served for one in onward)), []
                    for staying in [other.served for other in beside] or [frozenset()]:
                        ending = phase.permitted - following - staying - self.free
                        going = staying | (phase.served & following)
                        turns = {turn for turn, foe in junction.oncoming if turn in ending and foe in going}
                        yield from ((phase, turn) for turn in sorted(turns))

    def _outlasting(self, phase: PhaseSettings) -> list[PhaseSettings]:
        """The phases of other rings that can be green as this one's yellow starts."""
        if self.control != "pretimed":
            return self.beside(phase)
        splits = self.splits()
        time = splits[phase.number].yellow
        return [p for p in self.beside(phase) if splits[p.number].start <= time < splits[p.number].yellow]


@dataclass(frozen=True)
class Note:
    """What a conversion has to say of one controller."""

    #: "change": SUMO's lights differ from the settings. "conflict": the settings protect two movements that
    #: cross. "detail": the lights are the same when every phase is called, or nearly. "warning": the
    #: settings themselves need a second look.
    kind: Literal["change", "conflict", "detail", "warning"]
    text: str
    #: The phase that is at fault in a conflict.
    phase: int = 0


def length(ring: Iterable[PhaseSettings]) -> float:
    return round(sum(phase.split for phase in ring), 3)


def phases_named(numbers: Iterable[int]) -> str:
    """As in "phase 2" or "phases 2, 4 and 6"."""
    *first, last = map(str, dict.fromkeys(numbers))
    return f"phases {', '.join(first)} and {last}" if first else f"phase {last}"


def listed(numbers: Iterable[int]) -> str:
    """As in a parameter of SUMO's."""
    return ",".join(map(str, numbers))
