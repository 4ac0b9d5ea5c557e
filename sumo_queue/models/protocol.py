"""What a search needs from a model, and what a prediction holds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from sumo_queue.network.timing import Floats, Timing


class Model(Protocol):
    def trip_time(self, timing: Timing) -> float:
        """Mean seconds a trip, with the wait to enter."""

    def gradient(self, timing: Timing) -> tuple[float, Timing]:
        """The trip time, and its derivatives in every duration and offset."""


@dataclass(frozen=True, eq=False)
class LaneForecast:
    """A model's queues, averaged over time slices. Arrays are (slice, queue)."""

    #: The slices' bounds, in the scenario's time.
    times: Floats
    mean_queue: Floats
    queue_95: Floats
    #: The share of the time in which the queue reaches the lane's upstream end.
    spillback: Floats
    #: Demand over capacity.
    load: Floats
    #: Seconds a vehicle.
    delay: Floats
    #: Neighbouring queues (upstream, downstream), and the share of the time both are full: (slice, pair).
    pairs: tuple[tuple[int, int], ...]
    both_full: Floats


class QueueModel(Model, Protocol):
    def forecast(self, timing: Timing, slice_seconds: float) -> LaneForecast:
        """Each lane's queue through the horizon."""
