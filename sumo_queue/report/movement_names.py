"""What to call a signal's approaches and movements."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING

from sumo_queue.network.lane_use import links_between
from sumo_queue.report.text import shorten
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
_BOUND = ("eastbound", "northbound", "westbound", "southbound")


class MovementNames:
    def __init__(self, roads: Roads) -> None:
        self._lanes = {lane.edge: lane for lane in roads.lanes.values() if lane.for_vehicles}
        self._letters = {
            pair: roads.links[links[0]].direction for pair, links in links_between(roads).items()
        }
        self._alike = Counter((edge, letter) for (edge, _), letter in self._letters.items())
        approaches = {(link.signal, roads.lanes[link.from_lane].edge) for link in roads.links if link.signal}
        self._namesakes = Counter(
            (signal, self.street(edge), self._bound(edge)) for signal, edge in approaches
        )

    def street(self, edge: str) -> str:
        return self._lanes[edge].name

    def approach(self, movement: SignalMovement) -> str:
        """As in "High Street northbound". The edge's id stands in for a name, or tells two apart."""
        edge = movement.approach
        street, bound = self.street(edge), self._bound(edge)
        name = f"{shorten(street, 48)} {bound}" if street else f"edge {shorten(edge)} {bound}"
        return (
            f"{name} ({shorten(edge)})"
            if street and self._namesakes[movement.signal, street, bound] > 1
            else name
        )

    def turn(self, movement: SignalMovement) -> str:
        """With the road that it leads to, where an approach has two such turns."""
        letter = self._letters[movement.approach, movement.exit]
        turn = TURNS.get(letter, "through")
        return f"{turn} to {movement.exit}" if self._alike[movement.approach, letter] > 1 else turn

    def order(self, movement: SignalMovement) -> tuple[str, str, str, int]:
        letter = self._letters[movement.approach, movement.exit]
        return movement.signal, self.street(movement.approach), movement.approach, "".join(TURNS).find(letter)

    def _bound(self, edge: str) -> str:
        shape = self._lanes[edge].shape
        (x0, y0), (x1, y1) = shape[max(len(shape) - 2, 0)], shape[-1]
        return _BOUND[round(math.atan2(y1 - y0, x1 - x0) / (math.pi / 2)) % 4]


def period_name(period: Period) -> str:
    return period_label(period.begin, period.end)
