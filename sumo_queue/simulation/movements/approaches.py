"""Cutting routes into approaches: the stretches of road whose delay is charged to the signal at their end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sumo_queue.scenario.net import read_roads
from sumo_queue.scenario.roads import Movement, Roads
from sumo_queue.simulation.folder import computed_once

#: Where a vehicle gives way further than this from a signal, in metres, the signal is not what holds it.
QUEUE_REACH = 200.0


class Leg(NamedTuple):
    """One edge of a route, with the junction before it. It ends at the edge's stop line."""

    length: float
    speed: float
    junction_length: float
    junction_speed: float
    #: A number for the edge if it has a single lane, so that nobody overtakes there. Otherwise -1.
    single_lane: int
    #: The position in `Approaches.movements` of the movement that this leg leads to, or -1.
    movement: int
    #: Metres from the leg's end to that movement's stop line.
    to_go: float
    #: Whether the leg ends at that stop line.
    last: bool


@dataclass(frozen=True)
class _Turn:
    length: float
    speed: float
    movement: int
    gives_way: bool


class Approaches:
    def __init__(self, roads: Roads, internal_lanes: bool = True) -> None:
        self.roads = roads
        lanes = {edge.id: edge.driven for edge in roads.edges.values() if edge.driven}
        self._edges = {
            edge: (own[0].length, max(lane.speed for lane in own), k if len(own) == 1 else -1)
            for k, (edge, own) in enumerate(lanes.items())
        }
        self.movements: list[Movement] = []
        self._turns: dict[tuple[str, str], _Turn] = {}
        for pair, turn in roads.turns.items():
            own = [roads.links[number] for number in turn.links]
            if signal := turn.signal:
                self.movements.append(Movement(signal, *pair))
            via = [roads.lanes[name] for name in own[-1].via if internal_lanes]
            self._turns[pair] = _Turn(
                length=sum(lane.length for lane in via),
                speed=min((lane.speed for lane in via), default=math.inf),
                movement=len(self.movements) - 1 if signal else -1,
                gives_way=all(link.state != "M" for link in own),
            )
        exits = {movement.exit for movement in self.movements}
        #: The lanes by which vehicles leave the signalised junctions.
        self.exit_lanes = [lane for edge, own in lanes.items() if edge in exits for lane in own]

    def legs(self, route: Sequence[str]) -> list[Leg]:
        """An approach reaches back to the last signal, a distant give-way line, or the route's start."""
        no_turn = _Turn(0.0, math.inf, -1, gives_way=True)
        legs, movement, to_go, after = [], -1, 0.0, no_turn
        for k in reversed(range(len(route))):
            if after.movement >= 0:
                movement, to_go = after.movement, 0.0
            elif after.gives_way and to_go > QUEUE_REACH:
                movement = -1
            before = self._turns.get((route[k - 1], route[k]), no_turn) if k else no_turn
            # A route may start on a footway, or on a district's connector that the network does not hold.
            length, speed, single_lane = self._edges.get(route[k], (0.0, 1.0, -1))
            last = after.movement >= 0
            legs.append(Leg(length, speed, before.length, before.speed, single_lane, movement, to_go, last))
            to_go, after = to_go + length + before.length, before
        return legs[::-1]


def read_approaches(networks: tuple[Path, ...], internal_lanes: bool) -> Approaches:
    """The first run reads the copy of the network, which is cheaper than being sent it with each run."""
    kept = networks[0].with_name("approaches")
    return computed_once(kept, lambda: Approaches(read_roads(*networks), internal_lanes))
