"""Greens that a plan cuts below the time to walk across the road beside them.

Most networks have no crossings, though their streets have. People who cross an arm of a junction walk with
the traffic that runs at right angles to it, so that traffic's green is all the time that they get.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, cos, radians, sin

import networkx as nx

from sumo_queue.scenario.compass import heading
from sumo_queue.scenario.loading import Scenario
from sumo_queue.scenario.roads import Lane, Link, Roads
from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.junction import WALKING_SPEED, Junction
from sumo_queue.signals.phase_times import green_limits
from sumo_queue.signals.plan import Plan

#: Edges that leave a junction within this angle of each other are one road.
SAME_ROAD = radians(30)
#: A road lies across another if the cosine of the angle between them is under this.
ACROSS = 0.75


@dataclass(frozen=True)
class ShortWalk:
    signal: str
    #: The edge whose traffic has the green, and the road that is crossed beside it.
    approach: str
    road: str
    lanes: int
    #: Metres from kerb to kerb.
    width: float
    #: Seconds of green, today and under the plan. Where a green varies, its minimum or else its maximum.
    present: float
    planned: float

    @property
    def needed(self) -> int:
        return _walking_time(self.width)


def short_walks(scenario: Scenario, plan: Plan) -> list[ShortWalk]:
    """One for each approach whose green is cut, the furthest short first."""
    links = defaultdict(list)
    for link in scenario.roads.links:
        if link.link_index is not None:
            links[link.signal].append(link)
    found, lanes = [], _driven(scenario.roads)
    for start in plan.programs:
        signal = start.signal
        planned = next((day.programs for day in plan.timetables if day.signal == signal), (start,))
        present = scenario.control[signal].in_force(scenario.clock)
        # Where the engineer has given pedestrian times, those are the limit.
        timed = [phase for one in present for phase in cabinet_phases(one).values() if phase.pedestrian_green]
        junctions = _junction_ends(scenario.roads, links[signal], lanes)
        for approach, road in _crossed_roads(junctions, scenario.junctions[signal]):
            if any(set(phase.links) & set(approach.walk_with) for phase in timed):
                continue
            before, after = (
                [
                    min(limits)
                    for limits in zip(*(green_limits(p, approach.walk_with) for p in day), strict=True)
                ]
                for day in (present, planned)
            )
            needed = _walking_time(road.width)
            cuts = [(old, new) for old, new in zip(before, after, strict=True) if 0 < new < min(old, needed)]
            if cuts:
                found.append(
                    ShortWalk(signal, approach.edge, road.name, len(road.lanes), road.width, *cuts[0])
                )
    return sorted(found, key=lambda walk: walk.planned - walk.needed)


def walk_warning(scenario: Scenario, plan: Plan, signal: str | None = None) -> str:
    """What to tell the user, of one signal or of all. It is empty if no green is cut that far."""
    walks = [walk for walk in short_walks(scenario, plan) if signal in (None, walk.signal)]
    if not walks:
        return ""
    worst, *others = walks
    text = (
        f"At signal '{worst.signal}' the plan cuts the green of {worst.approach} from {worst.present:g} s to "
        f"{worst.planned:g} s, but pedestrians need {worst.needed} s to walk across {worst.road} beside it."
    )
    if others and signal:
        more = (f"{walk.approach} gets {walk.planned:g} s and needs {walk.needed} s" for walk in others)
        text += f" Likewise, {'; '.join(more)}."
    elif others:
        greens = "1 more green is" if len(others) == 1 else f"{len(others)} more greens are"
        text += f" {greens} cut below the time to walk, as the timing sheets show."
    longest = max(walk.needed for walk in walks)
    return (
        f"{text} The network has no crossing there. If people do cross, optimize with --min-green {longest}."
    )


def _walking_time(width: float) -> int:
    return ceil(round(width / WALKING_SPEED, 1))


@dataclass(frozen=True)
class _End:
    """Where an edge meets a junction."""

    edge: str
    entering: bool
    lanes: tuple[Lane, ...]
    links: tuple[Link, ...]

    @property
    def bearing(self) -> float:
        """Away from the junction."""
        return radians(90 - heading(self._outwards(self.lanes[0])[:2]))

    @property
    def points(self) -> list[tuple[float, float]]:
        return [self._outwards(lane)[0] for lane in self.lanes]

    @property
    def walk_with(self) -> list[int]:
        """The link indices of the traffic that goes straight on or, if there is none, of all."""
        straight = [link for link in self.links if link.direction == "s"]
        return [link.link_index or 0 for link in straight or self.links]

    def _outwards(self, lane: Lane) -> tuple[tuple[float, float], ...]:
        return lane.shape[::-1] if self.entering else lane.shape


@dataclass(frozen=True)
class _Road:
    """One arm of a junction, in both directions."""

    ends: tuple[_End, ...]

    @property
    def lanes(self) -> list[Lane]:
        return [lane for end in self.ends for lane in end.lanes]

    @property
    def name(self) -> str:
        return next((lane.name for lane in self.lanes if lane.name), self.ends[0].edge)

    @property
    def width(self) -> float:
        """With the median, if there is one."""
        bearing = self.ends[0].bearing
        sideways = [y * cos(bearing) - x * sin(bearing) for end in self.ends for x, y in end.points]
        halves = list(zip(sideways, (lane.width / 2 for lane in self.lanes), strict=True))
        return round(max(at + half for at, half in halves) - min(at - half for at, half in halves), 2)

    def has_crossing(self, junction: Junction) -> bool:
        """A crossing over an edge is in the way of all of that edge's traffic."""
        return all(
            any(
                all((crossing, link.link_index) in junction.conflicts for link in end.links)
                for crossing in junction.crossings
            )
            for end in self.ends
        )


