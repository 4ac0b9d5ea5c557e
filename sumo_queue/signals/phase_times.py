"""A program as an engineer reads it: phases, each a green with its yellow and its red clearance.

SUMO calls every interval a phase. Here the intervals in which the vehicles' lights stay the same are one
green, whatever the walks do, and all that comes before the next green is its change interval.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby, takewhile
from math import inf

from sumo_queue.signals.cabinet import offset_reference
from sumo_queue.signals.intervals import starting
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.actuated import Actuated
from sumo_queue.signals.kinds.base import InTurn
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.program import GREEN, YELLOW, Program
from sumo_queue.signals.retiming import in_turn
from sumo_queue.signals.safety import SHORTEST_GREEN, USUAL_YELLOW

#: The kinds of controller that vary the greens of a sequence.
RESPONSIVE = ("actuated", "delay_based")


@dataclass(frozen=True)
class PhaseTimes:
    """In seconds. What does not apply to the controller is None."""

    number: int
    #: The lights of its green, with every walk that it holds.
    state: str
    #: Its places among the program's own phases.
    intervals: tuple[int, ...]
    #: The green lasts between these two, which are equal under fixed time.
    minimum: float
    maximum: float
    #: More than one where movements stop in turn.
    yellows: tuple[float, ...]
    red: float
    #: By link, the least time of each walk that starts in it.
    walks: tuple[tuple[int, float], ...] = ()
    #: The second of the cycle at which its green starts, if that is fixed; and by which it must end.
    start: float | None = None
    force_off: float | None = None
    #: A dual ring's passage time, and "minimum", "maximum" or "coordinated" for a phase on recall.
    passage: float | None = None
    recall: str = ""

    @property
    def green(self) -> float | None:
        return self.minimum if self.minimum == self.maximum else None

    @property
    def yellow(self) -> float:
        return sum(self.yellows)

    @property
    def split(self) -> float:
        return self.maximum + self.yellow + self.red


def phase_times(program: Program, junction: Junction) -> tuple[PhaseTimes, ...]:
    """In the order in which they run; a dual ring's by number. A signal that shows no green has none."""
    if isinstance(control := controller(program), DualRing):
        return _ring_phases(control, junction)
    return _Sequence(in_turn(program), junction).phases()


def green_limits(program: Program, links: Sequence[int]) -> tuple[float, float]:
    """The least and the most seconds of the longest unbroken green that these links get in a cycle."""

    def is_green(state: str) -> bool:
        return any(state[link] in GREEN for link in links)

    if isinstance(rings := controller(program), DualRing):
        phases = [p for p in _ring_phases(rings, Junction({})) if is_green(p.state)]
        least = [p.maximum if p.recall in ("maximum", "coordinated") else p.minimum for p in phases]
        return max(least, default=0.0), max((p.maximum for p in phases), default=0.0)
    control = in_turn(program)
    # Two cycles hold a green that runs on from one into the next.
    runs = groupby(control.usual_order * 2, lambda k: is_green(program.phases[k].state))
    greens = [list(run) for green, run in runs if green]
    limits = (control.shortest, control.longest)
    if any(len(run) > len(control.usual_order) for run in greens):
        return inf, inf
    shortest, longest = (max((sum(map(limit, run)) for run in greens), default=0.0) for limit in limits)
    return round(shortest, 3), round(longest, 3)


def _ring_phases(rings: DualRing, junction: Junction) -> tuple[PhaseTimes, ...]:
    recalls = dict.fromkeys(rings.on_recall, "minimum") | dict.fromkeys(rings.on_maximum_recall, "maximum")
    recalls |= dict.fromkeys(rings.coordinated_phases, "coordinated")
    # Where a through phase leads, SUMO coordinates the left turn after it, and serves that in full.
    reference = offset_reference(rings.program)
    for first, *rest in (ring for side in rings.sides for ring in side):
        if reference and first in reference.phases and set(rest) & set(rings.coordinated_phases):
            recalls |= {first: "coordinated", rest[0]: "maximum"}
    found = []
    for number in sorted({*rings.rings[0], *rings.rings[1]}):
        phase, least = rings.phases[number], rings.minimum(number)
        found.append(
            PhaseTimes(
                number,
                phase.state,
                (rings.program.phases.index(phase),),
                least,
                rings.maximum(number),
                (phase.yellow or 0.0,),
                phase.red or 0.0,
                tuple((link, least) for link in junction.crossings if phase.state[link] in GREEN),
                passage=phase.passage,
                recall=recalls.get(number, ""),
            )
        )
    return tuple(found)


