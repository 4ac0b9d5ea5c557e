"""SUMO's delay, edge by edge, in the form that the cyclic model predicts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sumo_queue.network.timing import Floats
from sumo_queue.scenario.roads import Roads
from sumo_queue.simulation.runs import Run


def edge_delays(roads: Roads, run: Run, edges: Sequence[str]) -> Floats:
    """Vehicle-seconds lost on each edge, in the junction at its end, and waiting to enter it."""
    traffic = run.traffic
    assert traffic is not None, "only a measured run tells about edges"
    approach = {via: link.from_lane for link in roads.links for via in link.via}
    lost: dict[str, float] = defaultdict(float)
    for lane, seconds in zip(traffic.lanes, traffic.time_loss.tolist(), strict=True):
        if lane in roads.lanes:
            lost[roads.lanes[approach.get(lane, lane)].edge] += seconds
    waits = np.bincount(traffic.route, traffic.entry_wait, len(traffic.routes))
    for route, seconds in zip(traffic.routes, waits.tolist(), strict=True):
        if route:
            lost[route[0]] += seconds
    return np.array([lost[edge] for edge in edges])
