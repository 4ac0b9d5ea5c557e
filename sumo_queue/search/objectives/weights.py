"""Any function of the trips, to first order, as a weight on each edge's delay."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sumo_queue.models.protocol import EdgeModel, Model
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.simulation import Run

#: The seconds of delay that are added to an edge's trips to see what the objective makes of them.
NUDGE = 5.0
#: No edge counts for less than this share of the mean, or the model would starve it without limit.
LEAST_WEIGHT = 0.02


def edge_weights(value: Callable[[Run], float], run: Run) -> dict[str, float]:
    """What a vehicle-second on each edge adds to the objective, by finite differences. The mean is 1."""
    traffic, trips = run.traffic, run.trips
    if traffic is None or len(traffic.route) != len(trips.due):
        return {}
    routes = defaultdict(list)
    for number, route in enumerate(traffic.routes):
        for edge in route:
            routes[edge].append(number)
    now, rise, users = value(run), {}, {}
    for edge, numbers in routes.items():
        later = NUDGE * np.isin(traffic.route, numbers)
        slower = replace(trips, duration=trips.duration + later, time_loss=trips.time_loss + later)
        rise[edge], users[edge] = max(value(replace(run, trips=slower)) - now, 0.0), later.sum()
    mean = sum(rise.values()) / sum(users.values())
    return {edge: max(rise[edge] / users[edge] / mean, LEAST_WEIGHT) for edge in rise if mean and users[edge]}


def weighted(model: Model, weights: Mapping[str, float]) -> Model:
    """A model that does not tell edges apart stays as it is, and the metamodel has to do the rest."""
    if not (weights and isinstance(model, EdgeModel)):
        return model
    return _Weighted(model, np.array([weights.get(edge, 1.0) for edge in model.edges]) / model.trips)


@dataclass(frozen=True, eq=False)
class _Weighted:
    model: EdgeModel
    weights: Floats

    def trip_time(self, timing: Timing) -> float:
        return self.model.network.free_trip_time + float(self.weights @ self.model.delays(timing))

    def gradient(self, timing: Timing) -> tuple[float, Timing]:
        found = self.model.sensitivity(timing, lambda _: self.weights)
        return self.model.network.free_trip_time + float(self.weights @ found.delays), found.timing