class _Sequence:
    """The intervals of one cycle in which every green is called. A run is a list of places in that cycle."""

    def __init__(self, control: InTurn, junction: Junction) -> None:
        self._order, self._crossings = control.usual_order, junction.crossings
        phases = [control.program.phases[k] for k in self._order]
        self._states = [phase.state for phase in phases]
        self._least = [control.shortest(k) for k in self._order]
        self._most = [control.longest(k) for k in self._order]
        has_force_offs = isinstance(control, Actuated) and control.coordinated
        self._ends = [phase.latest_end if has_force_offs else None for phase in phases]
        self._driven = [
            "".join(letter for link, letter in enumerate(state) if link not in self._crossings)
            for state in self._states
        ]
        self._starts = [
            bool(starting(self._states[k - 1], state).any()) for k, state in enumerate(self._states)
        ]

    def phases(self) -> tuple[PhaseTimes, ...]:
        runs = self._runs()
        greens = [k for k, run in enumerate(runs) if self._is_green(run, runs[(k + 1) % len(runs)])]
        # Phase 1 is the green that holds the program's first interval, or else the next.
        greens.sort(key=lambda k: min(runs[k]))
        found = []
        for number, (k, following) in enumerate(zip(greens, greens[1:] + greens[:1], strict=True), 1):
            change = (runs + runs)[k + 1 : k + 1 + (following - k - 1) % len(runs)]
            found.append(self._phase(number, runs[k], change))
        return tuple(found)

    def _runs(self) -> list[list[int]]:
        count = len(self._states)
        lights = [(self._driven[k], self._is_steady(k)) for k in range(count)]
        first = next((k for k in range(count) if lights[k] != lights[k - 1]), 0)
        runs: list[list[int]] = []
        for k in [*range(first, count), *range(first)]:
            # Beside a slip lane, a red clearance and the walk after it show the vehicles the same lights.
            if not runs or lights[k] != lights[k - 1] or (self._starts[k] and not self._starts[runs[-1][0]]):
                runs.append([])
            runs[-1].append(k)
        return runs

    def _is_steady(self, k: int) -> bool:
        return not set(self._driven[k]) & set(YELLOW + "u") and bool(set(self._states[k]) & set(GREEN))

    def _is_green(self, run: Sequence[int], following: Sequence[int]) -> bool:
        """A short wait for the next green is a red clearance, even if some movement runs on through it."""
        is_short = sum(self._most[k] for k in run) <= SHORTEST_GREEN + USUAL_YELLOW
        leads_to_green = self._starts[following[0]] or "u" in self._driven[following[0]]
        return self._is_steady(run[0]) and (self._starts[run[0]] or not (is_short and leads_to_green))

    def _phase(self, number: int, green: list[int], change: list[list[int]]) -> PhaseTimes:
        def seconds(run: Sequence[int], times: Sequence[float] = self._least) -> float:
            return round(sum(times[k] for k in run), 3)

        yellows = [run for run in change if set(self._driven[run[0]]) & set(YELLOW)]
        places = [*green, *(k for run in change for k in run)]
        shown = zip(*(self._states[k] for k in green), strict=True)
        return PhaseTimes(
            number,
            "".join(min(letters, key=lambda letter: letter not in GREEN) for letters in shown),
            tuple(self._order[k] for k in places),
            seconds(green),
            seconds(green, self._most),
            tuple(map(seconds, yellows)),
            seconds([k for run in change if run not in yellows for k in run]),
            tuple((link, s) for k in places for link in self._crossings if (s := self._walk(link, k))),
            round([0.0, *accumulate(self._least)][green[0]], 3) if self._least == self._most else None,
            self._ends[green[-1]],
        )

    def _walk(self, link: int, first: int) -> float:
        """The seconds of a walk that starts with an interval, or 0."""
        if self._states[first - 1][link] in GREEN:
            return 0.0
        places = [*range(first, len(self._states)), *range(first)]
        walking = takewhile(lambda k: self._states[k][link] in GREEN, places)
        return round(sum(self._least[k] for k in walking), 3)
