"""What engineers report for each movement, from measured SUMO runs: volume, control delay, level of service,
v/c, queue and stops; and each signal's reserve capacity.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sumo_queue.network.back_of_queue import Storage, back_of_queue
from sumo_queue.network.capacity import (
    Drivers,
    Greens,
    Period,
    Saturation,
    SignalSaturation,
    greens_shown,
    quarters,
)
from sumo_queue.network.demand import demand_window
from sumo_queue.network.hcm import level_of_service
from sumo_queue.network.lane_use import lane_counts, link_shares
from sumo_queue.scenario.roads import Movement, Roads
from sumo_queue.simulation.movements.records import Passages
from sumo_queue.simulation.runs import Run


@dataclass(frozen=True)
class MovementDelay:
    #: Over all the runs.
    vehicles: int
    #: Vehicles a second that came to the signal, whether or not they got through.
    volume: float
    #: Seconds a vehicle.
    delay: float
    #: The share of the vehicles that got through by the period's end.
    served: float


def movement_delays(
    runs: Sequence[Run], since: float = -math.inf, breaks: Sequence[float] = ()
) -> dict[Period, dict[Movement, MovementDelay]]:
    """The movements in use, from runs of one plan that were asked for `movements`.

    A vehicle belongs to the period in which it would have reached the stop line. `since` is the end of
    the warm-up, and `breaks` are the times between periods.
    """
    measured = [run.passages for run in runs if run.passages is not None]
    if not measured:
        return {}
    begin, end = demand_window(runs[0], np.concatenate([run.trips.due for run in runs]), len(runs))
    begin = max(begin, since)
    times = [begin, *sorted({time for time in breaks if begin < time < end}), end]
    found = {}
    for period in map(Period._make, pairwise(times)):
        totals: dict[Movement, NDArray[np.float64]] = defaultdict(lambda: np.zeros(3))
        for passages in measured:
            rows = in_period(passages, period, last=period.end == end)
            served = passages.served & (passages.arrival + passages.delay < period.end)
            columns = (np.ones(len(rows)), passages.delay, served)
            sums = np.array([np.bincount(passages.movement[rows], column[rows]) for column in columns]).T
            for k in np.flatnonzero(sums[:, 0]):
                totals[passages.movements[k]] += sums[k]
        seconds = max(period.end - period.begin, 1.0) * len(measured)
        found[period] = {
            movement: MovementDelay(
                int(n), float(n / seconds), round(max(float(lost / n), 0.0), 2), float(out / n)
            )
            for movement, (n, lost, out) in totals.items()
        }
    return found


def movement_volumes(runs: Sequence[Run], period: Period) -> dict[Movement, float]:
    """The vehicles a second that came to each movement's signal in a period."""
    measured = [run.passages for run in runs if run.passages is not None]
    seconds, volumes = (period.end - period.begin) * len(measured), defaultdict[Movement, float](float)
    for passages in measured:
        counts = np.bincount(passages.movement[in_period(passages, period, last=False)])
        for movement, count in zip(passages.movements, counts.tolist(), strict=False):
            volumes[movement] += count / seconds
    return volumes


def in_period(passages: Passages, period: Period, last: bool) -> NDArray[np.bool_]:
    """The `last` period takes in the vehicles that arrive after the demand has ended."""
    return (passages.arrival >= period.begin) & ((passages.arrival < period.end) | last)


#: The runs whose lights give the capacities. Fixed-time signals show the same in all.
RUNS_WITH_LIGHTS = 5


@dataclass(frozen=True)
class MovementFigures:
    movement: Movement
    period: Period
    #: Vehicles a second.
    volume: float
    delay: float
    #: Metres of room for the queue.
    storage: float
    #: The rest are None in a mesoscopic scenario. The queue is in metres, and the stops are a vehicle's.
    v_c: float | None = None
    queue_95: float | None = None
    stops: float | None = None
    #: As in `Saturation`.
    v_c_peak: float | None = None
    growth: float | None = None
    spare: float | None = None
    #: By the capacity manual, in the junction's busiest quarter hour. `with_manual` adds them.
    hcm_v_c: float | None = None
    hcm_delay: float | None = None

    @property
    def los(self) -> str:
        return level_of_service(self.delay, self.v_c)


def movement_figures(
    roads: Roads,
    runs: Sequence[Run],
    since: float = -math.inf,
    breaks: Sequence[float] = (),
    step: float = 1.0,
) -> tuple[MovementFigures, ...]:
    """From runs of one plan that were asked to `measure`, and for `movements` and `stops`.

    `step` is SUMO's step length. The other arguments, the volumes and the delays are those of
    `movement_delays`.
    """
    periods, lanes = movement_delays(runs, since, breaks), _LaneUse(roads, runs)
    shown = [greens_shown(run) for run in runs]
    signals = _signals(lanes, runs, shown, step)
    figures = []
    for period, delays in periods.items():
        queues = _Queues(lanes, period, last=period == max(periods))
        for run, greens in zip(runs, shown, strict=True):
            queues.add(run, greens, delays)
        volumes = {movement: found.volume for movement, found in delays.items()}
        by_quarter = {quarter: movement_volumes(runs, quarter) for quarter in quarters(period, runs[0].begin)}
        most = {m: _most_v_c(delays[m].served, len(backs) / len(runs)) for m, backs in queues.backs.items()}
        saturation: dict[Movement, Saturation] = {}
        for signal in signals:
            saturation |= signal.figures(period, volumes, by_quarter, most)
        for movement, found in sorted(delays.items()):
            row = MovementFigures(movement, period, found.volume, found.delay, lanes.storage(movement))
            if (backs := queues.backs.get(movement)) and (load := saturation.get(movement)):
                row = replace(
                    row,
                    v_c=round(load.v_c, 3),
                    queue_95=round(float(np.percentile(backs, 95)), 1),
                    stops=round(queues.stops[movement] / found.vehicles, 3),
                    v_c_peak=round(load.v_c_peak, 3),
                    growth=round(load.growth, 3),
                    spare=load.spare,
                )
            figures.append(row)
    return tuple(figures)


