"""Any function of the trips, to first order, as a weight on each edge's delay."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sumo_queue.models.protocol import EdgeModel, Model
from sumo_queue.network.timing import Floats
from sumo_queue.search.objectives.model_cost import ModelCost, weighted_delay
from sumo_queue.simulation import Run

#: The seconds of delay that are added to an edge's trips to see what the objective makes of them.
NUDGE = 5.0
#: No edge counts for less than this share of the mean, or the model would starve it without limit.
LEAST_WEIGHT = 0.02


def slowed(run: Run, seconds: Floats | float) -> Run:
    """The run with more delay on each trip."""
    trips = run.trips
    return replace(
        run, trips=replace(trips, duration=trips.duration + seconds, time_loss=trips.time_loss + seconds)
    )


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
        later = np.where(np.isin(traffic.route, numbers), NUDGE, 0.0)
        rise[edge], users[edge] = max(value(slowed(run, later)) - now, 0.0), later.sum()
    mean = sum(rise.values()) / sum(users.values())
    return {edge: max(rise[edge] / users[edge] / mean, LEAST_WEIGHT) for edge in rise if mean and users[edge]}


def weighted(model: Model, weights: Mapping[str, float]) -> Model:
    """A model that does not tell edges apart stays as it is, and the metamodel has to do the rest."""
    if not (weights and isinstance(model, EdgeModel)):
        return model
    by_edge = np.array([weights.get(edge, 1.0) for edge in model.edges]) / model.trips
    return ModelCost(model, (weighted_delay(by_edge),))
