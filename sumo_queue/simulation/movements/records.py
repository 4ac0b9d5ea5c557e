"""What a run records at its signals."""

from __future__ import annotations

from dataclasses import dataclass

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
