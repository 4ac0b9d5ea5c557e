"""A model's part in a search: what it learns from the runs, and the plans that it would try first."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.models.protocol import Model
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.descent import Objective, descend
from sumo_queue.search.space import Space
from sumo_queue.signals.plan import Plan
from sumo_queue.simulation.runs import Run

#: A timing, its run and its weight.
Lesson = tuple[Timing, Run, float]


class Guide:
    """A model that stays as it is, or none."""

    sees_offsets = False
    learns = False

    def __init__(self, model: Model | None, space: Space) -> None:
        self.model, self.space = model, space
        self._predictions: dict[bytes, float] = {}

    def predict(self, timing: Timing) -> float | None:
        if self.model is None:
            return None
        key = timing.durations.tobytes() + timing.offsets.tobytes()
        if key not in self._predictions:
            self._predictions[key] = self.model.trip_time(timing)
        return self._predictions[key]

    def learn(self, observations: Sequence[Lesson]) -> None:
        """Take in the runs that tell most about the best plan so far."""

    def explore(self, centre: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
        """Up to `count` of the model's own best points anywhere in the space, the best first."""
        return [descend(self.model.gradient, self.space, centre, 40)[1]] if self.model else []

    def second_opinion(self, point: Floats) -> list[Floats]:
        """Points near one of its own that another model prefers, to try early in case this one is misled."""
        return []

    def on_routes_of(self, run: Run) -> Guide:
        """The guide, if drivers went the ways that they did in this run."""
        return self

    def step(self, objective: Objective, start: Floats, radius: float) -> Floats:
        """A metamodel's minimum within the trust region."""
        return descend(objective, self.space, start, 8, radius)[1]

    def aside(self, centre: Floats, rng: np.random.Generator) -> Floats:
        """Where a probe's step starts."""
        return centre


class CallersModel:
    """A function from a plan to its mean trip time, with a gradient by forward differences."""

    def __init__(self, function: Callable[[Plan], float], space: Space) -> None:
        self._function, self._space = function, space

    def trip_time(self, timing: Timing) -> float:
        value = self._function(self._space.plan(timing))
        if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
            raise InputError(
                f"Your model must return a trip time in seconds, above 0. It returned {value!r}."
            )
        return float(value)

    def gradient(self, timing: Timing) -> tuple[float, Timing]:
        value, nudge = self.trip_time(timing), 0.05
        gradient = Timing(np.zeros(len(timing.durations)), np.zeros(len(timing.offsets)))
        offsets = self._space.signals if "offsets" in self._space.vary else ()
        for field, positions in (("durations", self._space.phases), ("offsets", offsets)):
            for position in positions:
                nudged = Timing(timing.durations.copy(), timing.offsets.copy())
                getattr(nudged, field)[position] += nudge
                getattr(gradient, field)[position] = (self.trip_time(nudged) - value) / nudge
        return value, gradient
