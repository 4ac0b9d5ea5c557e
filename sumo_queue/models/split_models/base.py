"""Trip time by Little's law, and each lane's forecast, from a model of the queues at the stop lines."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from sumo_queue.models.protocol import LaneForecast
from sumo_queue.models.split_models.stop_lines import find_stop_lines
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Timing

#: Queues are averaged over intervals of at most this many seconds.
INTERVAL = 30.0
#: A lane with no green at all still needs a rate above zero.
LEAST_SERVICE = 1e-6


class Queues(NamedTuple):
    """Some stop lines through the intervals. Arrays are (interval, stop line), with 1 for a constant."""

    lines: slice
    #: With a last axis for the length.
    distribution: Floats
    backlog: Floats
    #: P(the next queue of the tandem is full | this one is), where the model knows it.
    next_full: Floats | None = None

    @property
    def mean(self) -> Floats:
        return self.distribution @ np.arange(self.distribution.shape[-1], dtype=float) + self.backlog


class SplitModel(ABC):
    """Trip time = free trip time + (vehicles queueing or waiting to, averaged over time) / demand."""

    def __init__(self, network: QueueNetwork) -> None:
        self.network = network
        self.stop_lines = find_stop_lines(network)
        per_period = ceil(network.period / INTERVAL)
        self._interval = network.period / per_period
        #: The demand's period in each interval.
        self._period = np.repeat(np.arange(len(network.arrivals), dtype=np.int64), per_period)
        self._entering = float(network.arrivals.mean(axis=0).sum())

    @abstractmethod
    def _vehicles(self, service: Floats, with_gradient: bool) -> tuple[float, Floats]:
        """The mean number of vehicles held at all stop lines, and its gradient in their service rates."""

    @abstractmethod
    def _queues(self, service: Floats) -> Iterator[Queues]:
        """Every stop line's queue, once."""

    def trip_time(self, timing: Timing) -> float:
        return self._trip_time(timing, with_gradient=False)[0]

    def gradient(self, timing: Timing) -> tuple[float, Timing]:
        trip_time, by_service = self._trip_time(timing, with_gradient=True)
        return trip_time, self.network.gradient_from_service(timing, by_service)

    def forecast(self, timing: Timing, slice_seconds: float) -> LaneForecast:
        """Those who wait behind a queue count on the last lane that it fills."""
        network, lines = self.network, self.stop_lines
        slices = max(1, round(network.horizon / max(slice_seconds, 1.0)))
        times = np.linspace(0, network.horizon, slices + 1)
        starts = np.arange(len(self._period)) * self._interval
        overlap = np.minimum(times[1:, None], starts + self._interval) - np.maximum(times[:-1, None], starts)
        weights = np.maximum(overlap, 0) / (network.horizon / slices)

        def by_slice(values: Floats) -> Floats:
            return np.tensordot(weights, np.broadcast_to(values, (len(starts), *values.shape[1:])), 1)

        mean, queue_95, spillback = np.zeros((3, slices, len(network.queues)))
        together: dict[tuple[int, int], Floats] = {}
        for queues in self._queues(self._service(timing)) if len(lines.lane) else ():
            # tails[..., n] = P(N ≥ n)
            tails = np.cumsum(queues.distribution[..., ::-1], axis=-1)[..., ::-1]
            for i, line in enumerate(range(len(lines.lane))[queues.lines]):
                tail, waiting = by_slice(tails[:, i]), by_slice(queues.backlog[:, i])
                lanes, reach = lines.fills[line]
                spillback[:, lanes] = tail[:, reach]
                for lane, low, high in zip(
                    lanes, [0, *reach[:-1]], [*reach[:-1], tail.shape[1]], strict=True
                ):
                    mean[:, lane] = tail[:, low + 1 : high + 1].sum(axis=1)
                    queue_95[:, lane] = (tail[:, low + 1 : high + 1] > 0.05).sum(axis=1)
                mean[:, lanes[-1]] += waiting
                # The backlog is there only while the queue is full.
                full = tail[:, lines.capacity[line]]
                queue_95[:, lanes[-1]] += np.where(full > 0.05, waiting, 0)
                together |= {(b, a): spillback[:, b] for a, b in pairwise(lanes)}
                if queues.next_full is not None and line + 1 < queues.lines.stop:
                    both = by_slice(tails[:, i, reach[0]] * queues.next_full[:, i])
                    together[lanes[0], lines.fills[line + 1][0][-1]] = both

        spillback = np.clip(spillback, 0, 1)
        pairs = tuple(network.graph.edges)
        both_full = np.zeros((slices, len(pairs)))
        for k, (i, j) in enumerate(pairs):
            both = together.get((i, j), spillback[:, i] * spillback[:, j])
            both_full[:, k] = np.clip(both, 0, np.minimum(spillback[:, i], spillback[:, j]))
        demand = by_slice(lines.demand[self._period])
        load = demand / np.maximum(network.service_rates(timing), LEAST_SERVICE)
        # A queue that outlasts its demand is shared among the lane's mean flow.
        delay = mean / np.where(demand > 1e-9, demand, np.maximum(network.flows, 1e-9))
        return LaneForecast(network.begin + times, mean, queue_95, spillback, load, delay, pairs, both_full)

    def _service(self, timing: Timing) -> Floats:
        return np.maximum(self.network.service_rates(timing)[self.stop_lines.lane], LEAST_SERVICE)

    def _trip_time(self, timing: Timing, with_gradient: bool) -> tuple[float, Floats]:
        vehicles, by_service = 0.0, np.zeros(len(self.network.queues))
        if len(self.stop_lines.lane):
            vehicles, by_service[self.stop_lines.lane] = self._vehicles(self._service(timing), with_gradient)
        return self.network.free_trip_time + vehicles / self._entering, by_service / self._entering
