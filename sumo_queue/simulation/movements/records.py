"""What a run records at its signals, and along each vehicle's route."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sumo_queue.scenario.roads import Movement


@dataclass(frozen=True, eq=False)
class Passages:
    """A row for each time that a vehicle came to a signal, whether or not it got through."""

    movements: tuple[Movement, ...]
    #: A position in `movements`.
    movement: NDArray[np.int32]
    #: When the vehicle would have reached the stop line if nothing had held it up.
    arrival: NDArray[np.float32]
    #: Control delay. The estimate of a single vehicle's can be a little below zero.
    delay: NDArray[np.float32]
    served: NDArray[np.bool_]

    def __post_init__(self) -> None:
        object.__setattr__(self, "movements", tuple(Movement(*names) for names in self.movements))


@dataclass(frozen=True, eq=False)
class Stops:
    """A row for each time that a vehicle stopped on its way to a signal."""

    #: A row of `Passages`.
    passage: NDArray[np.int32]
    start: NDArray[np.float32]
    end: NDArray[np.float32]
    #: Metres from the stop line to the vehicle's rear.
    reach: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class LightChanges:
    """A row for each change of a signal's lights, in the order of time."""

    #: The distinct pairs of a signal and its state.
    states: tuple[tuple[str, str], ...]
    #: A position in `states`.
    state: NDArray[np.int32]
    time: NDArray[np.float64]

    def of(self, signal: str) -> list[tuple[float, str]]:
        """When each of one signal's states began."""
        own = np.array([name == signal for name, _ in self.states], dtype=bool)[self.state]
        shown = zip(self.time[own].tolist(), self.state[own].tolist(), strict=True)
        return [(time, self.states[state][1]) for time, state in shown]


@dataclass(frozen=True, eq=False)
class RouteTimes:
    """A row for each edge of each vehicle's route, vehicle after vehicle."""

    edges: tuple[str, ...]
    #: A position in `edges`, and a row of the run's trips.
    edge: NDArray[np.int32]
    vehicle: NDArray[np.int32]
    #: When the vehicle came to the edge's start, and crossed its end. NaN if it never did.
    entered: NDArray[np.float32]
    left: NDArray[np.float32]
    #: For each stop in traffic: the row on which it began, its start and end, and metres to the edge's end.
    stop_row: NDArray[np.int32]
    stop_start: NDArray[np.float32]
    stop_end: NDArray[np.float32]
    stop_distance: NDArray[np.float32]

    def until(self, time: float) -> RouteTimes:
        """As if nobody had come to an edge from then on."""
        return replace(self, entered=np.where(self.entered < time, self.entered, np.float32("nan")))

    def along(self, path: Sequence[str]) -> NDArray[np.int64]:
        """The row at which each vehicle whose route holds the whole `path` starts on it."""
        position, rows = self._by_edge
        if not all(edge in position for edge in path):
            return np.empty(0, np.int64)
        starts = rows[position[path[0]]]
        starts = starts[starts + len(path) <= len(self.edge)]
        for k, edge in enumerate(path):
            same_vehicle = self.vehicle[starts + k] == self.vehicle[starts]
            starts = starts[same_vehicle & (self.edge[starts + k] == position[edge])]
        return starts

    @cached_property
    def _by_edge(self) -> tuple[dict[str, int], list[NDArray[np.int64]]]:
        """Each edge's position, and by that its rows. A city has thousands of paths to look for."""
        ends = np.cumsum(np.bincount(self.edge, minlength=len(self.edges)))
        return {edge: k for k, edge in enumerate(self.edges)}, np.split(
            np.argsort(self.edge, kind="stable"), ends
        )
