"""What a search minimises: a number from each SUMO run, and the analytic model's version of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from sumo_queue.errors import InputError
from sumo_queue.search.objectives.built_in import (
    CO2,
    CallersObjective,
    PersonDelay,
    Reliability,
    Stops,
    TripTime,
    with_stop_penalty,
)
from sumo_queue.search.objectives.protocol import Objective

if TYPE_CHECKING:
    import pandas as pd

TRIP_TIME: Objective = TripTime()
#: By the name that `--objective` takes.
OBJECTIVES: dict[str, Objective] = {
    objective.measure.name: objective
    for objective in (TRIP_TIME, PersonDelay(), Reliability(), Stops(), CO2())
}


def make_objective(objective: str | Callable[[pd.DataFrame], float], stop_penalty: float = 0.0) -> Objective:
    """`stop_penalty` is the seconds that each stop adds."""
    if callable(objective):
        return with_stop_penalty(CallersObjective(objective), stop_penalty)
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise InputError(f"There is no objective {objective!r}. Choose from {', '.join(OBJECTIVES)}.")
    return with_stop_penalty(OBJECTIVES[objective], stop_penalty)


__all__ = ["OBJECTIVES", "TRIP_TIME", "Objective", "make_objective"]
