"""What to call signals, roads and movements. An id shows only where nothing else tells two apart."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import islice
from statistics import fmean
from typing import TYPE_CHECKING

from sumo_queue.network.lane_use import links_between
from sumo_queue.report.text import shorten
from sumo_queue.scenario.roads import compass_point
from sumo_queue.signals.schedule import period_label

if TYPE_CHECKING:
    from sumo_queue.network.movements import Period
    from sumo_queue.scenario.roads import Roads
    from sumo_queue.simulation.movements.records import SignalMovement

#: SUMO's letters, from left to right. T is the U-turn of left-hand traffic.
TURNS = {
    "t": "U-turn",
    "l": "left",
    "L": "slight left",
    "s": "through",
    "R": "slight right",
    "r": "right",
    "T": "U-turn",
}
#: The characters of a name that a sentence or a table has room for.
LONGEST_NAME = 48
#: How many edges in a row are followed to find the signal that a road leads to or comes from.
_REACH = 12
#: Metres. Signals that lie abreast within this, as in a grid, are listed by their ids.
_ABREAST = 20
_FOUR_POINTS = ("east", "north", "west", "south")
_EIGHT_POINTS = ("east", "northeast", "north", "northwest", "west", "southwest", "south", "southeast")


class MovementNames:
    def __init__(self, roads: Roads) -> None:
        self._roads = roads
        self._lanes = {lane.edge: lane for lane in roads.lanes.values() if lane.for_vehicles}
        self._letters = {
            pair: roads.links[links[0]].direction for pair, links in links_between(roads).items()
        }
        self._alike = Counter((edge, letter) for (edge, _), letter in self._letters.items())
        #: By edge, the signal at its end and the one at its start; and by signal, its approaches.
        self._ends: dict[str, str] = {}
        self._starts: dict[str, str] = {}
        self._approaches: dict[str, list[str]] = defaultdict(list)
        for link in roads.links:
            if link.signal:
                self._ends[roads.lanes[link.from_lane].edge] = link.signal
                self._starts[roads.lanes[link.to_lane].edge] = link.signal
        for edge, signal in self._ends.items():
            self._approaches[signal].append(edge)

    def street(self, edge: str) -> str:
        """An edge with no name has that of the stretch of road that it is part of, as a turn bay has."""
        return self._streets.get(edge, "")

    def heading(self, edge: str) -> str:
        """As in "eastbound", at the edge's end. Two approaches of one street and heading get finer points."""
        others = self._approaches[self._ends[edge]] if edge in self._ends else ()
        alike = [
            e for e in others if (self.street(e), self._bound(e)) == (self.street(edge), self._bound(edge))
        ]
        return self._bound(edge, _EIGHT_POINTS if len(alike) > 1 else _FOUR_POINTS)

    def streets(self, signal: str) -> list[str]:
        """Those that lead to it: first the one with the most signals, and of two such the wider."""
        edges = sorted(self._approaches.get(signal, ()), key=lambda edge: -self._lanes[edge].index)
        streets = dict.fromkeys(filter(None, map(self.street, edges)))
        return sorted(streets, key=lambda street: -self._signals_on[street])

    def signal(self, signal: str) -> str:
        """The name that it was given, or as in "High Street & Mill Lane", or else "Signal 12"."""
        return self._signals.get(signal) or f"Signal {shorten(signal, LONGEST_NAME)}"

    def signal_with_id(self, signal: str) -> str:
        """For a heading, from which the reader must be able to find the signal in SUMO's files."""
        name, suffix = self.signal(signal), _id_suffix(signal)
        return name if signal not in self._signals or name.endswith(suffix) else name + suffix

    def place(self, signal: str, edge: str = "") -> str:
        """The signal within a sentence. To a driver on an edge of High Street it is just "Mill Lane"."""
        own, streets = self.street(edge), self.streets(signal)
        if own not in streets or signal in self._roads.signal_names:
            return self._signals.get(signal) or f"signal {shorten(signal, LONGEST_NAME)}"
        if self.signal(signal) != _joined(streets):
            return f"signal {shorten(signal, LONGEST_NAME)}"
        return shorten(next(street for street in streets if street != own), LONGEST_NAME)

    def at(self, signal: str, edge: str = "") -> str:
        return f"at {self.place(signal, edge)}"

    def approach(self, movement: SignalMovement) -> str:
        return self.leg(movement.approach)

    def leg(self, edge: str) -> str:
        """An edge that ends at a signal, as in "High Street northbound", or only "northbound"."""
        return self._legs[edge]

    def turn(self, movement: SignalMovement) -> str:
        """With the road that it leads to, where an approach has two such turns."""
        letter = self._letters[movement.approach, movement.exit]
        turn = TURNS.get(letter, "through")
        return f"{turn} to {movement.exit}" if self._alike[movement.approach, letter] > 1 else turn

    def movement(self, movement: SignalMovement) -> str:
        """As in "High Street northbound left at Mill Lane"."""
        place = self.at(movement.signal, movement.approach)
        return f"{self.approach(movement)} {self.turn(movement)} {place}"

    def road(self, edge: str) -> str:
        """As in "High Street northbound, at Mill Lane"; further back, "towards" it; beyond, "from" it."""
        if edge in self._ends:
            return f"{self._approach(edge)}, {self.at(self._ends[edge], edge)}"
        for word, signals, onward in (
            ("towards", self._ends, self._after),
            ("from", self._starts, self._before),
        ):
            for ahead in islice(_along(edge, onward), _REACH):
                if ahead in signals:
                    return f"{self._approach(edge)}, {word} {self.place(signals[ahead], edge)}"
        return self._approach(edge)

    def main_street(self) -> str:
        """The one with the most signals, if any has a name."""
        return max(sorted(filter(None, self._signals_on)), key=self._signals_on.__getitem__, default="")

    def order(self, movement: SignalMovement) -> tuple[str, str, str, int]:
        letter = self._letters[movement.approach, movement.exit]
        return movement.signal, self.street(movement.approach), movement.approach, "".join(TURNS).find(letter)

    def reading_order(self, movement: SignalMovement) -> tuple[int, str, int]:
        """A junction's movements as engineers list them: eastbound, westbound, northbound, southbound."""
        heading = ("eastbound", "westbound", "northbound", "southbound").index(self._bound(movement.approach))
        return heading, *self.order(movement)[2:]

    @cached_property
    def places(self) -> dict[str, int]:
        """Each signal's place along the network's longer side: from the west, or from the north."""
        east, south = {}, {}
        for signal, edges in self._approaches.items():
            xs, ys = zip(*(self._lanes[edge].shape[-1] for edge in edges), strict=True)
            east[signal], south[signal] = fmean(xs), -fmean(ys)
        along = max(
            east, south, key=lambda axis: max(axis.values(), default=0) - min(axis.values(), default=0)
        )
        order = sorted(along, key=lambda signal: (round(along[signal] / _ABREAST), signal))
        return {signal: place for place, signal in enumerate(order)}

    def _approach(self, edge: str) -> str:
        return f"{shorten(self.street(edge), LONGEST_NAME)} {self.heading(edge)}".lstrip()

    def _bound(self, edge: str, points: tuple[str, ...] = _FOUR_POINTS) -> str:
        return f"{points[compass_point(self._lanes[edge].shape, len(points))]}bound"

    @cached_property
    def _signals_on(self) -> Counter[str]:
        return Counter(street for street, _ in {(self.street(e), signal) for e, signal in self._ends.items()})

    @cached_property
    def _legs(self) -> dict[str, str]:
        names = {edge: self._approach(edge) for edge in self._ends}
        namesakes = Counter((self._ends[edge], name) for edge, name in names.items())
        return {
            edge: f"{name} ({shorten(edge)})" if namesakes[self._ends[edge], name] > 1 else name
            for edge, name in names.items()
        }

    @cached_property
    def _signals(self) -> dict[str, str]:
        """Of the signals that have a name or a named street. One street alone does not say where it is."""
        found = {signal: _joined(self.streets(signal)) for signal in self._approaches if self.streets(signal)}
        vague = {signal for signal in found if len(self.streets(signal)) == 1}
        given = {signal: shorten(name, 2 * LONGEST_NAME) for signal, name in self._roads.signal_names.items()}
        found |= given
        namesakes = Counter(found.values())
        return {
            signal: name + _id_suffix(signal) if namesakes[name] > 1 or signal in vague - set(given) else name
            for signal, name in found.items()
        }

    @cached_property
    def _after(self) -> dict[str, str]:
        """By edge, the one that follows it: straight on, or the only way."""
        ways: dict[str, list[str]] = defaultdict(list)
        for (edge, onward), letter in self._letters.items():
            if letter not in "tT":
                ways[edge].append(onward)
        straight = {edge: onward for (edge, onward), letter in self._letters.items() if letter == "s"}
        return straight | {edge: onward[0] for edge, onward in ways.items() if len(onward) == 1}

    @cached_property
    def _before(self) -> dict[str, str]:
        by_straightness = sorted(self._after.items(), key=lambda pair: self._letters[pair] == "s")
        return {onward: edge for edge, onward in by_straightness}

    @cached_property
    def _streets(self) -> dict[str, str]:
        names = {edge: lane.name for edge, lane in self._lanes.items() if lane.name}
        pairs = [pair for pair, letter in self._letters.items() if letter not in "tT"]
        leaving, entering = Counter(edge for edge, _ in pairs), Counter(onward for _, onward in pairs)
        joins = [(edge, onward) for edge, onward in pairs if leaving[edge] == entering[onward] == 1]
        for onward in (dict(joins), {b: a for a, b in joins}):
            for edge, name in list(names.items()):
                while edge in onward and onward[edge] not in names:
                    edge = onward[edge]
                    names[edge] = name
        return names


def period_name(period: Period) -> str:
    return period_label(period.begin, period.end)


def _along(edge: str, onward: Mapping[str, str]) -> Iterator[str]:
    yield edge
    while edge in onward:
        edge = onward[edge]
        yield edge


def _joined(streets: list[str]) -> str:
    return " & ".join(shorten(street, LONGEST_NAME) for street in streets[:2])


def _id_suffix(signal: str) -> str:
    return f" (signal {shorten(signal, LONGEST_NAME)})"
