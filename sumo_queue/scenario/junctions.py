"""Each signal's links as safety sees them: their names, their conflicts, who uses them and who walks by."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations, product
from math import ceil, cos, dist, radians, sin

import networkx as nx

from sumo_queue.scenario.compass import TURN_WORDS, Point, angle, heading
from sumo_queue.scenario.roads import Edge, Lane, Link, Roads
from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.junction import RAIL_CLEARANCE, WALKING_SPEED, Junction, Pair
from sumo_queue.signals.program import Program

#: Metres a second at which the slowest, a cyclist, passes a one-lane road.
CRAWLING_SPEED = 3.0
#: Metres. A signal as near as this to a one-lane road guards its end.
GUARDING_DISTANCE = 150.0
#: Degrees within which two bearings are those of one road, and beyond which one lies across the other.
SAME_ROAD, ACROSS = 30.0, 41.4
_BICYCLE_LENGTH = 2.0

#: A signal, and a link index of it.
Light = tuple[str, int]


def junctions(roads: Roads) -> dict[str, Junction]:
    """By signal. One that controls no link is empty."""
    found: dict[str, Junction] = defaultdict(lambda: Junction({}))
    links, head_on = roads.signal_links, one_lane_roads(roads)
    for signal in dict.fromkeys([*links, *(crossing.signal for crossing in roads.crossings)]):
        own = {(i, j): seconds for ((a, i), (b, j)), seconds in head_on.items() if a == b == signal}
        found[signal] = _junction(roads, signal, links.get(signal, []), own)
    return found


def _junction(roads: Roads, signal: str, links: Sequence[Link], head_on: dict[Pair, float]) -> Junction:
    names, nodes, slow, crossings = dict[int, str](), dict[int, str](), dict[int, float](), dict[int, float]()
    lanes: dict[str, frozenset[int]] = defaultdict(frozenset)
    # The bearings at which those set off who have a light of their own, and those at which cars do.
    ahead: list[tuple[int, float]] = []
    cars: list[tuple[int, float]] = []
    for link in links:
        index, start, end = _index(link), roads.lanes[link.from_lane], roads.lanes[link.to_lane]
        turn = TURN_WORDS[roads.approach(start.edge).turns[end.edge]].replace("through", "straight on")
        names.setdefault(index, f"{start.name or start.edge} {turn} to {end.name or end.edge}")
        nodes[index] = roads.edges[start.edge].stop
        lanes[start.id] |= {index}
        seconds = _clearing_time(roads, link)
        (cars if seconds is None else ahead).append((index, heading(start.shape)))
        if seconds is not None:
            slow[index] = max(seconds, slow.get(index, 0.0))
    # A bus that shares its light with cars is one of them.
    slow = {index: seconds for index, seconds in slow.items() if seconds or index not in dict(cars)}
    ahead = [(index, bearing) for index, bearing in ahead if index in slow]
    for crossing in (crossing for crossing in roads.crossings if crossing.signal == signal):
        index = crossing.link_index
        names.setdefault(index, f"the crossing {crossing.edge}")
        nodes[index] = crossing.edge[1:].rpartition("_")[0]
        crossings[index] = max(crossing.length, crossings.get(index, 0.0))
        bearing = heading(roads.lanes[f"{crossing.edge}_0"].shape)
        ahead += [(index, bearing), (index, bearing + 180)]
    alongside = {
        (i, j)
        for (i, own), (j, other) in product(ahead, cars)
        if nodes[i] == nodes[j] and abs(angle(own, other)) < SAME_ROAD
    }
    alongside |= {
        (_index(a), _index(b)) for a, b in permutations(links, 2) if roads.edges_of(a) == roads.edges_of(b)
    }
    priors = [(link, [roads.links[number] for number in link.yields_to]) for link in links]
    return Junction(
        names,
        roads.conflicts.get(signal, frozenset()),
        crossings,
        slow,
        frozenset(pair for link in links for pair in _pairs(link, opposing(roads, link))),
        frozenset(pair for link, foes in priors for pair in _pairs(link, foes)),
        dict(lanes),
        blocking_turns(roads, links),
        tracks=frozenset(_index(link) for link in links if roads.lanes[link.from_lane].has_track),
        always_give_way=frozenset(_index(link) for link, foes in priors if not _can_stop(link, foes)),
        nodes=nodes,
        head_on=head_on,
        alongside=frozenset((i, j) for i, j in alongside if i != j),
    )


def _clearing_time(roads: Roads, link: Link) -> float | None:
    """The most seconds that the users of a reserved link could need to leave; None if cars may use it."""
    start, *via = (roads.lanes[lane] for lane in (link.from_lane, *link.via))
    kinds = {lane.reserved_for for lane in (start, *via)}
    if "tram" in kinds:
        return RAIL_CLEARANCE
    if "bicycle" in kinds:
        metres = sum(lane.length for lane in via) or dist(start.shape[-1], roads.lanes[link.to_lane].shape[0])
        return (metres + _BICYCLE_LENGTH) / WALKING_SPEED
    return None if "passenger" in start.open_to else 0.0


def _index(link: Link) -> int:
    return link.link_index or 0


def _light(link: Link) -> Light:
    return link.signal or "", _index(link)


def _pairs(link: Link, foes: list[Link]) -> set[Pair]:
    """The link's index with that of each foe that another light of the same signal controls."""
    pairs = ((link.link_index, foe.link_index) for foe in foes if foe.signal == link.signal)
    return {(i, j) for i, j in pairs if i is not None and j is not None and i != j}


