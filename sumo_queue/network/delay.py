"""Where the vehicles of a SUMO run entered, and where they lost their time."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from sumo_queue.network.timing import Floats, Ints
from sumo_queue.scenario.roads import Roads
from sumo_queue.simulation.runs import Traffic, Trips


def edge_delays(roads: Roads, traffic: Traffic) -> dict[str, float]:
    """Vehicle-seconds lost on each edge, in the junction at its end, and waiting to enter it.

    Without the wait, a side road that is starved of green would look no worse than a full one.
    """
    edge_of = {lane.id: lane.edge for lane in roads.lanes.values() if not lane.internal}
    edge_of |= {
        via: edge_of[link.from_lane] for link in roads.links if link.from_lane in edge_of for via in link.via
    }
    lost = defaultdict(float, _by_first_edge(traffic, traffic.entry_wait))
    for lane, seconds in zip(traffic.lanes, traffic.time_loss.tolist(), strict=True):
        if lane in edge_of:
            lost[edge_of[lane]] += seconds
    return dict(lost)


def edge_entries(traffic: Traffic) -> dict[str, float]:
    """The trips that were due to start on each edge."""
    return _by_first_edge(traffic, np.ones(len(traffic.route)))


def routed_rows(trips: Trips, traffic: Traffic) -> Ints:
    """The trips that the traffic lists, in the same order. It leaves out those that never got a route."""
    rows = enumerate(zip(trips.due.tolist(), trips.entry_wait.tolist(), strict=True))
    listed = zip(traffic.due.tolist(), traffic.entry_wait.tolist(), strict=True)
    return np.array([next(row for row, trip in rows if trip == one) for one in listed], dtype=np.int64)


def _by_first_edge(traffic: Traffic, by_vehicle: Floats) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    by_route = np.bincount(traffic.route, by_vehicle, len(traffic.routes))
    for route, total in zip(traffic.routes, by_route.tolist(), strict=True):
        if route:
            totals[route[0]] += total
    return dict(totals)
