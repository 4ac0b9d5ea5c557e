"""An objective that the caller gives as a function of one run's trips."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from math import isfinite
from numbers import Real
from types import CodeType
from typing import TYPE_CHECKING

from sumo_queue.errors import InputError
from sumo_queue.models.cost import ModelCost
from sumo_queue.models.protocol import EdgeModel
from sumo_queue.search.objectives.protocol import Measure, Objective
from sumo_queue.search.objectives.stops import Stops
from sumo_queue.search.objectives.weights import NUDGE, edge_weights, slowed, weighted
from sumo_queue.simulation import Run

if TYPE_CHECKING:
    import pandas as pd

EMISSIONS = ("co2", "fuel")


class CallersObjective(Objective):
    """SUMO's emission device is on if the function's own code names a column that needs it."""

    def __init__(self, function: Callable[[pd.DataFrame], float]) -> None:
        self._function = function
        name = getattr(function, "__qualname__", type(function).__qualname__)
        emissions = any(column in word for word in _words(function) for column in EMISSIONS)
        self.measure = Measure(name, "your objective", unit="", emissions=emissions)
        self._weights = cache(lambda run: edge_weights(self.value, run))
        self._is_checked = emissions

    def score(self, run: Run, since: float) -> float:
        trips = run.trip_table()
        trips = trips[trips.due >= since].reset_index(drop=True)
        if not self._is_checked:
            self._check_needs_no_emissions(trips)
        value = self._function(trips)
        if not (isinstance(value, Real) and isfinite(value)):
            raise InputError(f"Your objective must return one finite number. It returned {value!r}.")
        return float(value)

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        """To first order in each edge's delay, and in the stops."""
        now, stops = self.value(run), Stops()
        by_second = (self.value(slowed(run, NUDGE)) - now) / NUDGE
        by_stop = self.value(slowed(run, 0.0, stops=1)) - now
        if by_stop <= 0 or not stops.is_seen_by(model):
            return weighted(model, self._weights(run))
        if by_second <= 0:
            return stops.cost(model, run)
        return weighted(model, self._weights(run)).with_stops(by_stop / by_second)

    def _check_needs_no_emissions(self, trips: pd.DataFrame) -> None:
        """pandas skips what was not measured, so a sum of it would be 0 without a word."""
        none, some, again = (
            repr(self._function(trips.assign(**dict.fromkeys(EMISSIONS, grams)))) for grams in (1.0, 1e3, 1.0)
        )
        if none == again != some:
            raise InputError(
                "Your objective reads co2 or fuel through other code, so SUMO did not measure them. Name the "
                'column in the function that you pass, as in lambda trips: mine(trips.dropna(subset="co2")).'
            )
        self._is_checked = True


def _words(function: object) -> Iterator[str]:
    """The names and strings in a function's own code and arguments."""
    if isinstance(function, partial):
        yield from (str(given) for given in (*function.args, *function.keywords.values()))
        function = function.func
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    pending = [code] if code else []
    while pending:
        code = pending.pop()
        yield from (*code.co_names, *(str(one) for one in code.co_consts if isinstance(one, str | tuple)))
        pending += [one for one in code.co_consts if isinstance(one, CodeType)]
