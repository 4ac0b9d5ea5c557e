"""Signal groups: the links of one approach, or one crossing, that always show the same light."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count, product
from string import ascii_uppercase

from sumo_queue.report.movement_names import MovementNames
from sumo_queue.scenario.roads import Crossing, Lane, Link, Movement, Roads
from sumo_queue.studies.presentation import Unit


@dataclass(frozen=True)
class SignalGroup:
    #: A letter for vehicles, and P with a number for pedestrians.
    label: str
    name: str
    indices: tuple[int, ...]
    links: tuple[Link, ...] = ()
    crossing: Lane | None = None

    def light(self, state: str) -> str:
        return state[self.indices[0]]


class SignalGroups:
    """It sorts a network's links by signal once, so that a city's sheets take a time in proportion."""

    def __init__(self, roads: Roads, names: MovementNames, length: Unit) -> None:
        self._roads, self._names, self._length = roads, names, length
        self._links: dict[str, list[tuple[int, Link]]] = defaultdict(list)
        for link in roads.links:
            if link.signal and link.link_index is not None:
                self._links[link.signal].append((link.link_index, link))
        lanes = {lane.edge: lane for lane in roads.lanes.values() if not lane.for_vehicles}
        self._crossings: dict[str, list[tuple[int, Lane]]] = defaultdict(list)
        for crossing in dict.fromkeys(roads.crossings):
            self._crossings[crossing.signal].append((crossing.link_index, lanes[crossing.edge]))

    def of(self, signal: str, states: Sequence[str]) -> tuple[SignalGroup, ...]:
        """`states` are all that the signal shows."""
        lights, lanes = list(zip(*states, strict=True)), self._roads.lanes
        driven: dict[object, list[tuple[int, Link]]] = defaultdict(list)
        for index, link in sorted(self._links[signal], key=lambda pair: pair[0]):
            driven[lanes[link.from_lane].edge, lights[index]].append((index, link))
        walked: dict[tuple[Lane, object], list[int]] = defaultdict(list)
        for index, lane in sorted(self._crossings[signal], key=lambda pair: pair[0]):
            walked[lane, lights[index]].append(index)
        letters = chain.from_iterable(product(ascii_uppercase, repeat=size) for size in count(1))
        groups = []
        for members, label in zip(driven.values(), letters, strict=False):
            indices, links = zip(*members, strict=True)
            groups.append(SignalGroup("".join(label), self._movements(signal, links), indices, links))
        for number, ((lane, _), own) in enumerate(walked.items(), 1):
            length = f"{self._length.of(lane.length):.1f} {self._length.symbol}"
            side = self._roads.crossing_side(Crossing(signal, own[0], lane.length, lane.edge))
            name = f"crossing on the {side} side, {length}" if side else f"crossing, {length}"
            groups.append(SignalGroup(f"P{number}", name, tuple(own), crossing=lane))
        return tuple(groups)

    def _movements(self, signal: str, links: Sequence[Link]) -> str:
        lanes = self._roads.lanes
        found = (Movement(signal, lanes[k.from_lane].edge, lanes[k.to_lane].edge) for k in links)
        movements = sorted(set(found), key=lambda movement: (self._names.order(movement), movement))
        kinds = {lanes[link.from_lane].reserved_for for link in links}
        only = f" ({kinds.pop()})" if len(kinds) == 1 and "" not in kinds else ""
        return f"{self._names.approach(movements[0])}{only}: {', '.join(map(self._names.turn, movements))}"
