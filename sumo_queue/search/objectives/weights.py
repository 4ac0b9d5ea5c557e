"""Any function of the trips, to first order, as a weight on each edge's delay."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sumo_queue.models.cost import ModelCost, traffic_of, weighted_delay
from sumo_queue.models.protocol import EdgeModel
from sumo_queue.network.delay import routed_rows
from sumo_queue.network.timing import Floats
from sumo_queue.search.objectives.protocol import Objective
from sumo_queue.simulation.runs import Run, Trips

#: The seconds of delay that are added to an edge's trips to see what the objective makes of them.
NUDGE = 5.0
#: No edge counts for less than this share of the mean, or the model would starve it without limit.
LEAST_WEIGHT = 0.02


def slowed(run: Run, seconds: Floats | float, stops: int = 0) -> Run:
    """The run with more delay and stops on each trip, and with what they emit."""
    trips = run.trips
    emitted = {}
    for name in ("co2", "fuel"):
        idling, stopping = emission_rates(trips, grams := getattr(trips, name))
        emitted[name] = grams + idling * seconds + stopping * stops
    later = {name: getattr(trips, name) + seconds for name in ("duration", "time_loss")}
    return replace(run, trips=replace(trips, stops=trips.stops + stops, **later, **emitted))


def emission_rates(trips: Trips, grams: Floats) -> tuple[float, float]:
    """The grams for a second of delay and for a stop, or 0 if they were not measured.

    A trip emits about a·length + b·delay + c·stops, as in TRANSYT's fuel model. Least squares over a run's
    trips give b and c for the scenario's own vehicles and speeds.
    """
    if np.isnan(grams).any():
        return 0.0, 0.0
    # Only a search needs it, and `evaluate` would wait for the import.
    from scipy.optimize import nnls

    columns = (trips.entry_wait + trips.time_loss, trips.stops, trips.route_length, np.ones(len(grams)))
    idling, stopping, *_ = nnls(np.column_stack(columns).astype(float), grams.astype(float))[0].tolist()
    return idling, stopping


def edge_weights(value: Callable[[Run], float], run: Run) -> dict[str, float]:
    """What a vehicle-second on each edge adds to the objective, by finite differences. The mean is 1."""
    traffic, routes = traffic_of(run), defaultdict(list)
    rows = routed_rows(run.trips, traffic)
    for number, route in enumerate(traffic.routes):
        for edge in route:
            routes[edge].append(number)
    now, rise, users = value(run), {}, {}
    for edge, numbers in routes.items():
        later = np.zeros(len(run.trips.due))
        later[rows[np.isin(traffic.route, numbers)]] = NUDGE
        rise[edge], users[edge] = max(value(slowed(run, later)) - now, 0.0), later.sum()
    mean = sum(rise.values()) / sum(users.values())
    return {edge: max(rise[edge] / users[edge] / mean, LEAST_WEIGHT) for edge in rise if mean and users[edge]}


def weighted(model: EdgeModel, weights: Mapping[str, float]) -> ModelCost:
    by_edge = np.array([weights.get(edge, 1.0) for edge in model.edges]) / model.trips
    return ModelCost(model, (weighted_delay(by_edge),))


def in_seconds(objective: Objective, run: Run) -> tuple[float, float]:
    """The scale and shift that turn an objective's `value` into seconds of delay, near a run."""
    if objective.is_delay:
        return 1.0, 0.0
    now = objective.value(run)
    slope = (objective.value(slowed(run, NUDGE)) - now) / NUDGE
    scale = 1 / slope if slope > 1e-9 * abs(now) else run.delay / (abs(now) or 1.0)
    return scale, run.delay - scale * now
