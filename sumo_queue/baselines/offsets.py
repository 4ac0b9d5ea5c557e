"""Offsets that let the platoons between signals of one cycle arrive on green."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import networkx as nx
import numpy as np

from sumo_queue.network.timing import Floats
from sumo_queue.scenario import Program, Roads
from sumo_queue.signals.program import GREEN
from sumo_queue.simulation import Run
from sumo_queue.simulation.movements.approaches import Approaches

#: Metres beyond which a platoon has dispersed: the half mile within which the MUTCD advises coordination.
REACH = 800.0
#: Seconds that a platoon loses as it starts.
START_UP = 2.0
_SWEEPS = 10


@dataclass(frozen=True)
class Platoon:
    """The vehicles that take one link of a signal, and then one of the next."""

    source: str
    source_link: int
    target: str
    target_link: int
    vehicles: int
    travel_time: float


def platoons(roads: Roads, run: Run, signals: Container[str]) -> list[Platoon]:
    """Between any two of the signals, from a run that measured its traffic."""
    assert run.traffic is not None
    approaches = Approaches(roads)
    link_of = {
        (roads.lanes[k.from_lane].edge, roads.lanes[k.to_lane].edge): k.link_index or 0
        for k in roads.links
        if k.signal
    }
    vehicles, seconds = Counter[tuple[int, int]](), dict[tuple[int, int], float]()
    for route, count in Counter(run.traffic.route.tolist()).items():
        legs = approaches.legs(run.traffic.routes[route])
        for first, last in pairwise(k for k, leg in enumerate(legs) if leg.last):
            between, pair = legs[first + 1 : last + 1], (legs[first].movement, legs[last].movement)
            if sum(leg.length for leg in between) <= REACH:
                vehicles[pair] += count
                seconds[pair] = sum(
                    leg.length / leg.speed + leg.junction_length / leg.junction_speed for leg in between
                )
    found = []
    for pair, count in vehicles.items():
        one, two = (approaches.movements[k] for k in pair)
        if one.signal != two.signal and one.signal in signals and two.signal in signals:
            ends = one.signal, link_of[one.approach, one.exit], two.signal, link_of[two.approach, two.exit]
            found.append(Platoon(*ends, count, seconds[pair] + START_UP))
    return found


def coordinated(programs: Mapping[str, Program], passing: Sequence[Platoon]) -> dict[str, Program]:
    """The programs, which share a cycle, with the offsets at which the platoons wait least.

    Each pair of signals has a delay for every difference of their offsets, as in Hillier's combination
    method (1966). The pairs where it matters most are settled first, which is exact on a tree. Then each
    signal in turn takes its best offset.
    """
    cycle = round(next(iter(programs.values())).cycle)
    lags = np.arange(cycle)
    #: By a signal and its neighbour, the delay for each second by which the signal starts later.
    delays: dict[str, dict[str, Floats]] = {
        signal: defaultdict(lambda: np.zeros(cycle)) for signal in programs
    }
    for platoon in passing:
        delay = _delay_by_lag(platoon, programs, cycle)
        delays[platoon.target][platoon.source] += delay
        delays[platoon.source][platoon.target] += delay[-lags]
    pairs = nx.Graph([(a, b, {"weight": np.ptp(delay)}) for a in delays for b, delay in delays[a].items()])
    offsets = dict.fromkeys(programs, 0)
    for settled, signal in nx.dfs_edges(nx.maximum_spanning_tree(pairs)):
        offsets[signal] = (offsets[settled] + int(delays[signal][settled].argmin())) % cycle
    for signal in list(pairs) * _SWEEPS:
        total = sum(np.roll(delay, offsets[other]) for other, delay in delays[signal].items())
        offsets[signal] = int(np.argmin(total))
    return {signal: replace(program, offset=float(offsets[signal])) for signal, program in programs.items()}


def _delay_by_lag(platoon: Platoon, programs: Mapping[str, Program], cycle: int) -> Floats:
    """The platoon leaves evenly through its green, and whoever arrives on red waits for the next green."""
    leaving = np.flatnonzero(_green(programs[platoon.source], platoon.source_link, cycle))
    green = np.flatnonzero(_green(programs[platoon.target], platoon.target_link, cycle))
    if not len(leaving) or not len(green):
        return np.zeros(cycle)
    seconds = np.arange(cycle)
    wait = ((green - seconds[:, None]) % cycle).min(axis=1)
    arrival = (leaving + round(platoon.travel_time) - seconds[:, None]) % cycle
    return platoon.vehicles * wait[arrival].mean(axis=1)


def _green(program: Program, link: int, cycle: int) -> list[bool]:
    """For each second of the cycle."""
    ends = np.cumsum([phase.duration for phase in program.phases])
    return [program.phases[k].state[link] in GREEN for k in np.searchsorted(ends, np.arange(cycle), "right")]
