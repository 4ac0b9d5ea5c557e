"""The places where vehicles queue, and the tandems that they form along the corridors.

Only a lane with a signal, one that gives way or one that is nearly saturated makes vehicles wait. The others
are room for the queue ahead of them, so cutting a road into short lanes changes nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Ints

#: With room for fewer vehicles, random blocking would cost capacity that a real road does not lose.
#: Such a queue starts a new tandem, and those who do not fit wait behind it.
LEAST_ROOM = 5
#: A tandem's first queue gets at least this room: those who wait behind it still drive on downstream.
FIRST_ROOM = 20
#: A queue stops borrowing lanes once it has this room.
ENOUGH_ROOM = 30
#: Beyond this, vehicles are counted as waiting behind the queue, which costs less and adds up the same.
MOST_ROOM = 200
#: Turning shares below this do not tie two queues together.
LEAST_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class StopLines:
    """Arrays follow the stop lines, tandem after tandem, each from upstream to downstream."""

    #: The lane that ends at each stop line, as its place in `QueueNetwork.queues`.
    lane: Ints
    #: The lanes that its queue fills in turn, and the queue's length as it reaches the back of each.
    fills: tuple[tuple[Ints, Ints], ...]
    capacity: Ints
    tandems: tuple[slice, ...]
    #: The share of each stop line's vehicles that come to each other one next.
    routing: sparse.csr_array
    #: (period, lane): the demand on every lane of the network.
    demand: Floats


def find_stop_lines(network: QueueNetwork) -> StopLines:
    size = len(network.queues)
    unhindered = network.fixed_service >= np.maximum(0.9 * network.saturation_flow, 1.1 * network.flows)
    stops = ~unhindered | (np.diff(network.service_by_split.indptr) > 0)
    routing = _next_stop_line(network.turning, stops)
    spacing = network.vehicles.length + network.vehicles.min_gap
    room = np.array([q.capacity if q.capacity >= LEAST_ROOM else q.storage / spacing for q in network.queues])

    lanes: list[int] = []
    fills, capacity, firsts = [], [], []
    for corridor in network.corridors:
        for place in np.flatnonzero(stops[list(corridor)]):
            back = place
            while (
                back
                and not stops[corridor[back - 1]]
                and room[list(corridor[back : place + 1])].sum() < ENOUGH_ROOM
            ):
                back -= 1
            filled = np.array(corridor[back : place + 1][::-1])
            reach = np.clip(np.round(np.cumsum(room[filled])), 1, MOST_ROOM).astype(np.int64)
            behind = corridor[back - 1]
            joined = back and stops[behind] and reach[-1] >= LEAST_ROOM and routing[behind, filled[0]] > 0
            if not joined:
                firsts.append(len(lanes))
            lanes.append(filled[0])
            fills.append((filled, reach))
            capacity.append(reach[-1] if joined else max(reach[-1], FIRST_ROOM))

    conservation = (sparse.eye_array(size) - network.turning.T).tocsc()
    demand = np.maximum(spsolve(conservation, network.arrivals.T), 0).reshape(size, -1).T
    lane = np.array(lanes, dtype=np.int64)
    tandems = tuple(slice(*bounds) for bounds in pairwise([*firsts, len(lanes)]))
    return StopLines(
        lane, tuple(fills), np.array(capacity, np.int64), tandems, routing[lane][:, lane], demand
    )


def _next_stop_line(turning: sparse.csr_array, stops: np.ndarray) -> sparse.csr_array:
    """Follow each stop line's vehicles over the unhindered lanes, until they come to another or leave."""
    stopping, passing = sparse.diags_array(stops.astype(float)), sparse.diags_array(1.0 - stops)
    driving, routing = stopping @ turning, sparse.csr_array(turning.shape)
    for _ in range(len(stops)):
        routing += driving @ stopping
        driving = _without_shares_below(1e-4, driving @ passing @ turning)
        if not driving.nnz:
            break
    return _without_shares_below(LEAST_SHARE, routing)


def _without_shares_below(least: float, shares: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array(shares.multiply(shares >= least))
