"""Each movement's volume and mean control delay."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumo_queue.network.demand import demand_window
from sumo_queue.scenario.roads import Movement
from sumo_queue.simulation.movements.records import Passages
from sumo_queue.simulation.runs import Run


class Period(NamedTuple):
    begin: float
    end: float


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
