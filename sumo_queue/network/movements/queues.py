"""Each cycle's back of queue, and the room that there is for it."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from sumo_queue.network.timing import Floats
from sumo_queue.scenario.roads import Link, Roads

#: A vehicle that stands this many metres behind the rest has stopped for some other reason.
WIDEST_GAP = 50.0
#: A turn lane shorter than this, in metres, holds no car. It only shapes the junction.
SHORTEST_TURN_LANE = 5.0


def back_of_queue(cycle_ends: Floats, stops: NDArray[np.float32], own: NDArray[np.bool_]) -> Floats:
    """How far from the stop line the last vehicle stopped in each cycle, in metres.

    `stops` has the start, end and reach of all the stops on an approach. Those marked `own` are in the
    movement's lanes. The others only show that the queue is unbroken, as when it blocks a turn lane.
    """
    cycles = len(cycle_ends) - 1
    first, last = (np.searchsorted(cycle_ends, times, "right") - 1 for times in stops[:2])
    # The first vehicle of a queue can stop a moment before the green ends, but it waits in the next cycle.
    first, last = np.maximum(np.minimum(first + 1, last), 0), np.minimum(last, cycles - 1)
    spans = np.maximum(last - first + 1, 0)
    rows = np.repeat(np.arange(len(spans)), spans)
    cycle = first[rows] + np.arange(len(rows)) - (np.cumsum(spans) - spans)[rows]
    order = np.lexsort((stops[2][rows], cycle))
    cycle, reach, own = cycle[order], stops[2][rows[order]].astype(float), own[rows[order]]
    ahead = np.where(np.diff(cycle, prepend=-1) == 0, np.roll(reach, 1), 0.0)
    broken_at, back = np.full(cycles, np.inf), np.zeros(cycles)
    np.minimum.at(broken_at, cycle, np.where(reach - ahead > WIDEST_GAP, reach, np.inf))
    np.maximum.at(back, cycle, reach * (own & (reach < broken_at[cycle])))
    return back


class Storage:
    """The metres behind a stop line: to the start of a turn lane, the last signal, or the road's start."""

    def __init__(self, roads: Roads) -> None:
        self._lanes = roads.lanes
        self._into: dict[str, list[Link]] = defaultdict(list)
        self._out: dict[str, list[Link]] = defaultdict(list)
        for link in roads.links:
            self._into[link.to_lane].append(link)
            self._out[link.from_lane].append(link)

    def behind(self, lane: str) -> float:
        only_turns = all(link.direction != "s" for link in self._out[lane])
        length, passed = self._lanes[lane].length, {lane}
        while (link := self._feeder(lane)) and link.from_lane not in passed:
            edge = self._lanes[lane].edge
            forks = sum(self._lanes[other.to_lane].edge == edge for other in self._out[link.from_lane]) > 1
            if only_turns and forks and length >= SHORTEST_TURN_LANE:
                break
            lane = link.from_lane
            passed.add(lane)
            length += sum(self._lanes[part].length for part in (lane, *link.via))
        return length

    def _feeder(self, lane: str) -> Link | None:
        """The link by which the road itself goes on into a lane."""
        links = [link for link in self._into[lane] if link.direction != "t"]
        if any(link.signal for link in links):
            return None
        return max(links, key=lambda link: (link.direction == "s", link.state == "M"), default=None)
