"""Breaks from the demand: where the model says that a change of plan pays.

The day is cut into slices, and a trial plan is made for every few of them. The model gives the delay
d[s, p] of each slice s under each plan p. A period from slice i to slice j then costs minₚ Σ d[i:j, p], and
dynamic programming finds the cheapest periods, with a charge for each.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from math import ceil, floor

import numpy as np

from sumo_queue.models import DEFAULT_MODEL, make_model
from sumo_queue.models.protocol import EdgeModel, sees_cycles
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.analytic import AnalyticModel
from sumo_queue.search.descent import descend
from sumo_queue.search.space import Space
from sumo_queue.simulation import Run

#: Breaks fall on quarter hours, or on multiples of them where there would be too many slices.
SLICE = 900.0
MOST_SLICES = 48
#: The slices that each trial plan is made for, and the fewest in a period.
SLICES_A_PLAN = 2
#: The share of the day's delay that one more period must save in the model.
WORTH_A_PERIOD = 0.003
MOST_PERIODS = 8


def demand_breaks(
    day: AnalyticModel, space: Space, all_day: Timing, run: Run, begin: float, end: float
) -> list[float]:
    """`day` is the whole day's model, and `all_day` its best timing. The times are the demand's."""
    width = SLICE * ceil((end - begin) / SLICE / MOST_SLICES - 1e-6)
    inner = np.arange(ceil(begin / width + 0.5), floor(end / width - 0.5) + 1) * width
    times, count = [begin, *inner.tolist(), end], SLICES_A_PLAN
    if len(times) <= 2 * count:
        return []
    # Only a model that follows red and green knows what a cycle is worth, whichever the search uses.
    own = day.queues(space)
    fitted = own if sees_cycles(own) else make_model(DEFAULT_MODEL, day.network)
    assert isinstance(fitted, EdgeModel)
    day = replace(day, make=lambda network, _: fitted.on(network))

    def model_of(first: float, last: float) -> tuple[AnalyticModel, EdgeModel] | None:
        if (analytic := day.between(run, first, last, timed=False)) is None:
            return None
        model = analytic.queues(space)
        assert isinstance(model, EdgeModel)
        return analytic, model

    def trial_plan(k: int) -> Timing:
        if not (found := model_of(times[k], times[min(k + count, len(times) - 1)])):
            return all_day
        cost = found[0].cost(found[1].rough()).gradient
        return space.timing(descend(cost, space, space.point(all_day), day.settings.final_effort)[1])

    plans = [all_day, *day.pool(trial_plan, range(0, len(times) - 1, count))]

    def delays(window: tuple[float, float]) -> list[float]:
        if not (found := model_of(*window)):
            return [0.0] * len(plans)
        analytic, model = found
        cost, free = analytic.cost(model), model.network.free_trip_time
        vehicles = np.sum((run.trips.due >= window[0]) & (run.trips.due < window[1]))
        return [(cost.trip_time(plan) - free) * vehicles for plan in plans]

    return [times[k] for k in cheapest_cuts(np.array(list(day.pool(delays, pairwise(times)))))]


def cheapest_cuts(delays: Floats) -> list[int]:
    """The slices at which new periods begin, from the delays by (slice, plan)."""
    totals = np.pad(np.cumsum(delays, axis=0), ((1, 0), (0, 0)))
    ends = np.arange(len(totals))
    # By (first slice, slice after the last).
    cost = (totals[None] - totals[:, None]).min(axis=2) + WORTH_A_PERIOD * abs(totals[-1].min())
    cost[ends[None] - ends[:, None] < SLICES_A_PLAN] = np.inf
    least, before = [cost[0]], []
    for _ in range(MOST_PERIODS - 1):
        before.append((least[-1][:, None] + cost).argmin(axis=0))
        least.append(least[-1][before[-1]] + cost[before[-1], ends])
    cuts = [int(ends[-1])]
    for previous in reversed(before[: np.argmin([total[-1] for total in least])]):
        cuts.insert(0, int(previous[cuts[0]]))
    return cuts[:-1]
