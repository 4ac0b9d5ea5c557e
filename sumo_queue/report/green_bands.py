"""The main corridor's stop lines, and the greens that meet from one to the next."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import GIVE_WAY, PRIORITY
from sumo_queue.scenario.plan import Program

#: More signals than this are unreadable on a page, so the busiest stretch is shown.
MOST_SIGNALS = 10

Span = tuple[float, float]


@dataclass(frozen=True)
class StopLine:
    signal: str
    link_index: int
    #: Metres, and seconds at the speed limit, from the corridor's start.
    distance: float
    time: float
    flow: float


def main_corridor(network: QueueNetwork) -> tuple[list[StopLine], list[StopLine]]:
    """The stretch where most traffic goes from signal to signal, and the way back along it.

    Either is empty if it has fewer than two signals.
    """
    heaviest = {(m.source, m.target): m for m in sorted(network.movements, key=lambda m: m.flow)}

    def stop_lines(corridor: Sequence[int]) -> list[StopLine]:
        stops: dict[str, StopLine] = {}
        distance = time = 0.0
        for here, onward in itertools.pairwise(corridor):
            distance += network.queues[here].storage
            time += network.queues[here].travel_time
            movement = heaviest[here, onward]
            link = network.roads.links[movement.link] if movement.link is not None else None
            if link and link.signal in network.signals.position and link.link_index is not None:
                # A joined signal has several stop lines in a row. Traffic waits at the first.
                stops.setdefault(
                    link.signal, StopLine(link.signal, link.link_index, distance, time, movement.flow)
                )
        return list(stops.values())

    def weight(stops: Sequence[StopLine]) -> float:
        return sum(min(a.flow, b.flow) for a, b in itertools.pairwise(stops))

    corridors = [stops for corridor in network.corridors if len(stops := stop_lines(corridor)) > 1]
    stretches = [stops[k : k + MOST_SIGNALS] for stops in corridors for k in range(len(stops))]
    out = max(stretches, key=weight, default=[])
    place = {stop.signal: stop.distance for stop in out}
    shared = [[stop for stop in stops if stop.signal in place] for stops in corridors]
    opposed = [
        s
        for s in shared
        if len(s) > 1 and all(place[a.signal] > place[b.signal] for a, b in itertools.pairwise(s))
    ]
    return out, max(opposed, key=weight, default=[])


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


def bands(programs: Mapping[str, Program], here: StopLine, onward: StopLine, window: Span) -> list[Span]:
    """When a vehicle can leave one stop line on green and, at the speed limit, meet green at the next."""
    drive = onward.time - here.time
    leaving = greens(programs[here.signal], here.link_index, window)
    arriving = greens(programs[onward.signal], onward.link_index, (window[0] + drive, window[1] + drive))
    overlaps = ((max(a, c - drive), min(b, d - drive)) for a, b in leaving for c, d in arriving)
    return [(start, end) for start, end in overlaps if start < end]
