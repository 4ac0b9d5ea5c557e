"""A model that the caller gives: a function of the plan, or a class that takes the queue network."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.models.protocol import Model
from sumo_queue.network import QueueNetwork, Timing
from sumo_queue.search.space import Space

#: Seconds, for forward differences.
NUDGE = 0.05


def callers_model(given: Callable[..., Any], network: QueueNetwork, space: Space) -> Model:
    if not (isinstance(given, type) and hasattr(given, "trip_time")):
        return _Differenced(lambda timing: given(space.plan(timing)), space)
    model: Model = given(network)
    return model if hasattr(model, "gradient") else _Differenced(model.trip_time, space)


class _Differenced:
    def __init__(self, function: Callable[[Timing], float], space: Space) -> None:
        self._function, self._space = function, space

    def trip_time(self, timing: Timing) -> float:
        value = self._function(timing)
        if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
            raise InputError(
                f"Your model must return a trip time in seconds, above 0. It returned {value!r}."
            )
        return float(value)

    def gradient(self, timing: Timing) -> tuple[float, Timing]:
        value, retimed = self.trip_time(timing), self._space.retimed
        gradient = Timing(np.zeros(len(timing.durations)), np.zeros(len(timing.offsets)))
        offsets = retimed.signals if "offsets" in self._space.parts else ()
        for field, positions in (("durations", retimed.greens), ("offsets", offsets)):
            for position in positions:
                nudged = Timing(timing.durations.copy(), timing.offsets.copy())
                getattr(nudged, field)[position] += NUDGE
                getattr(gradient, field)[position] = (self.trip_time(nudged) - value) / NUDGE
        return value, gradient
