"""A network's junctions and the roads that cars may use, with their bearings and names."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import networkx as nx

from sumo_queue.errors import InputError
from sumo_queue.scenario.xml import Element, Reader

Point = tuple[float, float]
#: An edge with a pavement, and whether the crossing is at its end and not at its start.
Kerb = tuple[str, bool]
#: Metres over which a bearing is taken. Roads often bend just before the stop line.
_SIGHT = 40.0
#: Degrees within which a road goes straight on.
_STRAIGHT = 45.0


@dataclass(frozen=True)
class Street:
    """An edge, from the junction `start` to the junction `stop`."""

    id: str
    start: str
    stop: str
    name: str
    length: float
    shape: tuple[Point, ...]


@dataclass(frozen=True, eq=False)
class Streets:
    edges: Mapping[str, Street]
    #: Edges as nodes, joined where a car may turn. Each turn has a `length` and says if it is a `u_turn`,
    #: and which of the classes truck and bus it is `open_to`.
    turns: nx.DiGraph
    #: The junctions that each signal controls.
    signals: Mapping[str, frozenset[str]]
    #: For each edge with a pedestrian crossing, a place on the pavement at either end of that.
    crossings: Mapping[str, tuple[Kerb, Kerb]] = field(default_factory=dict)

    def onward(self, edge: str, *, upstream: bool = False) -> Iterator[str]:
        """The edge and those that carry the same road on, downstream or upstream."""
        seen = set()
        following: str | None = edge
        while following is not None and following not in seen:
            seen.add(following)
            yield following
            following = self._straight_on(following, upstream)

    def bearing(self, edge: str, *, arriving: bool) -> float:
        """The direction of travel at an edge's end or start, in degrees clockwise from north."""
        points: list[Point] = []
        for part in self.onward(edge, upstream=arriving):
            points += self.edges[part].shape[:: -1 if arriving else 1]
            if math.dist(points[0], points[-1]) >= _SIGHT:
                break
        far = next((point for point in points if math.dist(points[0], point) >= _SIGHT), points[-1])
        return _heading(far, points[0]) if arriving else _heading(points[0], far)

    def _straight_on(self, edge: str, upstream: bool) -> str | None:
        bends = {}
        for other, turn in (self.turns.pred if upstream else self.turns.succ)[edge].items():
            before, after = (
                self.edges[name].shape for name in ((other, edge) if upstream else (edge, other))
            )
            if not turn["u_turn"]:
                bends[other] = abs(angle(_heading(*before[-2:]), _heading(*after[:2])))
        best = min(bends, key=bends.__getitem__, default=None)
        return best if best is not None and (len(bends) == 1 or bends[best] < _STRAIGHT) else None


def angle(before: float, after: float) -> float:
    """The turn from one bearing to another, from -180 (left) to 180 (right)."""
    return (after - before + 180) % 360 - 180


def _heading(start: Point, stop: Point) -> float:
    return math.degrees(math.atan2(stop[0] - start[0], stop[1] - start[1])) % 360


def read_streets(path: Path) -> Streets:
    edges: dict[str, Street] = {}
    lanes: dict[tuple[str, str], frozenset[str]] = {}
    turns, footways = nx.DiGraph(), nx.Graph()
    signals: dict[str, set[str]] = defaultdict(set)
    crossed: dict[str, list[str]] = {}
    edge, index = None, 0
    for element in Reader().read(path):
        get = element.attributes.get
        if element.depth == 0 and element.tag != "net":
            raise InputError(f"{path} is not a SUMO network: it holds <{element.tag}>, not <net>.")
        if element.tag == "edge":
            edge, index = element if get("function", "normal") == "normal" else None, 0
            if get("function") in ("crossing", "walkingarea"):
                crossed[element["id"]] = get("crossingEdges", "").split()
        elif element.tag == "lane" and edge is not None:
            if "passenger" in (classes := _open_to(element)):
                lanes[edge["id"], str(index)] = classes
                name, length = edge.attributes.get("name", ""), element.number("length")
                edges[edge["id"]] = Street(
                    edge["id"], edge["from"], edge["to"], name, length, _shape(element)
                )
                turns.add_node(edge["id"])
            index += 1
        elif element.tag == "connection":
            source, target = element["from"], element["to"]
            ends = (
                lanes.get(end, frozenset())
                for end in ((source, get("fromLane", "")), (target, get("toLane", "")))
            )
            if source in crossed or target in crossed:
                footways.add_edge(
                    source if source in crossed else (source, True),
                    target if target in crossed else (target, False),
                )
            elif "passenger" in (classes := _open_to(element).intersection(*ends)):
                classes |= turns.get_edge_data(source, target, {}).get("open_to", frozenset())
                is_u_turn = get("dir") in ("t", "T")
                turns.add_edge(source, target, length=edges[target].length, u_turn=is_u_turn, open_to=classes)
                if get("tl"):
                    signals[element["tl"]].add(edges[source].stop)
    if not edges:
        raise InputError(f"{path} has no road that cars may use.")
    controlled = {signal: frozenset(nodes) for signal, nodes in signals.items()}
    return Streets(edges, turns, controlled, dict(_crossings(crossed, footways, edges)))


def _open_to(element: Element) -> frozenset[str]:
    allow, disallow = (set(element.attributes.get(name, "").split()) for name in ("allow", "disallow"))
    return frozenset(
        name
        for name in ("passenger", "truck", "bus")
        if (allow & {"all", name} if allow else not disallow & {"all", name})
    )


def _crossings(
    crossed: Mapping[str, list[str]], footways: nx.Graph, edges: Mapping[str, Street]
) -> Iterator[tuple[str, tuple[Kerb, Kerb]]]:
    """Each approach with a crossing just ahead, and the pavement nearest to each end of that crossing."""
    for crossing, over in crossed.items():
        if not over or crossing not in footways:
            continue
        kerbs = []
        for corner in footways[crossing]:
            # From a traffic island, the pavement is over the next crossing.
            beyond = nx.restricted_view(footways, [crossing], [])
            steps = nx.single_source_shortest_path_length(beyond, corner, cutoff=3)
            near = [(steps[end], end[0] not in over, end) for end in steps if isinstance(end, tuple)]
            kerbs += [min(near)[2]] if near else []
        if len(set(kerbs)) == 2:
            ahead = (edge for edge in over if edge in edges and crossing.startswith(f":{edges[edge].stop}_"))
            yield from ((edge, (kerbs[0], kerbs[1])) for edge in ahead)


def _shape(lane: Element) -> tuple[Point, ...]:
    try:
        numbers: Sequence[list[str]] = [point.split(",") for point in lane["shape"].split()]
        points = [(float(point[0]), float(point[1])) for point in numbers]
        return (points[0], *([b for a, b in pairwise(points) if a != b] or points[:1]))
    except (ValueError, IndexError):
        raise lane.error(f"the lane '{lane['id']}' has no readable shape.") from None
