"""Each movement's control delay in the analytic model.

The model gives the mean delay A of the vehicles on an approach. A movement with less green than its
neighbours, or a fuller lane, waits longer than that: its delay is A + W − W̄, where W̄ is the approach's mean
of W = r²/2C + d₂: the wait at a red of r seconds, and the Highway Capacity Manual's incremental delay.
A model that averages red and green has no wait at red in its A, so there the delay is W itself.

Near capacity a few vehicles move the delay a long way, and a count of n varies by √n from run to run. With
`reserve`, each movement also gets the rise in its incremental delay that a higher flow would bring.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy import sparse

from sumo_queue.models.cost import counts, passing, per_vehicle
from sumo_queue.models.protocol import EdgeModel, sees_cycles
from sumo_queue.network.hcm import incremental_delay, incremental_delay_slope
from sumo_queue.network.timing import GIVE_WAY, PRIORITY, Floats, SignalTable, Timing
from sumo_queue.scenario.roads import Movement
from sumo_queue.simulation.control_delay import Approaches
from sumo_queue.simulation.runs import Traffic

#: The reserve covers so many standard deviations of traffic.
SURGE = 2.0
#: It also covers the seconds that rounding takes off a green.
ROUNDING = 0.5
#: By movement, the vehicles that come to it along each run of edges.
Paths = Mapping[Movement, Mapping[tuple[str, ...], int]]


def approach_paths(approaches: Approaches, traffic: Traffic) -> Paths:
    paths: dict[Movement, dict[tuple[str, ...], int]] = defaultdict(lambda: defaultdict(int))
    for route, users in zip(traffic.routes, np.bincount(traffic.route).tolist(), strict=False):
        path: tuple[str, ...] = ()
        for edge, leg in zip(route, approaches.legs(route), strict=True):
            path = (*path, edge) if leg.movement >= 0 else ()
            if leg.last and users:
                paths[approaches.movements[leg.movement]][path] += users
                path = ()
    return dict(paths)


class MovementModel:
    def __init__(self, model: EdgeModel, paths: Paths, *, reserve: bool = False) -> None:
        network = self._network = model.network
        cycle = np.median([program.cycle for program in network.signals.programs] or [np.inf])
        more = SURGE * np.sqrt(network.flows / network.horizon) + ROUNDING * network.saturation_flow / cycle
        self._high_flows = network.flows + more if reserve else network.flows
        roads, lanes = network.roads, defaultdict[Movement, list[tuple[int, int, float]]](list)
        for one in network.movements:
            if one.link is not None and (link := roads.links[one.link]).signal:
                ends = (roads.lanes[lane].edge for lane in (link.from_lane, link.to_lane))
                lanes[Movement(link.signal, *ends)].append((one.source, link.link_index or 0, one.flow))
        self.movements = tuple(lanes)
        # A movement that nobody took in the measured run has its last edge as its approach.
        ways = [paths.get(movement) or {(movement.approach,): 1} for movement in self.movements]
        along = passing(model, [path for own in ways for path in own]) * per_vehicle(model)
        self._approach = _means([list(own.values()) for own in ways]) @ along
        used = [queue for own in lanes.values() for queue, _, _ in own]
        flows = [[flow for _, _, flow in own] for own in lanes.values()]
        #: Those of each movement over the horizon.
        self.vehicles = np.array([sum(own) for own in flows]) * network.horizon
        self._lanes = _means(flows) @ counts(list(enumerate(used)), (len(used), len(network.queues)))
        edges, edge = np.unique([movement.approach for movement in lanes], return_inverse=True)
        together = counts(list(enumerate(edge)), (len(edge), len(edges)))
        same = (together @ together.T) * np.array([sum(own) for own in flows])
        self._above_mean = sparse.csr_array(sparse.eye_array(len(edge)) - same / same.sum(axis=1)[:, None])
        if not sees_cycles(model):
            self._approach, self._above_mean = 0 * self._approach, sparse.eye_array(len(edge), format="csr")
        self._red = RedWait(network.signals, [(m.signal, {k for _, k, _ in own}) for m, own in lanes.items()])

    def delays(self, edge_delays: Floats, timing: Timing) -> Floats:
        """Seconds a vehicle for each of the `movements`."""
        usual, high = self._overflow(timing)[0] @ self._lanes.T
        own = self._red.seconds(timing) + usual
        return np.asarray(self._approach @ edge_delays + self._above_mean @ own + high - usual)

    def gradient(self, timing: Timing, weights: Floats) -> tuple[Floats, Floats]:
        """Of `weights @ delays`, in the edges' delays and in the durations."""
        by_own = weights @ self._above_mean
        usual, high = self._overflow(timing)[1]
        by_service = (by_own @ self._lanes) * usual + (weights @ self._lanes) * (high - usual)
        by_duration = self._network.gradient_from_service(timing, by_service).durations
        return weights @ self._approach, by_duration + self._red.gradient(timing, by_own)

    def _overflow(self, timing: Timing) -> tuple[Floats, Floats]:
        """Each lane's incremental delay at its usual and its high flow, and the slopes in the capacity."""
        capacity, span = np.maximum(self._network.service_rates(timing), 1e-4), self._network.horizon
        flows = np.array([self._network.flows, self._high_flows])
        return incremental_delay(flows, capacity, span), incremental_delay_slope(flows, capacity, span)


