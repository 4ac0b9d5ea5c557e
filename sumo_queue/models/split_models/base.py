"""Trip time by Little's law, and each lane's forecast, from a model of the queues at the stop lines."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import Self

import numpy as np

from sumo_queue.models.base import QueueModel, Sensitivity, Weigh
from sumo_queue.models.parameters import Parameters
from sumo_queue.models.places import Values
from sumo_queue.models.protocol import LaneForecast, Map, Observation
from sumo_queue.models.split_models.calibrated import Discharge, completed, find_places, with_jam_spacing
from sumo_queue.models.split_models.forecast import Queues, forecast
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
