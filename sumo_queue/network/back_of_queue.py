"""Each cycle's back of queue, and the room that there is for it."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from sumo_queue.network.approaches import LONGEST_APPROACH
from sumo_queue.network.timing import Floats
from sumo_queue.scenario.roads import Link, Roads

#: A vehicle that stands this many metres behind the rest has stopped for some other reason.
WIDEST_GAP = 50.0
#: A turn lane shorter than this, in metres, holds no car. It only shapes the junction.
SHORTEST_TURN_LANE = 5.0


def back_of_queue(
    cycle_ends: Floats, stops: NDArray[np.floating], own: NDArray[np.bool_], storage: float, spacing: float
) -> Floats:
    """How far a movement's own queue reached from the stop line in each cycle, in metres.

    `stops` has the start, end, reach and vehicle of all the stops on an approach. Those marked `own` are by
    the vehicles of the movement's lanes. The others only show that the queue is unbroken.

    Beyond its `storage`, or behind a stretch of other traffic, a vehicle stands in another movement's queue.
    It then adds only the `spacing` that it would take in its own, as in a bay that is long enough.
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
    joined = own & (reach < _first_gap(cycle, reach, cycles)[cycle])
    cycle, reach, vehicle = cycle[joined], reach[joined], stops[3][rows[order]][joined]
    in_own_lanes = (reach < _first_gap(cycle, reach, cycles)[cycle]) & (reach <= storage)
    # A vehicle that creeps up stops several times in a cycle, and counts where it was furthest back.
    keys = vehicle.astype(np.int64) * cycles + cycle
    once = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    cycle, reach, in_own_lanes = cycle[once], reach[once], in_own_lanes[once]
    back, furthest = np.zeros(cycles), np.zeros(cycles)
    np.maximum.at(back, cycle, reach * in_own_lanes)
    np.maximum.at(furthest, cycle, reach)
    return np.minimum(back + spacing * np.bincount(cycle, ~in_own_lanes, cycles), furthest)


def _first_gap(cycle: NDArray[np.int64], reach: Floats, cycles: int) -> Floats:
    """In each cycle, the reach of the first stop that is well behind the one ahead. Stops come in order."""
    ahead = np.where(np.diff(cycle, prepend=-1) == 0, np.roll(reach, 1), 0.0)
    found = np.full(cycles, np.inf)
    np.minimum.at(found, cycle, np.where(reach - ahead > WIDEST_GAP, reach, np.inf))
    return found


class Storage:
    """The metres behind a stop line: to the start of a turn lane, the last signal, or the road's start."""

    def __init__(self, roads: Roads) -> None:
        self._lanes = roads.lanes
        self._into: dict[str, list[Link]] = defaultdict(list)
        self._out: dict[str, list[Link]] = defaultdict(list)
        self._on_edge: dict[str, list[str]] = defaultdict(list)
        for lane in roads.lanes.values():
            if lane.for_vehicles and not lane.reserved_for:
                self._on_edge[lane.edge].append(lane.id)
        for link in roads.links:
            self._into[link.to_lane].append(link)
            self._out[link.from_lane].append(link)

    def behind(self, lane: str) -> float:
        only_turns, signal = self._only_turns(lane), self._signal_ahead(lane)
        length, passed = self._lanes[lane].length, {lane}
        while (link := self._feeder(lane)) and link.from_lane not in passed:
            if only_turns and length >= SHORTEST_TURN_LANE and self._opens_bay(link, signal):
                break
            lane = link.from_lane
            passed.add(lane)
            length += sum(self._lanes[part].length for part in (lane, *link.via))
        return length

    def _opens_bay(self, link: Link, signal: str | None) -> bool:
        """Whether a turn lane starts with this link: as a fork, or as the lane that the road gains here.

        SUMO's guessed connections may lead a whole lane into a bay, and fork a through lane beside it.
        """
        if self._forks(link, signal):
            return True
        before, after = (self._on_edge[self._lanes[lane].edge] for lane in (link.from_lane, link.to_lane))
        feeders = (self._feeder(lane) for lane in after if lane != link.to_lane and self._only_turns(lane))
        other_bays = sum(feeder is None or self._forks(feeder, signal) for feeder in feeders)
        return len(after) - len(before) > other_bays

    def _forks(self, link: Link, signal: str | None) -> bool:
        """Whether the link's lane has another way to the signal, on the same edge or on one beside it."""
        others = (
            other for other in self._out[link.from_lane] if other != link and other.direction not in "tT"
        )
        return any(self._signal_ahead(other.to_lane) == signal for other in others)

    def _stop_line(self, lane: str) -> list[Link]:
        """The links at the signal that a lane's own road leads to."""
        for _ in range(LONGEST_APPROACH):
            links = self._out[lane]
            onward = [link for link in links if link.direction == "s" or len(links) == 1]
            if any(link.signal for link in links) or not onward:
                break
            lane = onward[0].to_lane
        return [link for link in self._out[lane] if link.signal]

    def _signal_ahead(self, lane: str) -> str | None:
        return next((link.signal for link in self._stop_line(lane)), None)

    def _only_turns(self, lane: str) -> bool:
        return all(link.direction != "s" for link in self._stop_line(lane))

    def _feeder(self, lane: str) -> Link | None:
        """The link by which the road itself goes on into a lane."""
        links = [link for link in self._into[lane] if link.direction not in "tT"]
        if any(link.signal for link in links):
            return None
        return max(links, key=lambda link: (link.direction == "s", link.state == "M"), default=None)
