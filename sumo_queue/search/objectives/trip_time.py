"""The mean trip time of the vehicles."""

from __future__ import annotations

import numpy as np

from sumo_queue.models.cost import ModelCost, mean_delay
from sumo_queue.models.protocol import EdgeModel, Model
from sumo_queue.search.objectives.protocol import Measure, Objective
from sumo_queue.simulation import Run


class TripTime(Objective):
    measure = Measure("trip-time", "the mean trip time")
    is_delay = True

    def score(self, run: Run, since: float) -> float:
        return float(np.mean((run.trips.entry_wait + run.trips.duration)[run.trips.due >= since]))

    def value(self, run: Run) -> float:
        """Only the delay, so that a seed's chance mix of long and short trips does not disturb a ranking."""
        return run.delay

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        return mean_delay(model)

    def is_seen_by(self, model: Model) -> bool:
        return True

    def in_model(self, model: Model, run: Run) -> Model:
        return model
