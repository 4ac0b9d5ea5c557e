"""An objective that the caller gives as a function of one run's trips."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING

from sumo_queue.errors import InputError
from sumo_queue.models.protocol import EdgeModel
from sumo_queue.search.objectives.model_cost import ModelCost
from sumo_queue.search.objectives.protocol import Measure, Objective
from sumo_queue.search.objectives.weights import edge_weights, weighted
from sumo_queue.simulation import Run

if TYPE_CHECKING:
    import pandas as pd


class CallersObjective(Objective):
    def __init__(self, function: Callable[[pd.DataFrame], float]) -> None:
        self._function = function
        name = getattr(function, "__qualname__", type(function).__qualname__)
        self.measure = Measure(name, "your objective", unit="")
        self._weights = cache(lambda run: edge_weights(self.value, run))

    def score(self, run: Run, since: float) -> float:
        trips = run.trip_table()
        value = self._function(trips[trips.due >= since].reset_index(drop=True))
        if not (isinstance(value, Real) and isfinite(value)):
            raise InputError(f"Your objective must return one finite number. It returned {value!r}.")
        return float(value)

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        return weighted(model, self._weights(run))
