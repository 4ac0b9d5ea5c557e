"""An objective that the caller gives as a function of one run's trips."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING

from sumo_queue.errors import InputError
from sumo_queue.models.protocol import Model
from sumo_queue.search.objectives.weights import edge_weights, weighted
from sumo_queue.simulation import Run

if TYPE_CHECKING:
    import pandas as pd


class CallersObjective:
    def __init__(self, function: Callable[[pd.DataFrame], float]) -> None:
        self._function = function
        self.name = getattr(function, "__qualname__", type(function).__qualname__)
        self._weights = cache(lambda run: edge_weights(self.value, run))

    def value(self, run: Run) -> float:
        value = self._function(run.trip_table())
        if not (isinstance(value, Real) and isfinite(value)):
            raise InputError(f"Your objective must return one finite number. It returned {value!r}.")
        return float(value)

    def in_model(self, model: Model, run: Run) -> Model:
        return weighted(model, self._weights(run))
