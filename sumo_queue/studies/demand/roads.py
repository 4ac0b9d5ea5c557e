"""The roads that lead into, out of and between the counted junctions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sumo_queue.sheets.counts import Match, Streets

Path = tuple[str, ...]
#: A trip starts at the first junction at least this many metres before its first counted turn, so that it
#: meets the queue from behind. On a road without junctions it starts after the second length.
_ROOM, _FARTHEST = 200.0, 600.0
#: Metres after a junction at which a vehicle leaves that the next junction did not count.
_DRIVEWAY = 25.0


@dataclass(frozen=True, eq=False)
class CountedRoads:
    streets: Streets
    matches: Sequence[Match]

    @cached_property
    def links(self) -> dict[tuple[str, str], Path]:
        """For an exit and an approach of the next counted junction straight ahead, the road between them."""
        approaches = {match.edges[0]: match.junction for match in self.matches}
        links = {}
        for exit_, junction in {match.edges[-1]: match.junction for match in self.matches}.items():
            road = self._road(exit_, upstream=False)
            for k, edge in enumerate(road):
                if approaches.get(edge, junction) != junction:
                    links[exit_, edge] = road[: k + 1]
        return links

    def lead_in(self, approach: str) -> Path:
        """The edges from where a trip starts, up to and with `approach`."""
        return self._cut(self._road(approach, upstream=True), _ROOM, upstream=True)[::-1]

    def lead_out(self, exit_: str) -> tuple[Path, float | None]:
        """The edges from `exit_` on to where a trip ends, and the place on the last, if not its end."""
        road = self._road(exit_, upstream=False)
        if self.streets.edges[road[-1]].stop in self._counted:
            # Further on, it would stand in the next junction's queue and make that longer than was counted.
            return (exit_,), min(_DRIVEWAY, self.streets.edges[exit_].length / 2)
        return self._cut(road, 0.0, upstream=False), None

    @cached_property
    def _counted(self) -> set[str]:
        return {node for match in self.matches for node in match.nodes}

    def _road(self, edge: str, *, upstream: bool) -> Path:
        """The same road from `edge` on, as far as the next counted junction."""
        road = []
        for part in self.streets.onward(edge, upstream=upstream):
            road.append(part)
            street = self.streets.edges[part]
            if (street.start if upstream else street.stop) in self._counted:
                break
        return tuple(road)

    def _cut(self, road: Path, least: float, *, upstream: bool) -> Path:
        metres, turns = 0.0, self.streets.turns.pred if upstream else self.streets.turns.succ
        for k, edge in enumerate(road):
            metres += self.streets.edges[edge].length
            at_junction = sum(not turn["u_turn"] for turn in turns[edge].values()) > 1
            if metres >= (least if at_junction else _FARTHEST):
                return road[: k + 1]
        return road
