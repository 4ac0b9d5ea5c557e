"""All the figures of each movement: volume, control delay, level of service, v/c, queue and stops."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sumo_queue.network.lane_use import link_shares, links_between
from sumo_queue.network.movements.capacity import lane_saturation
from sumo_queue.network.movements.delay import MovementDelay, Period, in_period, movement_delays
from sumo_queue.network.movements.greens import greens_shown
from sumo_queue.network.movements.queues import Storage, back_of_queue
from sumo_queue.scenario.roads import Roads
from sumo_queue.simulation.movements.records import SignalMovement
from sumo_queue.simulation.runs import Run

#: The control delays at which levels A to E end (Highway Capacity Manual).
LEVELS = (10, 20, 35, 55, 80)


def level_of_service(delay: float, v_c: float | None = None) -> str:
    """A movement over capacity is at F. An approach or a junction goes by its delay alone."""
    return "F" if v_c is not None and v_c > 1 else "ABCDEF"[bisect_left(LEVELS, delay)]


@dataclass(frozen=True)
class MovementFigures:
    movement: SignalMovement
    period: Period
    #: Vehicles a second.
    volume: float
    delay: float
    #: Metres of room for the queue.
    storage: float
    #: These three are None in a mesoscopic scenario. The queue is in metres, and the stops are a vehicle's.
    v_c: float | None = None
    queue_95: float | None = None
    stops: float | None = None

    @property
    def los(self) -> str:
        return level_of_service(self.delay, self.v_c)


def movement_figures(
    roads: Roads, runs: Sequence[Run], since: float = -math.inf, breaks: Sequence[float] = ()
) -> tuple[MovementFigures, ...]:
    """From runs of one plan that were asked to `measure`, and for `movements` and `stops`.

    The other arguments, the volumes and the delays are those of `movement_delays`.
    """
    periods, lanes = movement_delays(runs, since, breaks), _LaneUse(roads, runs)
    figures = []
    for period, delays in periods.items():
        queues = _Queues(lanes, period, last=period == max(periods))
        for run in runs:
            queues.add(run, delays)
        saturation = _saturation(lanes, runs, delays, queues.seconds)
        for movement, found in sorted(delays.items()):
            row = MovementFigures(movement, period, found.volume, found.delay, lanes.storage(movement))
            if backs := queues.backs[movement]:
                # Capacity is at least what got through. One cycle's arrivals may fairly still be waiting.
                ceiling = max(1.0, 1 / (found.served + len(runs) / len(backs)))
                row = replace(
                    row,
                    v_c=round(min(saturation[movement], ceiling), 3),
                    queue_95=round(float(np.percentile(backs, 95)), 1),
                    stops=round(queues.stops[movement] / found.vehicles, 3),
                )
            figures.append(row)
    return tuple(figures)


class _LaneUse:
    """How the movements' vehicles shared the links in some runs."""

    def __init__(self, roads: Roads, runs: Sequence[Run]) -> None:
        self.roads, self._storage, between = roads, Storage(roads), links_between(roads)
        left: dict[str, float] = defaultdict(float)
        for traffic in (run.traffic for run in runs if run.traffic):
            for lane, count in zip(traffic.lanes, traffic.left.tolist(), strict=True):
                left[lane] += count
        movements = runs[0].passages.movements if runs and runs[0].passages else ()
        self.shares = {m: dict(link_shares(roads, between[m.approach, m.exit], left)) for m in movements}
        self.lanes = {m: {roads.links[k].from_lane for k in links} for m, links in self.shares.items()}

    def storage(self, movement: SignalMovement) -> float:
        return round(max(map(self._storage.behind, self.lanes[movement])), 1)

    def link_indices(self, movement: SignalMovement) -> list[int]:
        return [k for link in self.shares[movement] if (k := self.roads.links[link].link_index) is not None]


class _Queues:
    """One period's stops, queues and lights, added up over runs."""

    def __init__(self, use: _LaneUse, period: Period, last: bool) -> None:
        self._use, self._period, self._last = use, period, last
        self.stops = Counter[SignalMovement]()
        #: The back of queue in each cycle.
        self.backs: dict[SignalMovement, list[float]] = defaultdict(list)
        #: By signal and state.
        self.seconds: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, run: Run, in_use: Mapping[SignalMovement, object]) -> None:
        passages, stops, greens, lanes = run.passages, run.stops, greens_shown(run), self._use.lanes
        if passages is None or stops is None:
            return
        for signal, shown in greens.items():
            self.seconds[signal].update(shown.seconds(self._period))
        of_stop = passages.movement[stops.passage]
        counted = in_period(passages, self._period, self._last)[stops.passage]
        by_approach: dict[str, dict[int, SignalMovement]] = defaultdict(dict)
        for k, movement in enumerate(passages.movements):
            if movement in in_use and movement.signal in greens:
                by_approach[movement.approach][k] = movement
        for movements in by_approach.values():
            here = np.isin(of_stop, list(movements))
            seen = np.array([stops.start[here], stops.end[here], stops.reach[here]])
            for k, movement in movements.items():
                self.stops[movement] += int((counted[here] & (of_stop[here] == k)).sum())
                sharing = [j for j, other in movements.items() if lanes[other] & lanes[movement]]
                ends = greens[movement.signal].cycle_ends(self._use.link_indices(movement), self._period)
                self.backs[movement] += back_of_queue(ends, seen, np.isin(of_stop[here], sharing)).tolist()


def _saturation(
    use: _LaneUse,
    runs: Sequence[Run],
    delays: Mapping[SignalMovement, MovementDelay],
    seconds: Mapping[str, Mapping[str, float]],
) -> dict[SignalMovement, float]:
    traffic = runs[0].traffic
    if traffic is None or not seconds:
        return defaultdict(lambda: math.nan)
    flows: dict[str, dict[int, float]] = defaultdict(dict)
    for movement, found in delays.items():
        flows[movement.signal] |= {link: share * found.volume for link, share in use.shares[movement].items()}
    by_lane = {
        signal: lane_saturation(use.roads, own, seconds[signal], traffic.vehicles)
        for signal, own in flows.items()
    }
    return {
        m: sum(share * by_lane[m.signal][use.roads.links[k].from_lane] for k, share in use.shares[m].items())
        for m in delays
    }
