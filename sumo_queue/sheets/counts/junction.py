"""The arms of a counted junction, the ways across it, and names given to them by bearing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

from sumo_queue.sheets.counts.streets import Streets, angle

#: Degrees by which the best match must beat the next, for each name that the two give differently.
_MARGIN = 25.0
#: A way across that turns by more degrees than this is a U-turn.
_U_TURN = 160.0
#: Metres from a junction within which a slip road leaves and joins, and its greatest length.
_SLIP = 120.0


@dataclass(frozen=True, eq=False)
class Junction:
    """One of the network's junctions, or several that one count treats as one."""

    streets: Streets
    nodes: frozenset[str]

    @cached_property
    def approaches(self) -> dict[str, float]:
        """The edges that lead in, with their bearings."""
        return self._arms(arriving=True)

    @cached_property
    def exits(self) -> dict[str, float]:
        return self._arms(arriving=False)

    def path(self, approach: str, exit_: str) -> tuple[str, ...] | None:
        """The edges from an approach to an exit, across the junction or by a slip road around it."""
        if across := self._shortest(approach, exit_, self._inside | {approach, exit_}):
            return across
        return None if self.turn(approach, exit_) == 180 else self._slip_road(approach, exit_)

    def turn(self, approach: str, exit_: str) -> float:
        """Degrees to the right. Every U-turn is 180, on whichever side the traffic drives."""
        degrees = angle(self.approaches[approach], self.exits[exit_])
        direct = self.streets.turns.get_edge_data(approach, exit_, {})
        return 180.0 if direct.get("u_turn") or abs(degrees) > _U_TURN else degrees

    @cached_property
    def _inside(self) -> set[str]:
        return {edge.id for edge in self.streets.edges.values() if {edge.start, edge.stop} <= self.nodes}

    def _arms(self, *, arriving: bool) -> dict[str, float]:
        return {
            edge.id: self.streets.bearing(edge.id, arriving=arriving)
            for edge in self.streets.edges.values()
            if (edge.stop in self.nodes, edge.start in self.nodes) == (arriving, not arriving)
        }

    def _shortest(self, start: str, stop: str, among: set[str]) -> tuple[str, ...] | None:
        try:
            return tuple(nx.shortest_path(self.streets.turns.subgraph(among), start, stop, weight="length"))
        except nx.NetworkXNoPath:
            return None

    def _slip_road(self, approach: str, exit_: str) -> tuple[str, ...] | None:
        edges = self.streets.edges
        before, after = self._near(approach, upstream=True), self._near(exit_, upstream=False)

        def metres(source: str, target: str, turn: Mapping[str, object]) -> float | None:
            """The length of the slip road itself. None bars a turn."""
            if turn["u_turn"] or edges[target].stop in self.nodes:
                return None
            return 0.0 if source in before else edges[source].length

        if not before:
            return None
        _, ways = nx.multi_source_dijkstra(self.streets.turns, before, cutoff=_SLIP, weight=metres)
        return next((tuple(ways[edge]) for edge in after if edge in ways), None)

    def _near(self, edge: str, *, upstream: bool) -> list[str]:
        """The edges that carry `edge` on, and begin within a slip road's reach."""
        road, metres = [], 0.0
        for part in self.streets.onward(edge, upstream=upstream):
            if metres > _SLIP:
                break
            road.append(part)
            metres += self.streets.edges[part].length
        return road[1:]


def by_bearing(
    names: Mapping[str, float], edges: Mapping[str, float], most: float
) -> tuple[dict[str, str], bool]:
    """Each name's edge, by the least sum of angles between them, and whether that match is clear.

    A name gets no edge that is more than `most` degrees off.
    """
    labels, ids = list(names), list(edges)
    off = np.array([[abs(angle(names[a], edges[b])) for b in ids] for a in labels]).reshape(
        len(labels), len(ids)
    )
    barred = 1e6

    def best(costs: np.ndarray) -> tuple[set[tuple[int, int]], float]:
        pairs = {
            (int(a), int(b))
            for a, b in zip(*linear_sum_assignment(costs), strict=True)
            if costs[a, b] < barred
        }
        return pairs, sum(costs[pair] for pair in pairs)

    off[off > most] = barred
    pairs, cost = best(off)
    clear = True
    for pair in pairs:
        without = off.copy()
        without[pair] = barred
        others, other_cost = best(without)
        clear &= len(others) < len(pairs) or other_cost - cost >= _MARGIN * len(others - pairs)
    return {labels[a]: ids[b] for a, b in sorted(pairs)}, bool(clear)
