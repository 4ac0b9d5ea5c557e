"""Webster's cycle and splits (Road Research Technical Paper 39, 1958), with offsets for the platoons."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import networkx as nx
import numpy as np

from sumo_queue.baselines.setting_up import MIN_GREEN, run_trials, safe_plan
from sumo_queue.controls.margins import LONGEST_RED
from sumo_queue.network import QueueNetwork, build_network
from sumo_queue.network.build import with_signals
from sumo_queue.network.timing import Floats, SignalTable
from sumo_queue.scenario import Plan, Program, Roads, Scenario, signal_rules
from sumo_queue.scenario.loading import check_scenario
from sumo_queue.signals.program import GREEN
from sumo_queue.signals.retiming import Retiming
from sumo_queue.simulation import Request, Run, Runner, seeds
from sumo_queue.simulation.control_delay import Approaches
from sumo_queue.simulation.runs import OWN_DEMAND, Day

#: Seconds.
SHORTEST_CYCLE = 30.0
LONGEST_CYCLE = 120.0
#: Lowering the sum of this power of the lanes' saturations lowers the highest, and still breaks ties.
_POWER = 12
#: Metres beyond which a platoon has dispersed: the half mile within which the MUTCD advises coordination.
REACH = 800.0
#: Seconds that a platoon loses as it starts.
START_UP = 2.0
_SWEEPS = 10


def webster(
    scenario: Scenario, *, seed: int = 0, day: Day = OWN_DEMAND, runner: Runner | None = None
) -> Plan:
    """A fixed-time plan from the volumes of one run.

    The splits give the critical lanes the same degree of saturation, and the cycle is
    C = (1.5 L + 5) / (1 − Y), with L the lost time and Y the sum of their flow ratios. Signals that platoons
    pass between share the longest of their cycles, and get offsets.
    """
    check_scenario(scenario)
    request = Request(Plan(), seeds(seed, "baseline", 1)[0], measure=True, day=day)
    (run,) = run_trials(scenario, runner, [request])
    rules = signal_rules(scenario, min_green=MIN_GREEN)
    bounds = {rule.program.signal: rule.retiming for rule in rules if not rule.reason}
    network = build_network(scenario, [run])
    programs = (bounds[p.signal].program if p.signal in bounds else p for p in network.signals.programs)
    network = with_signals(network, SignalTable(tuple(programs)))

    splits, reasons = {}, {rule.program.signal: rule.reason for rule in rules if rule.reason}
    for signal, own in bounds.items():
        greens = _Splits(network, own, scenario.step)
        if not greens.has_traffic:
            reasons[signal] = "no vehicle passes it"
        elif own.shortest_cycle > LONGEST_RED:
            # Its neighbours would have to share that cycle.
            reasons[signal] = f"it needs a cycle of {own.shortest_cycle:g} s"
        else:
            splits[signal] = greens

    passing = platoons(scenario.roads, run, splits.keys())
    neighbours = nx.Graph([(platoon.source, platoon.target) for platoon in passing])
    neighbours.add_nodes_from(splits)
    timed: dict[str, Program] = {}
    for group in nx.connected_components(neighbours):
        cycle = max(splits[signal].own_cycle() for signal in group)
        in_order = {signal: one.at_cycle(cycle) for signal, one in splits.items() if signal in group}
        timed |= coordinated(in_order, [platoon for platoon in passing if platoon.source in group])
    return safe_plan(scenario, {signal: [timed[signal]] for signal in splits}, reasons)


class _Splits:
    """One signal's greens, grown from their minimums a step at a time, each step where it is needed most.

    That is Webster's split in proportion to the flow ratios, but it also allows for minimum greens, turns
    that give way, and lanes that have green in several phases.
    """

    def __init__(self, network: QueueNetwork, bounds: Retiming, step: float) -> None:
        self._bounds, self._step = bounds, step
        first = network.signals.first_phase[network.signals.position[bounds.program.signal]]
        rates = network.service_by_split[:, first : first + len(bounds.program.phases)].toarray()
        lanes = rates.any(axis=1) & (network.flows > 0)
        #: By lane and phase, the seconds of the lane's traffic that a second of the phase serves.
        self._serves: Floats = rates[lanes] / network.flows[lanes, None]
        self._durations = np.array(bounds.program.durations, dtype=float)
        self._durations[list(bounds.adjustable)] = bounds.minimum
        self.has_traffic = bool(lanes.any())

    def own_cycle(self) -> float:
        """With x the critical saturation, Y = x (C − L) / C, so Webster's C has C − x (C − L) = 1.5 L + 5."""
        while (cycle := float(self._durations.sum())) < LONGEST_CYCLE:
            saturation = cycle / (self._serves @ self._durations).min()
            # A green that is held up only by its minimum is lost to the critical lanes too.
            greens = self._durations[list(self._bounds.adjustable)]
            lost = cycle - greens[greens > self._bounds.minimum].sum()
            if cycle >= SHORTEST_CYCLE and cycle - saturation * (cycle - lost) >= 1.5 * lost + 5:
                break
            self._grow()
        return cycle

    def at_cycle(self, cycle: float) -> Program:
        while self._durations.sum() < cycle - self._step / 2:
            self._grow()
        return replace(self._bounds.timed(self._durations.round(3).tolist(), 0.0), id="")

    def _grow(self) -> None:
        greens = list(self._bounds.adjustable)
        served = (self._serves @ self._durations)[:, None] + self._step * self._serves[:, greens]
        self._durations[greens[np.argmin(((served.min() / served) ** _POWER).sum(axis=0))]] += self._step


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
    link_of = {roads.edges_of(k): k.link_index or 0 for k in roads.links if k.signal}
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
    ends = np.cumsum(program.durations)
    return [program.phases[k].state[link] in GREEN for k in np.searchsorted(ends, np.arange(cycle), "right")]
