"""The greens that one signal really showed in a run, whatever its kind of controller."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sumo_queue.network.movements.delay import Period
from sumo_queue.network.timing import Floats
from sumo_queue.simulation.runs import Run

#: Greens this many seconds apart or closer, as a permitted and a protected one, are in the same cycle.
CHANGE_INTERVAL = 8.0
#: Seconds that stand in for the cycle where a movement's green never ends, or never starts.
NOMINAL_CYCLE = 90.0


@dataclass(frozen=True, eq=False)
class Greens:
    states: tuple[str, ...]
    #: The positions in `states` of what was shown, in order, and from when to when.
    shown: NDArray[np.int64]
    start: Floats
    end: Floats

    def cycle_ends(self, links: Collection[int], period: Period) -> Floats:
        """The period cut at the ends of the links' greens, so that each part holds one queue."""
        green = np.array([any(state[k] in "Gg" for k in links) for state in self.states])[self.shown]
        starts, ends = self.start[green], self.end[green]
        ends = ends[np.append(starts[1:], np.inf)[: len(ends)] - ends > CHANGE_INTERVAL]
        ends = ends[(ends > period.begin) & (ends < period.end)]
        if not len(ends):
            ends = np.arange(*period, NOMINAL_CYCLE)[1:]
        return np.array([period.begin, *ends, period.end])


def greens_shown(run: Run) -> dict[str, Greens]:
    """By signal."""
    if run.lights is None:
        return {}
    signals = [signal for signal, _ in run.lights.states]
    changes: dict[str, list[int]] = defaultdict(list)
    for row, state in enumerate(run.lights.state.tolist()):
        changes[signals[state]].append(row)
    found = {}
    for signal, rows in changes.items():
        states, shown = np.unique(run.lights.state[rows], return_inverse=True)
        times = np.append(run.lights.time[rows], run.end)
        found[signal] = Greens(tuple(run.lights.states[k][1] for k in states), shown, times[:-1], times[1:])
    return found