def _most_v_c(served: float, cycles: float) -> float:
    """Capacity is at least what got through. One cycle's arrivals may fairly still be waiting at the end."""
    return 1.0 if served + 1 / cycles >= 1 else 1 / max(served, 0.01)


class _LaneUse:
    """How the movements' vehicles shared the links in some runs."""

    def __init__(self, roads: Roads, runs: Sequence[Run]) -> None:
        self.roads, self._storage = roads, Storage(roads)
        left = lane_counts(runs)
        movements = runs[0].passages.movements if runs and runs[0].passages else ()
        self.shares = {
            m: dict(link_shares(roads, roads.turns[m.approach, m.exit].links, left)) for m in movements
        }
        self.lanes = {m: {roads.links[k].from_lane for k in links} for m, links in self.shares.items()}

    def storage(self, movement: Movement) -> float:
        return round(max(map(self._storage.behind, self.lanes[movement])), 1)

    def link_indices(self, movement: Movement) -> list[int]:
        return [k for link in self.shares[movement] if (k := self.roads.links[link].link_index) is not None]


class _Queues:
    """One period's stops, queues and lights, added up over runs."""

    def __init__(self, use: _LaneUse, period: Period, last: bool) -> None:
        self._use, self._period, self._last = use, period, last
        self.stops = Counter[Movement]()
        #: The back of queue in each cycle.
        self.backs: dict[Movement, list[float]] = defaultdict(list)

    def add(self, run: Run, greens: Mapping[str, Greens], in_use: Collection[Movement]) -> None:
        passages, stops, lanes = run.passages, run.stops, self._use.lanes
        if passages is None or stops is None or run.traffic is None:
            return
        spacing = run.traffic.vehicles.length + run.traffic.vehicles.min_gap
        of_stop = passages.movement[stops.passage]
        counted = in_period(passages, self._period, self._last)[stops.passage]
        by_approach: dict[str, dict[int, Movement]] = defaultdict(dict)
        for k, movement in enumerate(passages.movements):
            if movement in in_use and movement.signal in greens:
                by_approach[movement.approach][k] = movement
        for movements in by_approach.values():
            here = np.isin(of_stop, list(movements))
            seen = np.array([stops.start[here], stops.end[here], stops.reach[here], stops.passage[here]])
            for k, movement in movements.items():
                self.stops[movement] += int((counted[here] & (of_stop[here] == k)).sum())
                sharing = [j for j, other in movements.items() if lanes[other] & lanes[movement]]
                ends = greens[movement.signal].cycle_ends(self._use.link_indices(movement), self._period)
                abreast = len(set().union(*(lanes[movements[j]] for j in sharing)))
                own, storage = np.isin(of_stop[here], sharing), self._use.storage(movement)
                self.backs[movement] += back_of_queue(ends, seen, own, storage, spacing / abreast).tolist()


def _signals(
    use: _LaneUse, runs: Sequence[Run], shown: Sequence[Mapping[str, Greens]], step: float
) -> list[SignalSaturation]:
    if not runs or runs[0].traffic is None or runs[0].stops is None:
        return []
    by_signal: dict[str, dict[Movement, Mapping[int, float]]] = defaultdict(dict)
    for movement, shares in use.shares.items():
        by_signal[movement.signal][movement] = shares
    drivers, found = Drivers(runs[0].traffic.vehicles, step), []
    for signal, own in by_signal.items():
        lights = (greens[signal] for greens in shown[:RUNS_WITH_LIGHTS] if signal in greens)
        if distinct := list({greens.start.tobytes(): greens for greens in lights}.values()):
            found.append(SignalSaturation(use.roads, own, distinct, drivers))
    return found


#: Vehicles a second. A new shop or a diversion brings so many to one turn, however light it is today.
LITTLE_ROOM = 100 / 3600


@dataclass(frozen=True)
class Reserve:
    """With the greens that were shown. An actuated signal has more, where its greens can still grow."""

    signal: str
    period: Period
    #: The share by which all its traffic can grow, and the movement that saturates then. It is negative
    #: if that movement is over capacity.
    growth: float
    first: MovementFigures
    #: The vehicles a second that one movement alone can gain, where they are fewest. A light turn with a
    #: short green has a low v/c, and hardly any room.
    spare: float
    tightest: MovementFigures

    @property
    def has_little_room(self) -> bool:
        """Whether the tightest movement deserves a word, beside the one that saturates first."""
        return self.tightest is not self.first and self.spare < LITTLE_ROOM


def signal_reserves(figures: Iterable[MovementFigures]) -> tuple[Reserve, ...]:
    """For each signal and period of one plan, the least reserve first. A mesoscopic scenario has none."""
    by_signal: dict[tuple[str, Period], list[MovementFigures]] = defaultdict(list)
    for row in figures:
        if row.growth is not None:
            by_signal[row.movement.signal, row.period].append(row)
    reserves = []
    for (signal, period), rows in by_signal.items():
        first = min(rows, key=lambda row: row.growth or 0.0)
        tightest = min(rows, key=lambda row: row.spare or 0.0)
        reserves.append(Reserve(signal, period, first.growth or 0.0, first, tightest.spare or 0.0, tightest))
    return tuple(sorted(reserves, key=lambda reserve: reserve.growth))
