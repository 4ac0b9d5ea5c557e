"""What a search minimises: a number from each SUMO run, and the analytic model's version of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from sumo_queue.errors import InputError
from sumo_queue.search.objectives.callers import CallersObjective
from sumo_queue.search.objectives.trip_time import TripTime

if TYPE_CHECKING:
    import pandas as pd

    from sumo_queue.models.protocol import Model
    from sumo_queue.simulation import Run


class Objective(Protocol):
    @property
    def name(self) -> str: ...

    def value(self, run: Run) -> float:
        """Lower is better."""

    def in_model(self, model: Model, run: Run) -> Model:
        """A model whose `trip_time` rises and falls with this objective, near a measured run's traffic."""


#: By the name that `--objective` takes.
OBJECTIVES: dict[str, Callable[[], Objective]] = {"trip-time": TripTime}


def make_objective(objective: str | Callable[[pd.DataFrame], float]) -> Objective:
    if callable(objective):
        return CallersObjective(objective)
    if objective not in OBJECTIVES:
        raise InputError(f"There is no objective {objective!r}. Choose from {', '.join(OBJECTIVES)}.")
    return OBJECTIVES[objective]()
