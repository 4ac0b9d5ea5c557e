"""What every built-in model has in common: delay by road, stops, parameters, and a fit to SUMO's runs."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sumo_queue.models.fit import fit
from sumo_queue.models.parameters import Parameters
from sumo_queue.models.places import Places, Values
from sumo_queue.models.protocol import LaneForecast, Map, Observation
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Timing

#: From the delay on each edge, what a vehicle-second there weighs.
Weigh = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Each edge's delay in vehicle-seconds, and the gradient of a weighted sum of the delays and stops."""

    delays: Floats
    timing: Timing
    values: dict[str, Floats]
    #: Counted only if they have a weight.
    stops: float = 0.0


class QueueModel(ABC):
    """Trip time = free time + Σ over edges (factor · ∫ E[queue] dt + running loss · vehicles) / trips.

    It is an `EdgeModel`. A subclass supplies the queues.
    """

    #: Whether service follows red and green. If not, it is their average, and only the splits matter.
    follows_signals: bool

    def __init__(self, network: QueueNetwork, parameters: Parameters, places: Mapping[str, Places]) -> None:
        """`parameters` have a default for each quantity in `places`."""
        self.network, self.parameters, self.places = network, parameters, places
        #: The ids of the edges that `delays` lists, and the vehicles on each over the horizon.
        self.edges = places["delay_factor"].ids
        self.vehicles = self.on_edges(network.flows) * network.horizon
        self.values = self.values_of(parameters)
        self.trips = float(network.arrivals.sum() * network.period)

    @abstractmethod
    def delays(self, timing: Timing, values: Values | None = None) -> Floats:
        """Vehicle-seconds of delay on each edge, with the wait to enter it."""

    @abstractmethod
    def stops(self, timing: Timing) -> float:
        """How often in all a vehicle comes to a stop line that is red or blocked."""

    @abstractmethod
    def sensitivity(
        self, timing: Timing, weigh: Weigh, values: Values | None = None, stop_weight: float = 0.0
    ) -> Sensitivity:
        """The gradient of `weigh(delays) @ delays + stop_weight * stops`, with the weights held fixed."""

    @abstractmethod
    def forecast(self, timing: Timing, slice_seconds: float) -> LaneForecast:
        """Each lane's queue through the horizon."""

    @abstractmethod
    def on(self, network: QueueNetwork) -> Self:
        """The same parameters, on other routes or phases."""

    @property
    def in_real_time(self) -> bool:
        return False

    @property
    def sees_departures(self) -> bool:
        return False

    def rough(self) -> Self:
        return self

    def with_less_green(self, seconds: float) -> Self:
        """The model with so much more lost time in every green, if it has lost times."""
        return self

    def with_entries(self, entries: Mapping[str, float]) -> Self:
        """The model with the trips that one run happened to draw, if it can tell them from the mean."""
        return self

    def trip_time(self, timing: Timing) -> float:
        return self._trip_time(self.delays(timing))

    def gradient(self, timing: Timing) -> tuple[float, Timing]:
        found = self.sensitivity(timing, lambda delays: np.full(len(delays), 1 / self.trips))
        return self._trip_time(found.delays), found.timing

    def fitted(
        self,
        observations: Sequence[Observation],
        evaluations: int,
        pool: Map = map,
        previous: QueueModel | None = None,
    ) -> Self:
        """The model fitted to the observations, with its own parameters as the prior.

        Each of the `evaluations` takes one gradient for each observation, through `pool`. The solver starts
        from the parameters of `previous`, which may be a model of other routes or phases.
        """
        parameters = fit(self, observations, evaluations, pool, previous.parameters if previous else None)
        fitted = self.with_values(self.values_of(parameters))
        fitted.parameters = parameters
        return fitted

    def with_values(self, values: Values) -> Self:
        other = copy.copy(self)
        other.values = values
        return other

    def values_of(self, parameters: Parameters) -> Values:
        return {name: parameters.at(name, p.ids, p.shape) for name, p in self.places.items()}

    def by_edge(self, figures: Mapping[str, float]) -> Floats:
        """Figures by edge id, in the order of `edges`."""
        return np.array([figures.get(edge, 0.0) for edge in self.edges])

    def on_edges(self, by_lane: Floats) -> Floats:
        """The sum on each edge of figures in the order of the network's queues."""
        edge = self.places["delay_factor"].positions([queue.lane.edge for queue in self.network.queues])
        return np.bincount(edge, by_lane, len(self.edges)).astype(float)

    def _delays(self, waiting: Floats, values: Values) -> Floats:
        return values["delay_factor"] * waiting + values["running_loss"] * self.vehicles

    def _by_edge_values(self, waiting: Floats, weights: Floats) -> dict[str, Floats]:
        """The gradient of `weights @ delays` in the two quantities that belong to edges."""
        return {"delay_factor": weights * waiting, "running_loss": weights * self.vehicles}

    def _trip_time(self, delays: Floats) -> float:
        return self.network.free_trip_time + float(delays.sum()) / self.trips
