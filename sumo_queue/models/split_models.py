"""What the papers' three models share. They see a signal only through its splits: μ = g·s.

Trip time comes by Little's law from the queues at the stop lines. The joint models take a network as
independent tandems: what joins one is an arrival, and what turns off leaves.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import Self

import numpy as np
from scipy import sparse

from sumo_queue.models.base import QueueModel, Sensitivity, Weigh
from sumo_queue.models.parameters import Parameters
from sumo_queue.models.places import Places, Values, link_places, movement_id
from sumo_queue.models.protocol import LaneForecast, Map, Observation
from sumo_queue.models.stop_lines import Queues, find_stop_lines, forecast
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.queueing.backlog import backlog
from sumo_queue.queueing.tandem import Rates

#: Queues are averaged over intervals of at most this many seconds.
INTERVAL = 30.0
#: A lane with no green at all still needs a rate above zero.
LEAST_SERVICE = 1e-6
#: Seconds a vehicle.
LEAST_RUNNING_LOSS = 0.5

#: From a weight for each stop line's vehicles, the gradient of their weighted sum in the service rates.
Slopes = Callable[[Floats], Floats]


class SplitModel(QueueModel):
    """An edge's delay is that of the vehicles who queue at its stop lines or wait to, by Little's law."""

    follows_signals = False

    def __init__(self, network: QueueNetwork, parameters: Parameters | None = None) -> None:
        parameters = completed(parameters or Parameters(), network)
        network = with_jam_spacing(network, parameters)
        super().__init__(network, parameters, find_places(network))
        self.stop_lines = find_stop_lines(network)
        self._discharge = Discharge(network, self.places["saturation_flow"])
        per_period = ceil(network.period / INTERVAL)
        self._interval = network.period / per_period
        #: The demand's period in each interval.
        self._period = np.repeat(np.arange(len(network.arrivals), dtype=np.int64), per_period)
        edges = [network.queues[lane].lane.edge for lane in self.stop_lines.lane]
        self._edge = self.places["delay_factor"].positions(edges)

    @abstractmethod
    def _held(self, service: Floats) -> tuple[Floats, Slopes]:
        """The mean number of vehicles at each stop line, given the stop lines' service rates."""

    @abstractmethod
    def _queues(self, service: Floats) -> Iterator[Queues]:
        """Every stop line's queue, once."""

    def on(self, network: QueueNetwork) -> Self:
        return type(self)(network, self.parameters)

    def fitted(
        self,
        observations: Sequence[Observation],
        evaluations: int,
        pool: Map = map,
        previous: QueueModel | None = None,
    ) -> Self:
        """A fit scales what is assumed, and the papers assume no wait at red and no running loss.

        So each edge's running loss starts from the delay that the queues leave unexplained.
        """
        prior = self.parameters
        if not prior.defaults["running_loss"]:
            missing = [self.by_edge(seen.delays) - self.delays(seen.timing) for seen in observations]
            loss = np.maximum(np.median(missing, axis=0) / self.vehicles, LEAST_RUNNING_LOSS)
            prior = replace(
                prior,
                defaults={**prior.defaults, "running_loss": float(np.average(loss, weights=self.vehicles))},
                values={**prior.values, "running_loss": dict(zip(self.edges, loss.tolist(), strict=True))},
            )
        return QueueModel.fitted(type(self)(self.network, prior), observations, evaluations, pool, previous)

    def delays(self, timing: Timing, values: Values | None = None) -> Floats:
        values = values or self.values
        return self._delays(self._waiting(self.service_rates(timing, values))[0], values)

    def stops(self, timing: Timing) -> float:
        """Of those who come at random, the share 1 − μ/s finds its lane without service."""
        return float(self.network.flows @ self._unserved(timing)) * self.network.horizon

    def sensitivity(
        self, timing: Timing, weigh: Weigh, values: Values | None = None, stop_weight: float = 0.0
    ) -> Sensitivity:
        network, values = self.network, values or self.values
        waiting, slopes = self._waiting(self.service_rates(timing, values))
        delays = self._delays(waiting, values)
        weights, by_service = weigh(delays), np.zeros(len(network.queues))
        by_held = (weights * values["delay_factor"])[self._edge] * network.horizon
        by_service[self.stop_lines.lane] = slopes(by_held)
        flows = values["saturation_flow"]
        by_flows = self._discharge.gradient(flows, by_service * network.service_rates(timing))
        by_stops = -network.flows * network.horizon / network.saturation_flow
        by_service = by_service * self._discharge.scale(flows) + stop_weight * by_stops
        return Sensitivity(
            delays,
            network.gradient_from_service(timing, by_service),
            {"saturation_flow": by_flows, **self._by_edge_values(waiting, weights)},
            self.stops(timing),
        )

    def service_rates(self, timing: Timing, values: Values | None = None) -> Floats:
        """μ for every lane, with the calibration's saturation flows."""
        scale = self._discharge.scale((values or self.values)["saturation_flow"])
        return np.maximum(self.network.service_rates(timing) * scale, LEAST_SERVICE)

    def forecast(self, timing: Timing, slice_seconds: float) -> LaneForecast:
        lines, service = self.stop_lines, self.service_rates(timing)
        solved = self._queues(service[lines.lane]) if len(lines.lane) else ()
        return forecast(self.network, lines, solved, self._period, service, slice_seconds)

    def _waiting(self, service: Floats) -> tuple[Floats, Slopes]:
        """Vehicle-seconds in the queues on each edge, from every lane's service rate."""
        if not len(self._edge):
            return np.zeros(len(self.edges)), lambda weights: weights
        held, slopes = self._held(service[self.stop_lines.lane])
        return np.bincount(self._edge, held, len(self.edges)).astype(float) * self.network.horizon, slopes

    def _unserved(self, timing: Timing) -> Floats:
        return np.maximum(1 - self.network.service_rates(timing) / self.network.saturation_flow, 0)


