"""The grams of CO₂ a vehicle, by SUMO's emission model.

A trip emits about a·length + b·delay + c·stops, as in TRANSYT's fuel model (Robertson, Lucas and Baker).
A measured run's trips give a, b and c for the scenario's own vehicles and speeds. No timing changes the
lengths, so in the model CO₂ is the delay plus c/b seconds for each stop.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from sumo_queue.models.protocol import EdgeModel, Model
from sumo_queue.search.objectives.model_cost import ModelCost, mean_delay
from sumo_queue.search.objectives.protocol import Measure, Objective, mean_over_trips
from sumo_queue.search.objectives.stops import Stops
from sumo_queue.simulation import Run

#: No stop counts for more seconds of idling, as it would for a fleet that switches its engines off.
MOST_SECONDS_A_STOP = 100.0


class CO2(Objective):
    measure = Measure("co2", "the mean CO₂ a vehicle", unit="g", emissions=True)

    def score(self, run: Run, since: float) -> float:
        return mean_over_trips(run.trips.co2, run, since)

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        return mean_delay(model).with_stops(seconds_a_stop(run))

    def is_seen_by(self, model: Model) -> bool:
        return Stops().is_seen_by(model)


def seconds_a_stop(run: Run) -> float:
    """The delay that emits as much as one stop does."""
    trips = run.trips
    columns = (trips.route_length, trips.entry_wait + trips.time_loss, trips.stops, np.ones(len(trips.due)))
    *_, idling, stopping, _ = nnls(np.column_stack(columns), trips.co2)[0]
    return float(stopping / max(idling, stopping / MOST_SECONDS_A_STOP, 1e-9))
