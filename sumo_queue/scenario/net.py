"""Lanes, links and right of way, from the elements of a .net.xml."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import permutations, product
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.scenario import limits
from sumo_queue.scenario.names import NamesBuilder
from sumo_queue.scenario.roads import CLASSES, USUAL_WIDTH, Crossing, Kerb, Lane, Link, Roads
from sumo_queue.scenario.xml import Element, Reader


def read_roads(*paths: Path) -> Roads:
    """A network by itself. A scenario has its own, as `roads`."""
    network, names = NetBuilder(), NamesBuilder()
    for path in paths:
        for element in Reader().read(path):
            network.add(element)
            names.add(element)
    return names.names().given_to(network.roads())


def check_lanes(path: Path, count: int) -> None:
    if count > limits.MAX_LANES:
        raise InputError(
            f"{path} is over the limit of {limits.MAX_LANES:,} lanes, with those inside junctions."
        )


@dataclass(frozen=True, slots=True)
class _Connection:
    source: str
    target: str
    via: str | None
    direction: str
    state: str
    signal: str | None
    #: A crossing has a second index if its two directions have signals of their own.
    indices: tuple[int, ...]
    open_to: frozenset[str]


def _allows(allow: str, disallow: str, kind: str) -> bool:
    listed = not {kind, "all"}.isdisjoint((allow or disallow).split())
    return listed if allow else not listed


@lru_cache(maxsize=256)
def _open_to(allow: str, disallow: str) -> frozenset[str]:
    return frozenset(kind for kind in CLASSES if _allows(allow, disallow, kind))


@lru_cache(maxsize=256)
def _has_track(allow: str, disallow: str) -> bool:
    """Most lanes let trams in only because nobody thought to forbid them."""
    allowed = [
        _allows(allow, disallow, kind)
        for kind in ("tram", "rail_urban", "rail", "rail_electric", "rail_fast")
    ]
    is_road = _allows(allow, disallow, "passenger") or _allows(allow, disallow, "bus")
    return any(allowed) and bool(allow or not is_road or (allowed[0] and not allowed[2]))


@lru_cache(maxsize=256)
def _reserved_for(allow: str, disallow: str) -> str:
    if _allows(allow, disallow, "passenger"):
        return ""
    if _has_track(allow, disallow):
        return "tram"
    return "bicycle" if _allows(allow, disallow, "bicycle") else ""


@dataclass
class NetBuilder:
    """Takes a network's elements in the file's order."""

    #: Junctions that trains control, with their type.
    rail: dict[str, str] = field(default_factory=dict)
    _lanes: dict[str, Lane] = field(default_factory=dict)
    _lane_at: dict[tuple[str, int], str] = field(default_factory=dict)
    _function: dict[str, str] = field(default_factory=dict)
    _ends: dict[str, tuple[str, str]] = field(default_factory=dict)
    _bidi: dict[str, str] = field(default_factory=dict)
    _crossed: dict[str, tuple[str, ...]] = field(default_factory=dict)
    _footways: list[tuple[str | Kerb, str | Kerb]] = field(default_factory=list)
    _roundabouts: set[str] = field(default_factory=set)
    _is_lefthand: bool = False
    _edge: str = ""
    _street: str = ""
    #: SUMO numbers an edge's lanes in the file's order, whatever their `index` says.
    _index: int = 0
    _leaving: dict[str, list[_Connection]] = field(default_factory=lambda: defaultdict(list))
    #: Each junction's incoming lanes, and for each of its links, those that it gives way to and its foes.
    _junctions: list[tuple[list[str], dict[int, tuple[str, str]]]] = field(default_factory=list)

    def add(self, element: Element) -> None:
        tag, get = element.tag, element.attributes.get
        if element.depth == 0 and tag != "net":
            raise InputError(f"{element.path} is not a SUMO network: it holds <{tag}>, not <net>.")
        if tag == "lane":
            self._add_lane(element)
        elif tag == "edge":
            self._add_edge(element)
        elif tag == "connection":
            self._add_connection(element)
        elif tag == "request" and self._junctions:
            self._junctions[-1][1][int(element.number("index"))] = element["response"], get("foes", "")
        elif tag == "net":
            self._is_lefthand = get("lefthand", "") in ("true", "1")
        elif tag == "roundabout":
            self._roundabouts.update(get("nodes", "").split())
        elif tag == "junction":
            self._junctions.append((get("incLanes", "").split(), {}))
            if get("type") in ("rail_signal", "rail_crossing"):
                self.rail[element["id"]] = element["type"]

    def _add_edge(self, element: Element) -> None:
        edge, get = element["id"], element.attributes.get
        self._edge, self._street, self._index = edge, get("name", ""), 0
        self._function[edge] = get("function", "normal")
        if get("function") == "crossing":
            self._crossed[edge] = tuple(get("crossingEdges", "").split())
        if get("from") and get("to"):
            self._ends[edge] = element["from"], element["to"]
        if get("bidi"):
            self._bidi[edge] = element["bidi"]

    def _add_lane(self, element: Element) -> None:
        if not self._edge:
            raise element.error("a <lane> stands outside any <edge>.")
        function, get = self._function[self._edge], element.attributes.get
        internal = function in ("internal", "crossing", "walkingarea")
        check_lanes(element.path, len(self._lanes) + 1)
        try:
            points = (point.split(",") for point in element["shape"].split())
            shape = tuple((float(point[0]), float(point[1])) for point in points)
        except (ValueError, IndexError):
            raise element.error(f"the lane '{element['id']}' has no readable shape.") from None
        closed = get("allow", "").strip() == "pedestrian" or (get("disallow") == "all" and not get("allow"))
        lane = Lane(
            id=element["id"],
            edge=self._edge,
            index=self._index,
            length=element.number("length"),
            speed=element.number("speed"),
            shape=shape,
            internal=internal,
            for_vehicles=not closed and function not in ("crossing", "walkingarea"),
            reserved_for=_reserved_for(get("allow", ""), get("disallow", "")),
            has_track=_has_track(get("allow", ""), get("disallow", "")),
            name=self._street,
            width=element.number("width") if get("width") else USUAL_WIDTH,
            # A district's connector is no road that anybody counts.
            open_to=frozenset()
            if function == "connector"
            else _open_to(get("allow", ""), get("disallow", "")),
        )
        self._lanes[lane.id] = lane
        self._lane_at[lane.edge, lane.index] = lane.id
        self._index += 1

    def _add_connection(self, element: Element) -> None:
        get = element.attributes.get
        ends = []
        for end in ("from", "to"):
            edge, index = element[end], int(element.number(f"{end}Lane"))
            if (edge, index) not in self._lane_at:
                raise element.error(f"a connection names lane {index} of '{edge}', which does not exist.")
            ends.append(self._lane_at[edge, index])
        if get("via") and element["via"] not in self._lanes:
            raise element.error(f"a connection names the lane '{element['via']}', which does not exist.")
        given = [int(element.number(name)) for name in ("linkIndex", "linkIndex2") if get(name)]
        indices = tuple(index for index in given if index >= 0)
        signal = get("tl") if indices else None
        source, target = (self._lanes[end] for end in ends)
        open_to = _open_to(get("allow", ""), get("disallow", "")) & source.open_to & target.open_to
        self._leaving[source.id].append(
            _Connection(
                source.id, target.id, get("via"), get("dir", "s"), get("state", "M"), signal, indices, open_to
            )
        )
        leaves, enters = (
            self._function[lane.edge] in ("crossing", "walkingarea") for lane in (source, target)
        )
        if leaves or enters:
            self._footways.append(
                (
                    source.edge if leaves else (source.edge, True),
                    target.edge if enters else (target.edge, False),
                )
            )

    def off_states(self) -> dict[str, str]:
        """Each signal's state when it is switched off: O for the links with priority, o for the rest."""
        states: dict[str, dict[int, str]] = defaultdict(dict)
        for connections in self._leaving.values():
            for connection in connections:
                for index in connection.indices if connection.signal else ():
                    states[connection.signal or ""][index] = "O" if connection.state in "OM" else "o"
        return {
            signal: "".join(state.get(index, "o") for index in range(max(state) + 1))
            for signal, state in states.items()
        }

    def roads(self) -> Roads:
        links: list[Link] = []
        crossings: list[Crossing] = []
        position: dict[int, int] = {}
        for connections in self._leaving.values():
            for connection in connections:
                ends = self._lanes[connection.source], self._lanes[connection.target]
                if all(lane.for_vehicles and not lane.internal for lane in ends):
                    position[id(connection)] = len(links)
                    links.append(self._link(connection))
                elif connection.signal:
                    crossings += [
                        Crossing(connection.signal, index, lane.length, lane.edge)
                        for lane in ends
                        for index in connection.indices
                        if self._function[lane.edge] == "crossing"
                    ]
        conflicts: dict[str, set[tuple[int, int]]] = defaultdict(set)
        # A crossing may have a second link index, for those who walk the other way.
        walked: dict[str, set[int]] = defaultdict(set)
        for crossing in crossings:
            walked[crossing.edge].add(crossing.link_index)
        for incoming, requests in self._junctions:
            leaving = [c for lane in incoming for c in self._leaving.get(lane, ())]
            order = [c for c in leaving if self._has_request(c)] if requests else []
            # An unregulated signal's junction lists no foes, though nothing but the signal keeps them apart.
            for one, other in permutations([c for c in leaving if c.signal and not requests], 2):
                if (
                    one.signal == other.signal
                    and one.indices[0] != other.indices[0]
                    and self._meet(one, other)
                ):
                    conflicts[one.signal or ""].add((one.indices[0], other.indices[0]))
            for row, connection in enumerate(order):
                # A row's last letter is the junction's first link.
                priors, foes = (
                    [other for other, bit in zip(order, bits[::-1], strict=False) if bit == "1"]
                    for bits in requests.get(row, ("", ""))
                )
                if (here := position.get(id(connection))) is not None:
                    yields_to = tuple(position[id(other)] for other in priors if id(other) in position)
                    links[here] = replace(links[here], yields_to=yields_to)
                for foe in (foe for foe in foes if connection.signal and foe.signal == connection.signal):
                    ours, theirs = (
                        walked.get(self._lanes[c.target].edge, c.indices[:1]) for c in (connection, foe)
                    )
                    pairs = [*product(ours, theirs), *product(theirs, ours)]
                    conflicts[foe.signal or ""].update((i, j) for i, j in pairs if i != j)
        frozen = {signal: frozenset(pairs) for signal, pairs in conflicts.items()}
        return Roads(
            self._lanes,
            tuple(links),
            tuple(crossings),
            frozen,
            self.off_states(),
            ends=self._ends,
            bidi=self._bidi,
            crossed=self._crossed,
            footways=tuple(self._footways),
            roundabouts=frozenset(self._roundabouts),
            kerbside="L" if self._is_lefthand else "R",
        )

    def _meet(self, one: _Connection, other: _Connection) -> bool:
        """Whether two roads' connections merge, or the straight lines between their ends cross."""

        def ends(connection: _Connection) -> tuple[complex, complex]:
            source, target = self._lanes[connection.source], self._lanes[connection.target]
            if self._function[target.edge] != "crossing":
                return complex(*source.shape[-1]), complex(*target.shape[0])
            # The straight line of a turn cuts the corner, so a crossing reaches over the kerbs to meet it.
            start, end = complex(*target.shape[0]), complex(*target.shape[-1])
            return start - (end - start) / 2, end + (end - start) / 2

        def splits(line: tuple[complex, complex], points: tuple[complex, complex]) -> bool:
            sides = [((point - line[0]) * (line[1] - line[0]).conjugate()).imag for point in points]
            return sides[0] * sides[1] < 0

        on_foot = all(self._function[self._lanes[c.target].edge] == "crossing" for c in (one, other))
        if on_foot or self._lanes[one.source].edge == self._lanes[other.source].edge:
            return False
        return one.target == other.target or (
            splits(ends(one), ends(other)) and splits(ends(other), ends(one))
        )

    def _has_request(self, connection: _Connection) -> bool:
        """Of the pedestrians' connections, only those onto a crossing have a row in the response matrix."""
        source, target = (
            self._function[self._lanes[end].edge] for end in (connection.source, connection.target)
        )
        return target != "walkingarea" and (source != "walkingarea" or target == "crossing")

    def _link(self, connection: _Connection) -> Link:
        via: list[str] = []
        lane = connection.via
        while lane and lane not in via:
            via.append(lane)
            lane = next((onward.via for onward in self._leaving.get(lane, ())), None)
        return Link(
            from_lane=connection.source,
            to_lane=connection.target,
            via=tuple(via),
            direction=connection.direction,
            state=connection.state,
            signal=connection.signal,
            link_index=connection.indices[0] if connection.signal else None,
            open_to=connection.open_to,
        )