#: What a calibration of the cyclic model says about the roads. The rest only corrects that model's queues.
PHYSICAL = ("saturation_flow", "jam_spacing")


def completed(parameters: Parameters, network: QueueNetwork) -> Parameters:
    """With the papers' assumptions for what is missing. They count no delay outside the queues."""
    if not parameters.averaged:
        parameters = replace(parameters.only(PHYSICAL), averaged=True)
    return parameters.assuming(
        {"saturation_flow": network.saturation_flow, "delay_factor": 1.0, "running_loss": 0.0}
    )


def with_jam_spacing(network: QueueNetwork, parameters: Parameters) -> QueueNetwork:
    by_lane, gap = parameters.values.get("jam_spacing", {}), network.vehicles.min_gap
    if not by_lane and "jam_spacing" not in parameters.defaults:
        return network
    usual = parameters.defaults.get("jam_spacing", network.vehicles.length + gap)
    queues = tuple(
        replace(q, capacity=max(1, int((q.lane.length + gap) / by_lane.get(q.lane.id, usual))))
        for q in network.queues
    )
    return replace(network, queues=queues)


def find_places(network: QueueNetwork) -> dict[str, Places]:
    edges = tuple(sorted({queue.lane.edge for queue in network.queues}))
    signalised = np.diff(network.service_by_split.indptr) > 0
    links = list(dict.fromkeys(m.link for m in network.movements if signalised[m.source]))
    by_edge = Places(edges, np.ones(len(edges)))
    return {"saturation_flow": link_places(network, links), "delay_factor": by_edge, "running_loss": by_edge}


class Discharge:
    """Each signalised lane's saturation flow over the assumed one: the harmonic mean of its movements'."""

    def __init__(self, network: QueueNetwork, places: Places) -> None:
        signalised = np.diff(network.service_by_split.indptr) > 0
        moves = [m for m in network.movements if signalised[m.source]]
        lanes = np.array([m.source for m in moves], dtype=int)
        flows = np.array([m.flow for m in moves])
        shares = flows / np.bincount(lanes, flows)[lanes] * network.saturation_flow
        columns = places.positions([movement_id(network, m.link) for m in moves])
        self._shares = sparse.csr_array((shares, (lanes, columns)), (len(signalised), len(places.ids)))

    def scale(self, saturation_flow: Floats) -> Floats:
        headway = self._shares @ (1 / saturation_flow)
        return 1 / np.where(headway > 0, headway, 1.0)

    def gradient(self, saturation_flow: Floats, by_scale: Floats) -> Floats:
        return np.asarray((by_scale * self.scale(saturation_flow) ** 2) @ self._shares / saturation_flow**2)


class CorridorModel(SplitModel):
    #: The relative change of a service rate in a finite difference.
    _nudge = 1e-6

    def __init__(self, network: QueueNetwork, parameters: Parameters | None = None) -> None:
        super().__init__(network, parameters)
        lines = self.stop_lines
        self._onward = np.append(lines.routing.diagonal(1), 0.0)
        self._onward[[tandem.stop - 1 for tandem in lines.tandems]] = 0.0
        demand = lines.demand[:, lines.lane]
        self._joining = np.maximum(demand - np.roll(demand * self._onward, 1, axis=1), 0)
        self._signalised = np.diff(network.service_by_split.indptr)[lines.lane] > 0
        #: Each tandem's latest service rates and vehicles, by its first stop line.
        self._latest: dict[int, tuple[bytes, Floats]] = {}

    @abstractmethod
    def _solve(self, rates: Rates) -> tuple[Floats, Floats, Floats]:
        """By interval: the arrival rates used, the subnetwork that each queue heads, and its lengths."""

    def _held(self, service: Floats) -> tuple[Floats, Slopes]:
        held = np.zeros(len(service))
        for tandem in self.stop_lines.tandems:
            own = service[tandem]
            known, vehicles = self._latest.get(tandem.start, (b"", own))
            if known != own.tobytes():
                vehicles = self._held_in(tandem, own)
                self._latest[tandem.start] = own.tobytes(), vehicles
            held[tandem] = vehicles

        def slopes(weights: Floats) -> Floats:
            """A service rate touches one tandem, so a difference re-solves only that one."""
            found = np.zeros(len(service))
            for tandem in self.stop_lines.tandems:
                for i in np.flatnonzero(self._signalised[tandem]):
                    nudged = service[tandem].copy()
                    step = self._nudge * nudged[i]
                    nudged[i] += step
                    rise = self._held_in(tandem, nudged) - held[tandem]
                    found[tandem.start + i] = weights[tandem] @ rise / step
            return found

        return held, slopes

    def _queues(self, service: Floats) -> Iterator[Queues]:
        for tandem in self.stop_lines.tandems:
            yield self._tandem(tandem, service[tandem])

    def _held_in(self, tandem: slice, service: Floats) -> Floats:
        return self._tandem(tandem, service).mean.mean(axis=0)

    def _tandem(self, tandem: slice, service: Floats) -> Queues:
        capacity = self.stop_lines.capacity[tandem]
        rates = Rates(self._joining[:, tandem].copy(), service, self._onward[tandem], capacity)
        arrival, joint, lengths = self._solve(rates)
        refused, spare = np.zeros((2, len(self._period), len(service)))
        refused += arrival * lengths[:, np.arange(len(service)), capacity]
        spare += service * lengths[..., 0]
        return Queues(tandem, lengths, backlog(refused, spare, capacity, self._interval), joint)
