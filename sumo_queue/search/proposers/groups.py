"""Which signals share a cycle, and which of them run at half of it.

The model gives each signal's delay against its cycle without coordination. For several limits on the drive
between coordinated signals, each group takes the cycle with the least total. The model then compares these.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil, log

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sumo_queue.network.approaches import between_signals
from sumo_queue.network.neighbours import LEAST_FLOW
from sumo_queue.network.timing import Floats, Ints
from sumo_queue.search.period import Period
from sumo_queue.search.proposers.global_search import GlobalSearch, Optimum, best
from sumo_queue.search.retimed import Grouping
from sumo_queue.search.space import Space

#: Signals are coordinated if the drive between them takes less than one of these, in seconds.
REACHES = (20.0, 45.0, 100.0, float("inf"))
#: Cycles are set this far apart, at most, so that platoons arrive at every point of them.
DETUNING = 0.08
#: A signal is tried at half the cycle if that leaves it less than this share of its delay.
HALF_PAYS = 0.92


def other_groups(period: Period, known: Optimum, rng: np.random.Generator) -> list[Optimum]:
    least, most = known.space.retimed.cycle_range
    cycles = np.arange(ceil(least), most + 1e-6, 1.0) if most - least >= 1 else np.array([most])
    full, half = np.split(_delays(period, known, np.append(cycles, cycles / 2), rng), 2, axis=1)
    found = {}
    for group in _partitions(period, known.space):
        for halved in (np.full_like(half, np.inf), half):
            choice, is_half = _best_cycles(group, full, halved / HALF_PAYS)
            key = group.tobytes() + is_half.tobytes()
            if key not in found:
                space = known.space.changed(grouping=Grouping(group, np.where(is_half, 0.5, 1.0)))
                start = space.point_of(known.space.programs(known.timing))
                found[key] = GlobalSearch(period.analytic, space).first_look(
                    space.at_cycles(start, cycles[choice]), rng
                )
    (leader,) = best(found.values())
    return [GlobalSearch(period.analytic, leader.space).from_starts([leader.point], rng)]


def _best_cycles(group: Ints, full: Floats, half: Floats) -> tuple[Ints, NDArray[np.bool_]]:
    """Each group's cycle, as a column of the delays, and the signals that run at half of theirs.

    A group's cycle is one that some signal runs, so the signal that loses least by it keeps it.
    """
    least = np.minimum(np.minimum(full, half), 1e15)
    choice, is_half = np.zeros(group.max() + 1, dtype=np.int64), np.zeros(len(group), dtype=bool)
    for number in range(len(choice)):
        members = np.flatnonzero(group == number)
        loss = (full - least)[members]
        choice[number] = cycle = np.argmin(least[members].sum(axis=0) + loss.min(axis=0))
        is_half[members] = half[members, cycle] < full[members, cycle]
        is_half[members[loss[:, cycle].argmin()]] = False
    return choice, is_half


def _partitions(period: Period, space: Space) -> Iterator[Ints]:
    count = len(space.rules)
    flow, seconds = between_signals(period.analytic.network, [rule.program.signal for rule in space.rules])
    for reach in REACHES:
        close = (flow.data > LEAST_FLOW) & (seconds.data < reach) & (flow.col < count)
        graph = sparse.coo_array((flow.data[close], (flow.row[close], flow.col[close])), shape=(count, count))
        yield connected_components(graph, directed=False)[1].astype(np.int64)


def _delays(period: Period, known: Optimum, cycles: Floats, rng: np.random.Generator) -> Floats:
    """(signal, cycle): the delay with the best splits; infinite where the signal needs a longer cycle."""
    old, limits = known.space, (float(cycles.min()), float(cycles.max()) * (1 + DETUNING))
    count = len(old.rules)
    space = Space(
        old.table, old.rules, old.vary - {"offsets"}, limits, old.retimed.step, Grouping.separate(count)
    )
    search, start = GlobalSearch(period.analytic, space), space.point(known.timing)
    grid = np.geomspace(*limits, ceil(log(limits[1] / limits[0]) / log(period.settings.cycle_ratio)) + 1)
    detuned = rng.permutation(np.linspace(1 - DETUNING, 1 + DETUNING, count))
    timings = list(
        period.analytic.pool(lambda c: search.coarse(space.at_cycles(start, c * detuned)).timing, grid)
    )
    tried = np.array([space.retimed.cycles(timing) for timing in timings]).T
    delays = np.array(list(period.analytic.pool(search.signal_delays, timings))).T
    curves = np.array([np.interp(cycles, x, y) for x, y in zip(tried, delays, strict=True)])
    return np.where(cycles >= space.retimed.least_cycle[:, None], curves, np.inf)