def _can_stop(link: Link, foes: list[Link]) -> bool:
    return all(foe.signal == link.signal and foe.link_index != link.link_index for foe in foes)


def opposing(roads: Roads, turn: Link) -> list[Link]:
    """The oncoming straight links that a turn gives way to, on whichever side of the road people drive."""
    foes = [roads.links[number] for number in turn.yields_to] if turn.direction != "s" else []
    own = heading(roads.lanes[turn.from_lane].shape)
    straight = (foe for foe in foes if foe.direction == "s")
    return [foe for foe in straight if abs(angle(own, heading(roads.lanes[foe.from_lane].shape))) > 134.4]


def meeting_signals(roads: Roads) -> dict[tuple[Light, Light], float]:
    """As `one_lane_roads`, for the lights of two signals. They may also share a junction."""
    found = one_lane_roads(roads)
    for link in (link for link in roads.links if link.signal):
        for foe in (foe for number in link.yields_to if (foe := roads.links[number]).signal):
            found[_light(link), _light(foe)] = found[_light(foe), _light(link)] = RAIL_CLEARANCE
    return {(one, other): seconds for (one, other), seconds in found.items() if one[0] != other[0]}


def one_lane_roads(roads: Roads) -> dict[tuple[Light, Light], float]:
    """The lights that let traffic onto one `bidi` road from its two ends, in both orders.

    With them go the seconds that the first one's slowest traffic needs to leave that road.
    """
    if not roads.bidi:
        return {}
    fed: dict[str, dict[Light, float]] = defaultdict(dict)
    for link in (link for own in roads.signal_links.values() for link in own):
        waiting, seen = [(roads.lanes[link.to_lane].edge, 0.0)], set[str]()
        for edge, metres in waiting:
            if edge in seen or (edge not in roads.bidi and metres > GUARDING_DISTANCE):
                continue
            seen.add(edge)
            metres += roads.edges[edge].length
            if edge in roads.bidi:
                fed[edge][_light(link)] = metres
            elif metres > GUARDING_DISTANCE:
                continue
            turns = ((onto, arc["turn"]) for onto, arc in roads.graph.succ[edge].items())
            waiting += [(onto, metres) for onto, turn in turns if not (turn.signal or turn.is_u_turn)]
    seconds: dict[tuple[Light, Light], float] = defaultdict(float)
    for edge, lights in fed.items():
        for (one, metres), other in product(lights.items(), fed.get(roads.bidi[edge], ())):
            if one != other:
                seconds[one, other] = max(seconds[one, other], metres / CRAWLING_SPEED)
    return dict(seconds)


# Most networks have no crossings, though their streets have. People who cross an arm of a junction walk with
# the traffic that runs at right angles to it, so that traffic's green is all the time that they get.


@dataclass(frozen=True)
class Walk:
    """Across the widest road beside an approach that has no crossing."""

    approach: str
    #: The link indices of the traffic that goes straight on or, if there is none, of all.
    links: tuple[int, ...]
    road: str
    lanes: int
    #: Metres from kerb to kerb, with the median.
    width: float

    @property
    def seconds(self) -> int:
        return ceil(round(self.width / WALKING_SPEED, 1))


@dataclass(frozen=True)
class _End:
    """Where an edge meets a junction."""

    edge: Edge
    entering: bool
    links: tuple[Link, ...]

    @property
    def bearing(self) -> float:
        """Away from the junction."""
        return heading(self.outwards(self.edge.driven[0])[:2])

    def outwards(self, lane: Lane) -> tuple[tuple[float, float], ...]:
        return lane.shape[::-1] if self.entering else lane.shape


def walks(roads: Roads, links: Iterable[Link], junction: Junction) -> Iterator[Walk]:
    """For each approach among one signal's links."""
    using: dict[tuple[str, bool], list[Link]] = defaultdict(list)
    for link in links:
        for key in zip(roads.edges_of(link), (True, False), strict=True):
            using[key].append(link)
    nodes = defaultdict(list)
    for (name, entering), own in sorted(using.items(), key=lambda item: not item[0][1]):
        edge = roads.edges[name]
        nodes[edge.stop if entering else edge.start].append(_End(edge, entering, tuple(own)))
    for ends in nodes.values():
        arms = nx.utils.UnionFind(range(len(ends)))
        for (i, one), (j, other) in permutations(enumerate(ends), 2):
            if abs(angle(one.bearing, other.bearing)) < SAME_ROAD:
                arms.union(i, j)
        every = ([ends[i] for i in sorted(arm)] for arm in arms.to_sets())
        unmarked = [arm for arm in every if not all(_has_crossing(end, junction) for end in arm)]
        for approach in (end for end in ends if end.entering):
            across = (
                arm
                for arm in unmarked
                if ACROSS < abs(angle(arm[0].bearing, approach.bearing)) < 180 - ACROSS
            )
            if arm := max(across, key=_width, default=None):
                lanes = [lane for end in arm for lane in end.edge.driven]
                name = next((lane.name for lane in lanes if lane.name), arm[0].edge.id)
                beside = [link for link in approach.links if link.direction == "s"] or approach.links
                yield Walk(approach.edge.id, tuple(map(_index, beside)), name, len(lanes), _width(arm))


