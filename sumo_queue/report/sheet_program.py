"""One program as a timing sheet states it: the times that a technician keys in, phase by phase."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sumo_queue.report.signal_groups import SignalGroup
from sumo_queue.sheets.controllers.keyed import keyed_settings
from sumo_queue.sheets.controllers.settings import ControllerSettings, PhaseSettings
from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.coordination import Coordination, coordination
from sumo_queue.signals.detectors import parameter_value
from sumo_queue.signals.intervals import PERMITTED, PROTECTED, Floats
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.phase_times import PhaseTimes, phase_times
from sumo_queue.signals.program import GREEN, Program
from sumo_queue.signals.safety import Clearances, clearances
from sumo_queue.signals.sumo_time import milliseconds

#: With SUMO's finest step, times are measured as they are written, which is how a cabinet takes them.
AS_WRITTEN = Clock(step=0.001)
_CONTROLS = {
    "static": "fixed time",
    "delay_based": "delay-based",
    "NEMA": "NEMA dual ring",
    "off": "switched off",
}


@dataclass(frozen=True)
class SheetPhase:
    """In seconds. What does not apply is None. The fields are named as the columns of the CSV file."""

    number: int
    #: The lights of its green, and its places among the SUMO program's phases if it has any to itself.
    state: str
    intervals: tuple[int, ...]
    start: float | None
    green: float | None
    min_green: float | None
    #: Infinite for a green that has no maximum.
    max_green: float | None
    gap: float | None
    #: More than one where movements stop in turn.
    yellows: tuple[float, ...]
    red: float
    split: float | None
    force_off: float | None
    recall: str
    walk: float | None
    dont_walk: float | None
    pedestrian_clearance: float | None

    @property
    def yellow(self) -> float:
        return float(sum(self.yellows))

    @property
    def longest_green(self) -> float:
        return self.max_green or self.green or 0.0


@dataclass(frozen=True, eq=False)
class SheetProgram:
    program: Program
    junction: Junction
    groups: tuple[SignalGroup, ...] = ()
    #: Counted from 1 in the order of the day. A transition has 0.
    number: int = 1
    #: What runs at the same time today, if that is something else.
    present: SheetProgram | None = None

    @property
    def control(self) -> str:
        return _CONTROLS.get(self.program.kind, self.program.kind)

    @property
    def has_rings(self) -> bool:
        """Whether its phases are a controller's own, in rings, and not SUMO's intervals in their order."""
        return self.program.kind == "NEMA" or self._keyed is not None

    @cached_property
    def phases(self) -> tuple[SheetPhase, ...]:
        if keyed := self._keyed:
            return tuple(self._keyed_phase(keyed, p) for p in sorted(keyed.phases, key=lambda p: p.number))
        return tuple(map(self._phase, self._times))

    @cached_property
    def coordination(self) -> Coordination | None:
        return coordination(self.program, self._times)

    @cached_property
    def clearances(self) -> Clearances:
        return clearances(self.junction, [self.program], AS_WRITTEN)

    @cached_property
    def sides(self) -> tuple[tuple[tuple[SheetPhase, ...], ...], ...]:
        """For each side of the barrier, each ring's phases in their order. A sequence has none."""
        numbers: Sequence[Sequence[Sequence[int]]] = ()
        if self.program.kind == "NEMA":
            numbers = DualRing(self.program).sides
        elif keyed := self._keyed:
            rings = sorted({phase.ring for phase in keyed.phases})
            numbers = [
                [[phase.number for own in side for phase in own if phase.ring == ring] for ring in rings]
                for side in keyed.sides
            ]
        by_number = {phase.number: phase for phase in self.phases}
        return tuple(tuple(tuple(by_number[n] for n in ring) for ring in side) for side in numbers)

    def today(self, phase: SheetPhase) -> SheetPhase | None:
        """The present program's phase that lets the same traffic go. Of several, the one in the same turn."""
        if self.present is None:
            return phase
        if self.has_rings and self.present.has_rings:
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

    @cached_property
    def _times(self) -> tuple[PhaseTimes, ...]:
        return phase_times(self.program, self.junction)

    @cached_property
    def _keyed(self) -> ControllerSettings | None:
        """The controller that a sequence was converted from, with the sequence's times."""
        return None if self.program.kind == "NEMA" else keyed_settings(self.program)

    def _keyed_phase(self, keyed: ControllerSettings, phase: PhaseSettings) -> SheetPhase:
        lights = dict.fromkeys(phase.permitted, "g") | dict.fromkeys(phase.protected, "G")
        is_fixed = keyed.control == "pretimed"
        recall = "" if is_fixed or phase.recall == "none" else phase.recall
        start = keyed.splits()[phase.number].start - milliseconds(self.program.offset)
        return SheetPhase(
            number=phase.number,
            state="".join(lights.get(link, "r") for link in range(len(self.program.phases[0].state))),
            intervals=(),
            start=start % milliseconds(keyed.cycle) / 1000 if is_fixed else None,
            green=phase.max_green if is_fixed else None,
            min_green=None if is_fixed else phase.min_green,
            max_green=None if is_fixed else phase.max_green,
            gap=None if is_fixed else phase.gap,
            yellows=(phase.yellow,),
            red=phase.red,
            split=phase.split,
            force_off=None,
            recall="coordinated" if keyed.control == "coordinated" and phase in keyed.main else recall,
            walk=phase.walk,
            dont_walk=phase.dont_walk,
            pedestrian_clearance=self.pedestrian_clearance(
                sorted(phase.links & self.junction.crossings.keys())
            ),
        )

    def _phase(self, times: PhaseTimes) -> SheetPhase:
        """SUMO's yellow and red may be a cabinet's rounded up. The green has the rest of the same split."""
        keyed = cabinet_phases(self.program).get(times.number) if self.has_rings else None
        yellows, red = times.yellows, times.red
        walk = min((seconds for _, seconds in times.walks), default=None)
        if keyed:
            yellows = yellows if keyed.yellow is None else (keyed.yellow,)
            red = red if keyed.red is None else keyed.red
            walk = keyed.walk or walk
        longest = round(times.split - sum(yellows) - red, 3)
        varies = times.green is None
        return SheetPhase(
            number=times.number,
            state=times.state,
            intervals=times.intervals,
            start=times.start,
            green=None if varies else longest,
            min_green=times.minimum if varies else None,
            max_green=longest if varies else None,
            gap=self._gap(times),
            yellows=yellows,
            red=float(red),
            # The maximum greens of an actuated sequence are no shares of a cycle.
            split=round(times.split, 3) if times.start is not None or self.has_rings else None,
            force_off=times.force_off,
            recall=times.recall,
            walk=walk,
            dont_walk=keyed.dont_walk if keyed else None,
            pedestrian_clearance=self.pedestrian_clearance([link for link, _ in times.walks]),
        )

    def _gap(self, times: PhaseTimes) -> float | None:
        """The headway that ends the green; the longest, if its lanes have gaps of their own."""
        if self.program.kind != "actuated" or times.green is not None:
            return times.passage
        lanes = [link.from_lane for group in self.showing(times.state, GREEN) for link in group.links]
        return max(parameter_value(self.program, "max-gap", lane) for lane in lanes or [""])
