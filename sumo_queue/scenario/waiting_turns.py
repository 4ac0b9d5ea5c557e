"""Permitted turns that can lock a large junction, because they wait inside it.

A turner waits for a gap part of the way across. Where that place is so deep that a second vehicle follows it
in, a through vehicle from the same lane ends up standing in the junction, and is still there when the green
ends. If the cross street's turners now drive to their own waiting place, they stand in its way. They wait for
their oncoming traffic, which waits for the through vehicle, and nobody moves again.

A protected green after the permitted one empties the junction. Without it, the cross street's turners have to
stay behind their stop line until those inside have left. An all-red of the same length stops everybody, costs
more delay, and lets the lock form as soon as it ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, product
from math import ceil

from sumo_queue.scenario.roads import Link, Roads

#: Metres: a waiting place that holds two cars, and the room that a queued car takes.
TWO_CARS = 12.0
CAR_SPACING = 7.5
#: The seconds between vehicles that move off from a queue.
HEADWAY = 2.0
#: Vehicles an hour: one in a short cycle. With fewer, two turners are seldom left as a green ends.
STRANDING_VOLUME = 80.0

Point = tuple[float, float]


def blocking_turns(roads: Roads, links: Sequence[Link]) -> dict[tuple[int, int], float]:
    """For one signal's links: by a turn that strands through vehicles and a turn that can then block their
    way, the seconds that the first one's queue needs to leave the junction.
    """
    waiting = [link for link in links if len(link.via) > 1]
    found: dict[tuple[int, int], float] = {}
    for turn in waiting:
        depth, edge = roads.lanes[turn.via[0]].length, roads.lanes[turn.from_lane].edge
        through = [one for one in links if one.direction == "s" and roads.lanes[one.from_lane].edge == edge]
        if depth < TWO_CARS or all(one.from_lane != turn.from_lane for one in through):
            continue
        paths = [roads.lanes[lane].shape for one in through for lane in one.via]
        for other in waiting:
            place = roads.lanes[other.via[0]].shape
            if roads.lanes[other.from_lane].edge != edge and any(_cross(place, path) for path in paths):
                pair = turn.link_index or 0, other.link_index or 0
                found[pair] = max(HEADWAY * ceil(depth / CAR_SPACING), found.get(pair, 0.0))
    return found


def _cross(one: Sequence[Point], other: Sequence[Point]) -> bool:
    def side(a: Point, b: Point, point: Point) -> bool:
        return (b[0] - a[0]) * (point[1] - a[1]) > (b[1] - a[1]) * (point[0] - a[0])

    return any(
        side(a, b, c) != side(a, b, d) and side(c, d, a) != side(c, d, b)
        for (a, b), (c, d) in product(pairwise(one), pairwise(other))
    )
