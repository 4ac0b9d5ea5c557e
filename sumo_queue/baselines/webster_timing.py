"""Webster's cycle and splits (Road Research Technical Paper 39, 1958), with coordinated offsets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import networkx as nx
import numpy as np

from sumo_queue.baselines.offsets import coordinated, platoons
from sumo_queue.baselines.trials import run_trials
from sumo_queue.network import QueueNetwork, build_network
from sumo_queue.network.build import with_signals
from sumo_queue.network.timing import Floats, SignalTable
from sumo_queue.scenario import Plan, Program, Scenario, signal_rules
from sumo_queue.scenario.arguments import check_scenario
from sumo_queue.scenario.in_force import faults, taking_over
from sumo_queue.signals.program import GREEN, Phase
from sumo_queue.signals.retiming import Retiming, retiming
from sumo_queue.simulation import Request, Runner, seeds
from sumo_queue.simulation.policy.cabinets import cabinets
from sumo_queue.simulation.policy.records import Cabinet
from sumo_queue.simulation.runs import OWN_DEMAND, Day

#: Seconds.
MIN_GREEN = 5.0
SHORTEST_CYCLE = 30.0
LONGEST_CYCLE = 120.0
#: Lowering the sum of this power of the lanes' saturations lowers the highest, and still breaks ties.
_POWER = 12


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
    bounds = {one.program.signal: one for one in _sequences(scenario)}
    network = build_network(scenario, [run])
    programs = (bounds[p.signal].program if p.signal in bounds else p for p in network.signals.programs)
    network = with_signals(network, SignalTable(tuple(programs)))
    splits = {signal: _Splits(network, one, scenario.step) for signal, one in bounds.items()}
    splits = {signal: one for signal, one in splits.items() if one.has_traffic}

    passing = platoons(scenario.roads, run, splits.keys())
    neighbours = nx.Graph([(platoon.source, platoon.target) for platoon in passing])
    neighbours.add_nodes_from(splits)
    timed: dict[str, Program] = {}
    for group in nx.connected_components(neighbours):
        cycle = max(splits[signal].own_cycle() for signal in group)
        in_order = {signal: one.at_cycle(cycle) for signal, one in splits.items() if signal in group}
        timed |= coordinated(in_order, [platoon for platoon in passing if platoon.source in group])
    safe = (timed[signal] for signal in splits if not faults(scenario, Plan([timed[signal]])))
    return taking_over(scenario, Plan(safe))


def _sequences(scenario: Scenario) -> Iterator[Retiming]:
    """Each signal's cycle of phases. A controller that chooses its own order is given one."""
    choosing = {cabinet.signal: cabinet for cabinet in cabinets(scenario)}
    for rule in signal_rules(scenario, min_green=MIN_GREEN):
        signal = rule.program.signal
        if rule.reason is None:
            yield rule.retiming
        elif signal in choosing and not scenario.control[signal].switches:
            yield retiming(_in_turn(choosing[signal]), scenario.safety(signal), MIN_GREEN)


def _in_turn(cabinet: Cabinet) -> Program:
    """The greens one after another, less those that only overlap others."""
    lights = [
        {(link, letter) for link, letter in enumerate(green.state) if letter in GREEN}
        for green in cabinet.greens
    ]
    order = list(range(len(lights)))
    for k in sorted(order, key=lambda k: 0 < k < len(lights) - 1, reverse=True):
        if lights[k] <= set().union(*(lights[other] for other in order if other != k)):
            order.remove(k)
    phases = []
    for k, following in zip(order, [*order[1:], order[0]], strict=True):
        green = cabinet.greens[k]
        phases += [Phase(green.minimum, green.state, green.minimum), *cabinet.changes.get((k, following), ())]
    return Program(cabinet.signal, tuple(phases))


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
        self._durations = np.array([phase.duration for phase in bounds.program.phases], dtype=float)
        self._durations[list(bounds.adjustable)] = bounds.minimum
        self.has_traffic = bool(lanes.any() and bounds.adjustable)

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
