"""Trip time by Little's law, and each lane's forecast, from a model of the queues at the stop lines."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from sumo_queue.models.base import QueueModel, Sensitivity, Weigh
from sumo_queue.models.parameters import Parameters
from sumo_queue.models.places import Values
from sumo_queue.models.protocol import LaneForecast, Map, Observation
from sumo_queue.models.split_models.calibrated import Discharge, completed, find_places, with_jam_spacing
from sumo_queue.models.split_models.stop_lines import find_stop_lines
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Timing

#: Queues are averaged over intervals of at most this many seconds.
INTERVAL = 30.0
#: A lane with no green at all still needs a rate above zero.
LEAST_SERVICE = 1e-6
#: Seconds a vehicle.
LEAST_RUNNING_LOSS = 0.5

#: From a weight for each stop line's vehicles, the gradient of their weighted sum in the service rates.
Slopes = Callable[[Floats], Floats]


class Queues(NamedTuple):
    """Some stop lines through the intervals. Arrays are (interval, stop line), with 1 for a constant."""

    lines: slice
    #: With a last axis for the length.
    distribution: Floats
    backlog: Floats
    #: P(the next queue of the tandem is full | this one is), where the model knows it.
    next_full: Floats | None = None

    @property
    def mean(self) -> Floats:
        return self.distribution @ np.arange(self.distribution.shape[-1], dtype=float) + self.backlog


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
        """Those who wait behind a queue count on the last lane that it fills."""
        network, lines, service = self.network, self.stop_lines, self.service_rates(timing)
        slices = max(1, round(network.horizon / max(slice_seconds, 1.0)))
        times = np.linspace(0, network.horizon, slices + 1)
        starts = np.arange(len(self._period)) * self._interval
        overlap = np.minimum(times[1:, None], starts + self._interval) - np.maximum(times[:-1, None], starts)
        weights = np.maximum(overlap, 0) / (network.horizon / slices)

        def by_slice(values: Floats) -> Floats:
            return np.tensordot(weights, np.broadcast_to(values, (len(starts), *values.shape[1:])), 1)

        mean, queue_95, spillback = np.zeros((3, slices, len(network.queues)))
        together: dict[tuple[int, int], Floats] = {}
        for queues in self._queues(service[lines.lane]) if len(lines.lane) else ():
            # tails[..., n] = P(N ≥ n)
            tails = np.cumsum(queues.distribution[..., ::-1], axis=-1)[..., ::-1]
            for i, line in enumerate(range(len(lines.lane))[queues.lines]):
                tail, waiting = by_slice(tails[:, i]), by_slice(queues.backlog[:, i])
                lanes, reach = lines.fills[line]
                spillback[:, lanes] = tail[:, reach]
                for lane, low, high in zip(
                    lanes, [0, *reach[:-1]], [*reach[:-1], tail.shape[1]], strict=True
                ):
                    mean[:, lane] = tail[:, low + 1 : high + 1].sum(axis=1)
                    queue_95[:, lane] = (tail[:, low + 1 : high + 1] > 0.05).sum(axis=1)
                mean[:, lanes[-1]] += waiting
                # The backlog is there only while the queue is full.
                full = tail[:, lines.capacity[line]]
                queue_95[:, lanes[-1]] += np.where(full > 0.05, waiting, 0)
                together |= {(b, a): spillback[:, b] for a, b in pairwise(lanes)}
                if queues.next_full is not None and line + 1 < queues.lines.stop:
                    both = by_slice(tails[:, i, reach[0]] * queues.next_full[:, i])
                    together[lanes[0], lines.fills[line + 1][0][-1]] = both

        spillback = np.clip(spillback, 0, 1)
        pairs = tuple(network.graph.edges)
        both_full = np.zeros((slices, len(pairs)))
        for k, (i, j) in enumerate(pairs):
            both = together.get((i, j), spillback[:, i] * spillback[:, j])
            both_full[:, k] = np.clip(both, 0, np.minimum(spillback[:, i], spillback[:, j]))
        demand = by_slice(lines.demand[self._period])
        load = demand / service
        # A queue that outlasts its demand is shared among the lane's mean flow.
        delay = mean / np.where(demand > 1e-9, demand, np.maximum(network.flows, 1e-9))
        return LaneForecast(network.begin + times, mean, queue_95, spillback, load, delay, pairs, both_full)

    def _waiting(self, service: Floats) -> tuple[Floats, Slopes]:
        """Vehicle-seconds in the queues on each edge, from every lane's service rate."""
        if not len(self._edge):
            return np.zeros(len(self.edges)), lambda weights: weights
        held, slopes = self._held(service[self.stop_lines.lane])
        return np.bincount(self._edge, held, len(self.edges)) * self.network.horizon, slopes

    def _unserved(self, timing: Timing) -> Floats:
        return np.maximum(1 - self.network.service_rates(timing) / self.network.saturation_flow, 0)
