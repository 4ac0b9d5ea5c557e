"""A controller's settings as an engineer writes them down, and the cycle that they lay out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from sumo_queue.signals.cabinet import OffsetReference
from sumo_queue.signals.sumo_time import milliseconds

Control = Literal["pretimed", "actuated", "coordinated"]
Recall = Literal["none", "minimum", "pedestrian", "maximum"]
#: The phases that one ring runs between two barriers, for each ring that has any there.
Side = tuple[tuple["PhaseSettings", ...], ...]


@dataclass(frozen=True)
class PhaseSettings:
    """Times are seconds. Movements are the signal's link indices, and may be in several phases."""

    number: int
    protected: frozenset[int]
    permitted: frozenset[int]
    #: The green, the yellow and the red. Under actuated control, at the maximum green.
    split: float
    yellow: float
    red: float
    min_green: float = 5.0
    gap: float = 3.0
    recall: Recall = "none"
    walk: float | None = None
    dont_walk: float | None = None
    #: Phases run in the order of barrier and position, and rings run side by side.
    barrier: int = 1
    ring: int = 1
    position: int = 1

    @property
    def links(self) -> frozenset[int]:
        return self.protected | self.permitted

    @property
    def change(self) -> float:
        return round(self.yellow + self.red, 3)

    @property
    def max_green(self) -> float:
        return round(self.split - self.change, 3)

    @property
    def pedestrian_green(self) -> float:
        return (self.walk or 0.0) + (self.dont_walk or 0.0)

    @property
    def least_green(self) -> float:
        """On pedestrian recall, and in a phase that only people use, the walk is timed whenever it runs."""
        walked = self.recall == "pedestrian" or not self.links
        return min(max(self.min_green, self.pedestrian_green if walked else 0.0), self.max_green)

    def longer(self, seconds: float) -> PhaseSettings:
        return replace(self, split=round(self.split + seconds, 3))


@dataclass(frozen=True)
class Split:
    """When a phase's green starts, its yellow starts and its red ends, in milliseconds."""

    start: int
    yellow: int
    end: int


@dataclass(frozen=True)
class ControllerSettings:
    signal: str
    control: Control
    phases: tuple[PhaseSettings, ...]
    #: The time of the reference point. The cycle is the sum of the splits.
    offset: float = 0.0
    #: Its phases are the coordinated ones. Without one, the offset times the start of the first phase.
    reference: OffsetReference | None = None
    #: Whether to use SUMO's NEMA logic where it fits, which skips a phase that nobody calls.
    nema: bool = True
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

    @property
    def sides(self) -> tuple[Side, ...]:
        """From barrier to barrier."""
        found: dict[int, dict[int, list[PhaseSettings]]] = {}
        for phase in sorted(self.phases, key=lambda p: (p.barrier, p.ring, p.position)):
            found.setdefault(phase.barrier, {}).setdefault(phase.ring, []).append(phase)
        return tuple(tuple(map(tuple, rings.values())) for rings in found.values())

    @property
    def cycle(self) -> float:
        return round(sum(max(map(length, side)) for side in self.sides), 3)

    @property
    def main(self) -> tuple[PhaseSettings, ...]:
        """The reference phases or, if there are none, the longest."""
        named = self.reference.phases if self.reference else ()
        found = tuple(phase for number in named for phase in self.phases if phase.number == number)
        return found or (max(self.phases, key=lambda phase: phase.split),)

    def phase(self, number: int) -> PhaseSettings:
        return next(phase for phase in self.phases if phase.number == number)

    def beside(self, phase: PhaseSettings) -> list[PhaseSettings]:
        """The phases that may be green with this one."""
        return [p for p in self.phases if p.barrier == phase.barrier and p.ring != phase.ring]

    def with_phases(self, changed: Iterable[PhaseSettings]) -> ControllerSettings:
        by_number = {phase.number: phase for phase in changed}
        return replace(self, phases=tuple(by_number.get(phase.number, phase) for phase in self.phases))

    @property
    def holding(self) -> list[PhaseSettings]:
        """In each ring of the main side, the phase that takes up spare time: the main one, or the last."""
        side = next(side for side in self.sides if any(self.main[0] in ring for ring in side))
        return [next((phase for phase in ring if phase in self.main), ring[-1]) for ring in side]

    def with_main_longer(self, seconds: float) -> ControllerSettings:
        return self.with_phases(phase.longer(seconds) for phase in self.holding)

    def meeting_at_barriers(self) -> ControllerSettings:
        """A ring that reaches a barrier first stays in its last green until the others do."""
        return self.with_phases(
            ring[-1].longer(max(map(length, side)) - length(ring)) for side in self.sides for ring in side
        )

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
            return 0
        point, times = self.reference.point, []
        for phase in self.main:
            split = splits[phase.number]
            flashing = split.yellow - milliseconds(phase.dont_walk or 0.0)
            moments = {"yellow": split.yellow, "end-of-red": split.end, "dont-walk": flashing}
            times.append(moments.get(point, split.start))
        return max(times) if point == "last-green" else min(times)


@dataclass(frozen=True)
class Note:
    """What SUMO's program does otherwise than the settings say."""

    #: "change": the lights differ. "conflict": the settings protect two movements that cross.
    #: "detail": the lights are the same when every phase is called, or nearly.
    kind: Literal["change", "conflict", "detail"]
    text: str


def length(ring: Iterable[PhaseSettings]) -> float:
    return round(sum(phase.split for phase in ring), 3)


def phases_named(numbers: Iterable[int]) -> str:
    """As in "phase 2" or "phases 2, 4 and 6"."""
    *first, last = map(str, dict.fromkeys(numbers))
    return f"phases {', '.join(first)} and {last}" if first else f"phase {last}"
