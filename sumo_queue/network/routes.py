"""The routes that drivers would take on empty roads.

SUMO routes a <trip> as it departs, by the travel times of that moment. Drivers therefore go round a turn that
gets too little green, and the run shows no more demand for it than it can serve.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import pairwise

from sumo_queue.network.demand import Route
from sumo_queue.network.lane_use import links_between
from sumo_queue.scenario.roads import Roads


def free_flow_routes(
    roads: Roads, routes: Iterable[Route], routed_trips: Collection[tuple[str, str]]
) -> dict[Route, Route]:
    """For each route that SUMO chose, the quickest at the speed limits among those with the same ends.

    `routed_trips` holds the first and last edges of the trips that SUMO routes. Only routes that some vehicle
    took are compared, so the result needs no lane or turn that is closed to traffic.
    """
    seconds = {
        pair: min(_driving_time(roads, (*roads.links[n].via, roads.links[n].to_lane)) for n in links)
        for pair, links in links_between(roads).items()
    }
    chosen = [route for route in routes if route and (route[0], route[-1]) in routed_trips]
    chosen.sort(key=lambda route: sum(seconds.get(pair, float("inf")) for pair in pairwise(route)))
    quickest: dict[tuple[str, str], Route] = {}
    return {route: quickest.setdefault((route[0], route[-1]), route) for route in chosen}


def _driving_time(roads: Roads, lanes: Iterable[str]) -> float:
    return sum(roads.lanes[lane].length / max(roads.lanes[lane].speed, 0.1) for lane in lanes)