def _means(groups: Sequence[Sequence[float]]) -> sparse.csr_array:
    """(group, member): each member's share of its group. The members are numbered through all groups."""
    shares = [weight / sum(group) for group in groups for weight in group]
    starts = np.cumsum([0, *map(len, groups)])
    return sparse.csr_array((shares, np.arange(len(shares)), starts), shape=(len(groups), len(shares)))


# The mean wait at a red light, for those who come at random and all leave as the green starts.
#
# A share r/C of them meets a red of r seconds in the cycle C, and waits r/2. So the mean is Σ r²/2C over the
# reds of a cycle. This is the Highway Capacity Manual's pedestrian delay, and Webster's at a low flow.


class RedWait:
    """For each of some lights: a signal, and the link indices of which any lets one go."""

    def __init__(self, table: SignalTable, lights: Sequence[tuple[str, Collection[int]]]) -> None:
        owners: list[int] = []
        signals, cells = [], []
        for number, (signal, links) in enumerate(lights):
            if (at := table.position.get(signal)) is None:
                continue
            goes = [any(p.state[k] in PRIORITY + GIVE_WAY for k in links) for p in table.programs[at].phases]
            for first in (k for k in range(len(goes)) if goes[k - 1] and not goes[k]):
                length = (goes[first:] + goes[:first]).index(True)
                phases = table.first_phase[at] + np.arange(first, first + length) % len(goes)
                cells += [(len(owners), phase) for phase in phases]
                owners.append(number)
                signals.append(at)
        self._table, self._count = table, len(lights)
        self._owner, self._signal = np.array(owners, dtype=int), np.array(signals, dtype=int)
        #: (red, phase)
        self._phases = counts(cells, (len(owners), int(table.first_phase[-1])))

    def seconds(self, timing: Timing) -> Floats:
        red, cycle = self._reds(timing)
        return np.bincount(self._owner, red**2 / (2 * cycle), self._count).astype(float)

    def gradient(self, timing: Timing, weights: Floats) -> Floats:
        """Of `weights @ seconds`, in the durations."""
        red, cycle = self._reds(timing)
        by_red = weights[self._owner] * red / cycle
        by_cycle = np.bincount(self._signal, -by_red * red / (2 * cycle), len(self._table.programs))
        return np.asarray(self._phases.T @ by_red + by_cycle[self._table.signal_of_phase])

    def _reds(self, timing: Timing) -> tuple[Floats, Floats]:
        return self._phases @ timing.durations, self._table.cycles(timing)[self._signal]