def timed_walks(programs: Iterable[Program]) -> set[int]:
    """The links whose pedestrian times an engineer has given. Those are the limit, whatever the width."""
    phases = (phase for program in programs for phase in cabinet_phases(program).values())
    return {link for phase in phases if phase.pedestrian_green for link in phase.links}


def with_walks(junction: Junction, found: Iterable[Walk], timed: set[int]) -> Junction:
    untimed = sorted((walk for walk in found if timed.isdisjoint(walk.links)), key=lambda walk: walk.width)
    return replace(junction, walks={link: walk.seconds for walk in untimed for link in walk.links})


def walked_nodes(roads: Roads, counted: Collection[str], *, has_persons: bool) -> set[str]:
    """The nodes that a footway reaches, or an edge at which pedestrians were `counted`.

    SUMO's persons also walk along roads that have no footway, where they may.
    """

    def is_walked(lane: Lane) -> bool:
        return "pedestrian" in lane.open_to and (has_persons or lane.open_to <= {"pedestrian", "bicycle"})

    edges = roads.edges.values()
    reached = {node for edge in edges if any(map(is_walked, edge.lanes)) for node in (edge.start, edge.stop)}
    return reached | {edge.stop for edge in edges if edge.id in counted}


def _has_crossing(end: _End, junction: Junction) -> bool:
    """A crossing over an edge is in the way of all of that edge's traffic."""
    return any(
        all((crossing, link.link_index) in junction.conflicts for link in end.links)
        for crossing in junction.crossings
    )


def _width(arm: Sequence[_End]) -> float:
    bearing, kerbs = radians(arm[0].bearing), []
    for end in arm:
        for lane in end.edge.driven:
            x, y = end.outwards(lane)[0]
            middle = x * cos(bearing) - y * sin(bearing)
            kerbs += [middle - lane.width / 2, middle + lane.width / 2]
    return round(max(kerbs) - min(kerbs), 2)


# Permitted turns that can lock a large junction, because they wait inside it.
#
# A turner waits for a gap part of the way across. Where that place is so deep that a second vehicle follows
# it in, a through vehicle from the same lane ends up standing in the junction, and is still there when the
# green ends. If the cross street's turners now drive to their own waiting place, they stand in its way. They
# wait for their oncoming traffic, which waits for the through vehicle, and nobody moves again.
#
# A protected green after the permitted one empties the junction. Without it, the cross street's turners have
# to stay behind their stop line until those inside have left. An all-red of the same length stops everybody,
# costs more delay, and lets the lock form as soon as it ends.

#: Metres: a waiting place that holds two cars, and the room that a queued car takes.
TWO_CARS = 12.0
CAR_SPACING = 7.5
#: The seconds between vehicles that move off from a queue.
HEADWAY = 2.0
#: Vehicles an hour: one in a short cycle. With fewer, two turners are seldom left as a green ends.
STRANDING_VOLUME = 80.0


def blocking_turns(roads: Roads, links: Sequence[Link]) -> dict[tuple[int, int], float]:
    """For one signal's links: by a turn that strands through vehicles and a turn that can then block their
    way, the seconds that the first one's queue needs to leave the junction.
    """
    waiting = [link for link in links if len(link.via) > 1]
    found: dict[tuple[int, int], float] = {}
    for turn in waiting:
        depth, edge = roads.lanes[turn.via[0]].length, roads.lanes[turn.from_lane].edge
        through = [one for one in links if one.direction == "s" and roads.lanes[one.from_lane].edge == edge]
        if depth < TWO_CARS or all(one.from_lane != turn.from_lane for one in through):
            continue
        paths = [roads.lanes[lane].shape for one in through for lane in one.via]
        for other in waiting:
            place = roads.lanes[other.via[0]].shape
            if roads.lanes[other.from_lane].edge != edge and any(_cross(place, path) for path in paths):
                pair = turn.link_index or 0, other.link_index or 0
                found[pair] = max(HEADWAY * ceil(depth / CAR_SPACING), found.get(pair, 0.0))
    return found


def _cross(one: Sequence[Point], other: Sequence[Point]) -> bool:
    def side(a: Point, b: Point, point: Point) -> bool:
        return (b[0] - a[0]) * (point[1] - a[1]) > (b[1] - a[1]) * (point[0] - a[0])

    return any(
        side(a, b, c) != side(a, b, d) and side(c, d, a) != side(c, d, b)
        for (a, b), (c, d) in product(pairwise(one), pairwise(other))
    )
