"""The roads that lead into, out of and between the counted junctions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from sumo_queue.scenario.roads import Kerb, Roads
from sumo_queue.sheets.counts import Match

Path = tuple[str, ...]
#: A trip starts at the first junction at least this many metres before its first counted turn, so that it
#: meets the queue from behind. On a road without junctions it starts after the second length.
_ROOM, _FARTHEST = 200.0, 600.0
#: Metres after a junction at which a vehicle leaves that the next junction did not count.
_DRIVEWAY = 25.0


@dataclass(frozen=True, eq=False)
class CountedRoads:
    roads: Roads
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
        if self.roads.edges[road[-1]].stop in self._counted:
            # Further on, it would stand in the next junction's queue and make that longer than was counted.
            return (exit_,), min(_DRIVEWAY, self.roads.edges[exit_].length / 2)
        return self._cut(road, 0.0, upstream=False), None

    @cached_property
    def _counted(self) -> set[str]:
        return {node for match in self.matches for node in match.nodes}

    def _road(self, edge: str, *, upstream: bool) -> Path:
        """The same road from `edge` on, as far as the next counted junction."""
        road = []
        for part in self.roads.onward(edge, upstream=upstream):
            road.append(part)
            street = self.roads.edges[part]
            if (street.start if upstream else street.stop) in self._counted:
                break
        return tuple(road)

    def _cut(self, road: Path, least: float, *, upstream: bool) -> Path:
        metres, turns = 0.0, self.roads.car_graph.pred if upstream else self.roads.car_graph.succ
        for k, edge in enumerate(road):
            metres += self.roads.edges[edge].length
            at_junction = sum(not arc["turn"].is_u_turn for arc in turns[edge].values()) > 1
            if metres >= (least if at_junction else _FARTHEST):
                return road[: k + 1]
        return road


def crossing_kerbs(roads: Roads) -> Iterator[tuple[str, tuple[Kerb, Kerb]]]:
    """Each approach with a crossing just ahead, and the pavement nearest to each end of that crossing."""
    footways = nx.Graph(list(roads.footways))
    for crossing, over in roads.crossed.items():
        if crossing not in footways:
            continue
        kerbs = []
        for corner in footways[crossing]:
            # From a traffic island, the pavement is over the next crossing.
            beyond = nx.restricted_view(footways, [crossing], [])
            steps = nx.single_source_shortest_path_length(beyond, corner, cutoff=3)
            near = [(steps[end], end[0] not in over, end) for end in steps if isinstance(end, tuple)]
            kerbs += [min(near)[2]] if near else []
        if len(set(kerbs)) == 2:
            driven = (roads.edges[edge] for edge in over if edge in roads.car_graph)
            yield from ((e.id, (kerbs[0], kerbs[1])) for e in driven if crossing.startswith(f":{e.stop}_"))