def _crossed_roads(junctions: Iterable[list[_End]], junction: Junction) -> Iterator[tuple[_End, _Road]]:
    """Each approach of a signal, with the widest road across it that has no crossing."""
    for ends in junctions:
        arms = nx.utils.UnionFind(range(len(ends)))
        for i, one in enumerate(ends):
            arms.union(
                i, *(j for j, end in enumerate(ends) if cos(end.bearing - one.bearing) > cos(SAME_ROAD))
            )
        every = (_Road(tuple(ends[i] for i in sorted(arm))) for arm in arms.to_sets())
        unmarked = [road for road in every if not road.has_crossing(junction)]
        for approach in (end for end in ends if end.entering):
            across = [road for road in unmarked if abs(cos(road.ends[0].bearing - approach.bearing)) < ACROSS]
            if across:
                yield approach, max(across, key=lambda road: road.width)


def _junction_ends(
    roads: Roads, links: Sequence[Link], lanes: Mapping[str, list[Lane]]
) -> Iterator[list[_End]]:
    """For each junction that a signal controls, its approaches and then its exits."""
    using: dict[tuple[bool, str], list[Link]] = defaultdict(list)
    joined = nx.utils.UnionFind()
    for link in links:
        pair = (True, roads.lanes[link.from_lane].edge), (False, roads.lanes[link.to_lane].edge)
        # One-way streets that cross share no edge, but they do share the name of their junction.
        joined.union(*pair, *(via.rsplit("_", 2)[0] for via in link.via))
        for key in pair:
            using[key].append(link)
    junctions = defaultdict(list)
    for (entering, edge), own in sorted(using.items(), key=lambda item: not item[0][0]):
        junctions[joined[entering, edge]].append(_End(edge, entering, tuple(lanes[edge]), tuple(own)))
    yield from junctions.values()


def _driven(roads: Roads) -> dict[str, list[Lane]]:
    """By edge, the lanes between its kerbs."""
    lanes = defaultdict(list)
    for lane in roads.lanes.values():
        if lane.for_vehicles:
            lanes[lane.edge].append(lane)
    return lanes
