"""The mean number of stops a trip, alone or as a penalty on a delay (TRANSYT's performance index)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import cast

from sumo_queue.errors import InputError
from sumo_queue.models.base import QueueModel
from sumo_queue.models.cost import ModelCost
from sumo_queue.models.protocol import EdgeModel, Model
from sumo_queue.network.timing import Timing
from sumo_queue.scenario import SignalRule
from sumo_queue.search.objectives.protocol import Measure, Objective, mean_over_trips
from sumo_queue.simulation import Run

#: Seconds of each green that the model leaves unused. Stops hardly rise until a lane saturates, so without
#: this a plan for stops takes short greens to the brink, and any error of the model pushes them over it.
RESERVE = 1.0


class Stops(Objective):
    measure = Measure("stops", "the mean number of stops a trip", unit="stops")

    def score(self, run: Run, since: float) -> float:
        return mean_over_trips(run.trips.stops, run, since)

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        """A stop counts for the delay that comes with one in the run, so that the cost is near the delay."""
        cautious = cast(QueueModel, model).with_less_green(RESERVE)
        return ModelCost(cautious, ()).with_stops(max(run.delay, 1.0) / max(self.value(run), 0.1))

    def is_seen_by(self, model: Model) -> bool:
        return isinstance(model, QueueModel)


@dataclass(eq=False)
class StopPenalty(Objective):
    measure: Measure
    objective: Objective
    #: For each stop.
    seconds: float
    is_delay: bool

    def score(self, run: Run, since: float) -> float:
        return self.objective.score(run, since) + self.seconds * Stops().score(run, since)

    def value(self, run: Run) -> float:
        return self.objective.value(run) + self.seconds * Stops().value(run)

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        return self.objective.cost(model, run).with_stops(self.seconds)

    def is_seen_by(self, model: Model) -> bool:
        return Stops().is_seen_by(model)

    def fitted(self, model: EdgeModel, window: Sequence[tuple[Timing, Run]]) -> Objective:
        return replace(self, objective=self.objective.fitted(model, window))

    def rule(self, rule: SignalRule) -> SignalRule:
        return self.objective.rule(rule)


def with_stop_penalty(objective: Objective, seconds: float) -> Objective:
    if isinstance(seconds, bool) or not (isinstance(seconds, Real) and 0 <= seconds < math.inf):
        raise InputError(f"The stop penalty must be a number of seconds, 0 or more, not {seconds!r}.")
    if not seconds:
        return objective
    measure = objective.measure
    if measure.unit != "s":
        raise InputError(
            f"A stop penalty adds seconds, and {measure.words} is not in seconds. "
            "Leave out --stop-penalty, or use it with --objective trip-time."
        )
    penalised = replace(
        measure,
        name=f"{measure.name} + {seconds:g} s a stop",
        words=f"{measure.words} plus {seconds:g} s a stop",
    )
    return StopPenalty(penalised, objective, float(seconds), objective.is_delay)
