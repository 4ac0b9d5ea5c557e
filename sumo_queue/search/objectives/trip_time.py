"""The mean trip time of the vehicles."""

from __future__ import annotations

from sumo_queue.models.protocol import Model
from sumo_queue.simulation import Run


class TripTime:
    name = "trip-time"

    def value(self, run: Run) -> float:
        """Only the delay, so that a seed's chance mix of long and short trips does not disturb a ranking."""
        return run.delay

    def in_model(self, model: Model, run: Run) -> Model:
        return model
