"""Find the turn pockets of a road network."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from sumo_queue.scenario.roads import Lane, Link, Roads


@dataclass(frozen=True)
class Pocket:
    """A lane for turning only, which opens from the lane `beside` it. Both ids are those at the stop line."""

    lane: str
    beside: str
    metres: float
    signalised: bool


def find_pockets(roads: Roads) -> list[Pocket]:
    """A turn lane that reaches back to a signal or to the network's edge is a whole lane, not a pocket."""
    layout = _Layout(roads)
    pockets: dict[frozenset[str], Pocket] = {}
    for lane, beside in layout.turn_lanes():
        if metres := layout.opening(lane, beside):
            signalised = any(link.signal for link in layout.leaving[lane.id])
            # At the stem of a T both lanes only turn, and they make one pocket.
            pockets.setdefault(
                frozenset((lane.id, beside.id)), Pocket(lane.id, beside.id, metres, signalised)
            )
    return list(pockets.values())


class _Layout:
    def __init__(self, roads: Roads) -> None:
        self.lanes = roads.lanes
        self.at = {
            (lane.edge, lane.index): lane
            for lane in roads.lanes.values()
            if lane.for_vehicles and not lane.internal
        }
        self.leaving: dict[str, list[Link]] = defaultdict(list)
        self.entering: dict[str, list[Link]] = defaultdict(list)
        for link in roads.links:
            start, end = self.lanes[link.from_lane], self.lanes[link.to_lane]
            if start.for_vehicles and end.for_vehicles:
                self.leaving[start.id].append(link)
                if link.direction not in "tT":
                    self.entering[end.edge].append(link)

    def turn_lanes(self) -> Iterator[tuple[Lane, Lane]]:
        """Each lane that only turns, with a neighbour that also leads somewhere else."""
        for (edge, index), lane in self.at.items():
            directions = {link.direction for link in self.leaving[lane.id]}
            if not directions - set("tT") or "s" in directions:
                continue
            # The lane towards the road's middle comes first: the one at the kerb may be for bicycles.
            neighbours = [self.at[edge, k] for k in (index + 1, index - 1) if (edge, k) in self.at]
            others = [other for other in neighbours if self._targets(other) - self._targets(lane)]
            if others:
                yield (
                    lane,
                    max(others, key=lambda other: any(k.direction == "s" for k in self.leaving[other.id])),
                )

    def opening(self, lane: Lane, beside: Lane) -> float | None:
        """Metres from the stop line back to where the two lanes part, if they do."""
        metres, seen = 0.0, set()
        while lane.id not in seen:
            seen.add(lane.id)
            metres += lane.length
            links = self.entering[lane.edge]
            if len({self.lanes[link.from_lane].edge for link in links}) > 1:
                links = [link for link in links if link.direction == "s"]
            if not links or any(link.signal for link in links):
                return None
            to_lane = {link.from_lane: link for link in links if link.to_lane == lane.id}
            to_beside = [link.from_lane for link in links if link.to_lane == beside.id]
            own = [link for start, link in to_lane.items() if start not in to_beside]
            if not own or not to_beside:
                return metres if to_lane or to_beside else None
            metres += sum(self.lanes[via].length for via in own[0].via)
            lane = self.lanes[own[0].from_lane]
            beside = min((self.lanes[start] for start in to_beside), key=lambda k: abs(k.index - lane.index))
        return None

    def _targets(self, lane: Lane) -> set[str]:
        return {self.lanes[link.to_lane].edge for link in self.leaving[lane.id] if link.direction not in "tT"}
