"""The shortest greens, yellows and intergreens in the lights that a controller can show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sumo_queue.signals.lights import Lights
from sumo_queue.signals.program import GREEN, YELLOW
from sumo_queue.signals.sumo_time import milliseconds

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

#: The two ways in which a link's green starts: with priority, and giving way.
PROTECTED, PERMITTED = 0, 1


@dataclass(frozen=True, eq=False)
class Intervals:
    """Seconds, by link. An interval that is never seen is infinite."""

    green: Floats
    yellow: Floats
    #: (how j starts, i, j): from the end of link i's green to the start of link j's.
    intergreen: Floats
    #: By state, how long it is shown.
    states: dict[str, float]
    served: Flags
    #: (i, j): both have green at some time; both have priority; i's permitted green ends as j's goes on.
    together: Flags
    protected_together: Flags
    ends_first: Flags


def showing(states: Sequence[str], letters: str) -> Flags:
    """(state, link): whether the link shows one of the letters."""
    return np.array([[letter in letters for letter in state] for state in states], dtype=bool)


def starting(before: str, after: str) -> Flags:
    """(how, link): the greens that start with a change. A permitted turn that gets priority starts anew."""
    pairs = list(zip(before, after, strict=True))
    return np.array([[a != b == "G" for a, b in pairs], [a not in GREEN and b == "g" for a, b in pairs]])


@lru_cache(maxsize=4096)
def measure(lights: Lights, step: float) -> Intervals:
    """The shortest path through the lights for each interval, cut to the whole steps that are sure."""
    green, lit = showing(lights.states, GREEN), showing(lights.states, GREEN + YELLOW)
    protected, links = showing(lights.states, "G"), green.shape[1]
    distinct, which = np.unique(lights.states, return_inverse=True)
    same_state = which[:, None] == np.arange(len(distinct))
    a, b = np.array(lights.changes, dtype=int).reshape(-1, 2).T

    elapsed = _elapsed(lights, np.hstack([green, ~green, same_state]))
    tick = milliseconds(step)
    elapsed = np.floor(elapsed / tick) * tick / 1000
    in_green, since_green, in_state = np.split(elapsed, [links, 2 * links], axis=1)

    def least(times: Floats, when: Flags) -> Floats:
        return np.where(when, times, np.inf).min(axis=0, initial=np.inf)

    intergreen = np.full((2, links, links), np.inf)
    for k in np.flatnonzero(np.any(green[b] & ~green[a] | protected[b] & ~protected[a], axis=1)):
        starts = starting(lights.states[a[k]], lights.states[b[k]])
        waited = np.where(green[b[k]], np.inf, since_green[k])
        intergreen = np.minimum(intergreen, np.where(starts[:, None, :], waited[:, None], np.inf))
    permitted_ends = green[a] & ~protected[a] & ~green[b]
    return Intervals(
        green=least(in_green, green[a] & ~green[b]),
        yellow=least(since_green, lit[a] & ~lit[b]),
        intergreen=intergreen,
        states=dict(zip(distinct.tolist(), least(in_state, same_state[a] & ~same_state[b]), strict=True)),
        served=green.max(axis=0),
        together=green.T @ green,
        protected_together=protected.T @ protected,
        ends_first=permitted_ends.T @ (green[a] & green[b]),
    )


def _elapsed(lights: Lights, holds: Flags) -> Floats:
    """(change, column): the least milliseconds for which a column of `holds` has held, at each change.

    It is 0 at a change that makes it hold. This is Bellman and Ford's method, for all columns at once.
    """
    on_entry = np.full(holds.shape, np.inf)
    elapsed = np.full((len(lights.changes), holds.shape[1]), np.inf)
    while True:
        known = on_entry.copy()
        for k, (a, b) in enumerate(lights.changes):
            elapsed[k] = np.where(holds[a], on_entry[a] + lights.durations[a], 0.0)
            on_entry[b] = np.minimum(on_entry[b], elapsed[k])
        if np.array_equal(known, on_entry):
            return elapsed
