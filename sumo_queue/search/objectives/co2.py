"""The grams of CO₂ a vehicle, by SUMO's emission model.

No timing changes the trips' lengths, so in the model CO₂ is the delay, plus for each stop the delay that
emits as much.
"""

from __future__ import annotations

from sumo_queue.models.cost import ModelCost, mean_delay
from sumo_queue.models.protocol import EdgeModel, Model
from sumo_queue.search.objectives.protocol import Measure, Objective, mean_over_trips
from sumo_queue.search.objectives.stops import Stops
from sumo_queue.search.objectives.weights import emission_rates
from sumo_queue.simulation import Run

#: No stop counts for more seconds of idling, as it would for a fleet that switches its engines off.
MOST_SECONDS_A_STOP = 100.0


class CO2(Objective):
    measure = Measure("co2", "the mean CO₂ a vehicle", unit="g", emissions=True)

    def score(self, run: Run, since: float) -> float:
        return mean_over_trips(run.trips.co2, run, since)

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        idling, stopping = emission_rates(run.trips, run.trips.co2)
        return mean_delay(model).with_stops(stopping / max(idling, stopping / MOST_SECONDS_A_STOP, 1e-9))

    def is_seen_by(self, model: Model) -> bool:
        return Stops().is_seen_by(model)
