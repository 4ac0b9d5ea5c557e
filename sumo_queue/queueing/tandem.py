"""A line of finite-capacity Markovian queues."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import (
    MAX_NUMBERS,
    Floats,
    Ints,
    capacities,
    non_negative,
    one_a_queue,
    positive,
)


class Tandem:
    """Queues in series, each with one exponential server, and blocking after service.

    `arrival` are Poisson rates from outside, and an arrival that finds its queue full is lost.
    It has one rate a queue or, with `changes` (the times at which the next row takes over), several rows.
    `capacity` counts the customer in service. `leave` is the share of each queue's customers that turn
    off after service, and so are never blocked. Everyone leaves after the last queue.
    """

    def __init__(
        self,
        arrival: ArrayLike,
        service: ArrayLike,
        capacity: ArrayLike,
        *,
        leave: ArrayLike | None = None,
        changes: ArrayLike = (),
    ) -> None:
        self.capacity = capacities(capacity)
        self.arrival = non_negative("arrival", arrival, max_dimensions=2)
        self.service = non_negative("service", service)
        self.leave = np.zeros(len(self)) if leave is None else non_negative("leave", leave)
        self.changes = non_negative("changes", changes)
        one_a_queue(len(self), arrival=self.arrival, service=self.service, leave=self.leave)
        if (self.leave > 1).any():
            raise InputError(f"leave must be shares from 0 to 1, but holds {self.leave.max()}")
        rows = len(np.atleast_2d(self.arrival))
        if rows != len(self.changes) + 1:
            raise InputError(
                f"arrival has {rows} row(s) and changes {len(self.changes)} time(s): "
                "changes needs one time for each row after the first"
            )
        if (np.diff(self.changes) <= 0).any():
            raise InputError("changes must be increasing times")
        self.leave[-1] = 1.0
        for array in (self.capacity, self.arrival, self.service, self.leave, self.changes):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.capacity)

    def __repr__(self) -> str:
        return "Tandem(" + ", ".join(f"{name}={array.tolist()}" for name, array in vars(self).items()) + ")"


class Rates(NamedTuple):
    """A tandem as the compiled solvers take it."""

    #: (row, queue)
    arrival: Floats
    service: Floats
    #: The share that goes on to the next queue.
    onward: Floats
    capacity: Ints


class Schedule(NamedTuple):
    """Intervals of constant rates, from time 0, that end at every time asked for."""

    length: Floats
    #: Each interval's row of arrival rates.
    row: Ints


def rates_of(tandem: Tandem) -> Rates:
    return Rates(
        np.atleast_2d(tandem.arrival).copy(), tandem.service.copy(), 1 - tandem.leave, tandem.capacity.copy()
    )


def _check_is_tandem(tandem: object) -> None:
    if not isinstance(tandem, Tandem):
        raise InputError(f"tandem must be a Tandem(arrival, service, capacity), not {type(tandem).__name__}")


def schedule_of(tandem: Tandem, times: ArrayLike) -> tuple[Floats, Schedule, Ints]:
    """The times as an array, the intervals, and the interval that ends at each time."""
    _check_is_tandem(tandem)
    asked = non_negative("times", times)
    if not asked.size:
        raise InputError("times is empty")
    ends = np.union1d(asked, tandem.changes[tandem.changes < asked.max()])
    if len(ends) * len(tandem) * (int(tandem.capacity.max()) + 28) > MAX_NUMBERS:
        raise InputError(f"the result for {len(ends):,} times would take over 2 GB: ask for fewer times")
    if asked.max() * max(tandem.service.max(), tandem.arrival.max()) > 1e9:
        raise InputError(
            f"time {asked.max():g} is over a billion events away at these rates: "
            "check the units, or use stationary_joint for the long run"
        )
    starts = np.concatenate(([0.0], ends[:-1]))
    row = np.searchsorted(tandem.changes, starts, side="right").astype(np.int64)
    return asked, Schedule(ends - starts, row), np.searchsorted(ends, asked)


def longest_step(step: float | None) -> float:
    return np.inf if step is None else positive("step", step)


def check_stationary(tandem: Tandem) -> None:
    _check_is_tandem(tandem)
    if len(tandem.changes):
        raise InputError("a stationary solution needs constant arrival rates, but this tandem has changes")
    if not tandem.service.all():
        raise InputError("a stationary solution needs every service rate above zero")
