"""What a search needs from a model, what a model is fitted to, and what a prediction holds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

from sumo_queue.network.delay import edge_delays, edge_entries
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.scenario.roads import Roads
from sumo_queue.simulation.runs import Traffic

#: Like the built-in `map`, perhaps in threads.
Map = Callable[..., Iterable]


class Model(Protocol):
    def trip_time(self, timing: Timing) -> float:
        """Mean seconds a trip, with the wait to enter."""

    def gradient(self, timing: Timing) -> tuple[float, Timing]:
        """The trip time, and its derivatives in every duration and offset."""


@dataclass(frozen=True, eq=False)
class Observation:
    """What one timing led to, by edge id. An edge that is left out had no traffic."""

    timing: Timing
    #: Vehicle-seconds, as `network.delay.edge_delays` counts them.
    delays: Mapping[str, float]
    #: The trips that were due to start.
    entries: Mapping[str, float]
    weight: float = 1.0

    @classmethod
    def of(cls, roads: Roads, timing: Timing, traffic: Traffic | None, weight: float = 1.0) -> Observation:
        if traffic is None:
            raise ValueError("Only a run with `measure=True` tells about edges.")
        return cls(timing, edge_delays(roads, traffic), edge_entries(traffic), weight)


@dataclass(frozen=True, eq=False)
class LaneForecast:
    """A model's queues, averaged over time slices. Arrays are (slice, queue)."""

    #: The slices' bounds, in the scenario's time.
    times: Floats
    mean_queue: Floats
    queue_95: Floats
    #: The share of the time in which the queue reaches the lane's upstream end.
    spillback: Floats
    #: The degree of saturation: demand over capacity.
    load: Floats
    #: Seconds a vehicle.
    delay: Floats
    #: Neighbouring queues (upstream, downstream), and the share of the time both are full: (slice, pair).
    pairs: tuple[tuple[int, int], ...]
    both_full: Floats


class QueueModel(Model, Protocol):
    def forecast(self, timing: Timing, slice_seconds: float) -> LaneForecast:
        """Each lane's queue through the horizon."""
