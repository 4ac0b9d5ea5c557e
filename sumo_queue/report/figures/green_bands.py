"""The main corridor's stop lines, and the greens that meet from one to the next."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sumo_queue.network.queues import LaneQueue, QueueNetwork
from sumo_queue.network.timing import GIVE_WAY, PRIORITY
from sumo_queue.scenario.roads import Link
from sumo_queue.signals.program import Program

#: More signals than this are unreadable on a page, so the busiest stretch is shown.
MOST_SIGNALS = 10
#: A corridor leaves its street only for a turn that is this many times as busy.
STRAIGHT_ON = 3

Span = tuple[float, float]


@dataclass(frozen=True)
class StopLine:
    signal: str
    link_index: int
    #: Metres, and seconds at the speed limit, from the corridor's start.
    distance: float
    time: float
    flow: float


@dataclass(frozen=True)
class _Turn:
    """All the flow from one edge `onto` another, with the lane and link that carry most of it."""

    queue: LaneQueue
    link: Link
    onto: str
    flow: float


def main_corridor(network: QueueNetwork) -> tuple[list[StopLine], list[StopLine]]:
    """The stretch where most traffic goes from signal to signal, and the way back along it.

    Either is empty if it has fewer than two signals.
    """

    def weight(stops: Sequence[StopLine]) -> float:
        return sum(min(a.flow, b.flow) for a, b in itertools.pairwise(stops))

    turns = _main_turns(network)
    # With `next`, the written phases are not what the street shows.
    cyclic = {p.signal for p in network.signals.programs if not any(phase.next for phase in p.phases)}
    stretches = [_follow(turns, edge, cyclic) for edge, turn in turns.items() if turn.link.signal in cyclic]
    out = max((stops for stops in stretches if len(stops) > 1), key=weight, default=[])
    place = {stop.signal: stop.distance for stop in out}
    shared = ([stop for stop in stops if stop.signal in place] for stops in stretches)
    opposed = [
        stops
        for stops in shared
        if len(stops) > 1 and all(place[a.signal] > place[b.signal] for a, b in itertools.pairwise(stops))
    ]
    return out, max(opposed, key=weight, default=[])


def _main_turns(network: QueueNetwork) -> dict[str, _Turn]:
    """Each edge's main way on. The network's own corridors break wherever lanes merge."""
    turns: dict[tuple[str, str], _Turn] = {}
    for movement in sorted(network.movements, key=lambda movement: movement.flow):
        link = None if movement.link is None else network.roads.links[movement.link]
        if link and link.direction not in ("t", "T"):
            queue, onto = network.queues[movement.source], network.roads.lanes[link.to_lane].edge
            lighter = turns.get((queue.lane.edge, onto))
            turns[queue.lane.edge, onto] = _Turn(
                queue, link, onto, movement.flow + (lighter.flow if lighter else 0)
            )
    ranked = sorted(
        turns.values(), key=lambda turn: turn.flow * (STRAIGHT_ON if turn.link.direction == "s" else 1)
    )
    return {turn.queue.lane.edge: turn for turn in ranked}


def _follow(turns: Mapping[str, _Turn], edge: str, cyclic: set[str]) -> list[StopLine]:
    stops: dict[str, StopLine] = {}
    passed = set()
    distance = time = 0.0
    while edge in turns and edge not in passed and len(stops) < MOST_SIGNALS:
        passed.add(edge)
        turn = turns[edge]
        distance += turn.queue.storage
        time += turn.queue.travel_time
        signal, index = turn.link.signal, turn.link.link_index
        if signal in cyclic and index is not None:
            # A joined signal has several stop lines in a row. Traffic waits at the first.
            stops.setdefault(signal, StopLine(signal, index, distance, time, turn.flow))
        edge = turn.onto
    return list(stops.values())


def greens(program: Program, link_index: int, window: Span) -> list[Span]:
    """A link's unbroken greens inside the window."""
    spans: list[Span] = []
    time = program.offset + math.floor((window[0] - program.offset) / program.cycle) * program.cycle
    for phase in itertools.cycle(program.phases):
        if time >= window[1]:
            break
        start, time = time, time + phase.duration
        if phase.state[link_index] in PRIORITY + GIVE_WAY and time > window[0]:
            if spans and spans[-1][1] == start:
                start = spans.pop()[0]
            spans.append((max(start, window[0]), min(time, window[1])))
    return spans


def bands(programs: Mapping[str, Program], stops: Sequence[StopLine], window: Span) -> list[Span]:
    """When a vehicle can leave the first stop line and, at the speed limit, meet green at every one."""
    spans = [window]
    for stop in stops:
        drive = stop.time - stops[0].time
        lit = greens(programs[stop.signal], stop.link_index, (window[0] + drive, window[1] + drive))
        overlaps = ((max(a, c - drive), min(b, d - drive)) for a, b in spans for c, d in lit)
        spans = [(start, end) for start, end in overlaps if start < end]
    return spans
