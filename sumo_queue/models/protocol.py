"""What a search needs from a model, what a model is fitted to, and what a prediction holds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeGuard, runtime_checkable

import numpy as np

from sumo_queue.network.delay import edge_delays, edge_entries
from sumo_queue.network.queues import QueueNetwork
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

    @classmethod
    def mean(cls, runs: Sequence[Observation]) -> Observation:
        """Of several runs of one timing. They share the model's error, so n of them weigh only as √n."""
        delays, entries = defaultdict[str, float](float), defaultdict[str, float](float)
        for run in runs:
            for means, figures in ((delays, run.delays), (entries, run.entries)):
                for edge, figure in figures.items():
                    means[edge] += figure / len(runs)
        return cls(runs[0].timing, delays, entries, sum(run.weight for run in runs) / len(runs) ** 0.5)


class EdgeGradient(Protocol):
    @property
    def delays(self) -> Floats: ...

    @property
    def timing(self) -> Timing: ...


@runtime_checkable
class EdgeModel(Model, Protocol):
    """A model that gives each edge's delay, as every built-in one does. Objectives weigh those delays."""

    network: QueueNetwork
    edges: tuple[str, ...]
    trips: float

    @property
    def in_real_time(self) -> bool:
        """Whether it passes through the horizon at the signals' own pace, and not with a coarse time step."""

    @property
    def sees_departures(self) -> bool: ...

    def delays(self, timing: Timing) -> Floats:
        """Vehicle-seconds on each of the `edges`."""

    def sensitivity(self, timing: Timing, weigh: Callable[[Floats], Floats]) -> EdgeGradient:
        """The delays, and the gradient of their sum with the weights that `weigh` gives for them."""

    def rough(self) -> Self:
        """The same model with a coarse time step."""

    def on(self, network: QueueNetwork) -> Self:
        """The same parameters, on other routes or phases."""

    def fitted(self, observations: Sequence[Observation], evaluations: int, pool: Map, previous: Any) -> Self:
        """The model fitted to the observations, starting from a `previous` fit or from None."""


def sees_cycles(model: Model | None) -> TypeGuard[EdgeModel]:
    """Whether a model follows red and green, as a caller's `EdgeModel` is taken to.

    A search refits such a model to its runs, and relies on it for offsets, cycles, phases and groups.
    """
    return isinstance(model, EdgeModel) and getattr(model, "follows_signals", True)


@dataclass(frozen=True, eq=False)
class JointStates:
    """Three queues in a row over the whole horizon, each empty, between or full."""

    #: From upstream, each queue's lanes: the one at its stop line, and then those that it fills behind it.
    lanes: tuple[tuple[int, ...], ...]
    #: (3, 3, 3)
    chances: Floats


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
    #: By queue, over the whole horizon: the chance of each length, the last being all that the lane holds.
    lengths: tuple[Floats, ...] = ()
    #: None unless the model is a joint one.
    joint: tuple[JointStates, ...] | None = None


def lengths_from_tails(tails: Floats, holds: int) -> Floats:
    """From P(N ≥ n) for n = 1, 2, ..., the chances of 0 to `holds` vehicles. Longer queues count as that."""
    kept = np.zeros(holds)
    kept[: len(tails)] = np.clip(tails[:holds], 0, 1)
    return -np.diff(np.minimum.accumulate(kept), prepend=1.0, append=0.0)
