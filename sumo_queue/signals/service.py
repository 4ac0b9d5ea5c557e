"""What each link gets from a signal while there are calls on every road."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sumo_queue.signals.intervals import DARK, Flags, Floats, showing
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.program import GREEN, YELLOW

#: The states of one cycle in which every green is called and runs to its maximum, with their seconds.
FullCycle = Sequence[tuple[str, float]]

#: Seconds. A shorter time in which no car may go is part of a change, and not a phase.
SHORTEST_EXCLUSIVE = 4.0


@dataclass(frozen=True, eq=False)
class Service:
    """By link, over the programs of a day. Times are in seconds."""

    #: Whether it may go under every program, and under any.
    always: Flags
    ever: Flags
    #: Its longest green in a cycle, under the program that gives it least. Infinite if it never stops.
    full_green: Floats
    #: The same for its green with priority; 0 with none.
    full_protected: Floats
    #: The longest wait for its turn.
    wait: Floats
    #: Whether it has a green in which every car is stopped.
    exclusive: Flags


def service(cycles: Sequence[FullCycle], junction: Junction) -> Service:
    """From the full cycle of each program."""
    served, greens, protected, waits, exclusive = [], [], [], [], []
    for cycle in cycles:
        states, seconds = [state for state, _ in cycle], np.array([time for _, time in cycle], dtype=float)
        green, goes = showing(states, GREEN), showing(states, GREEN + DARK)
        # A turn on red is no turn of one's own, unless the link has no other.
        goes |= showing(states, "s") & showing(states, "s").all(axis=0)
        cars = showing(states, GREEN + YELLOW + DARK)[:, junction.cars].any(axis=1, keepdims=True)
        served.append(goes.any(axis=0))
        greens.append(np.where(served[-1], _longest(goes, seconds), np.inf))
        protected.append(_longest(showing(states, "G"), seconds))
        waits.append(np.where(served[-1], _longest(~goes, seconds), 0.0))
        exclusive.append(_longest(green & ~cars, seconds) >= SHORTEST_EXCLUSIVE)
    return Service(
        np.all(served, axis=0),
        np.any(served, axis=0),
        np.min(greens, axis=0),
        np.min(protected, axis=0),
        np.max(waits, axis=0),
        np.any(exclusive, axis=0),
    )


def _longest(holds: Flags, seconds: Floats) -> Floats:
    """By link, the longest unbroken time for which a flag holds, around the cycle."""
    longest = running = np.zeros(holds.shape[1])
    for k in [*range(len(seconds))] * 2:
        running = np.where(holds[k], running + seconds[k], 0.0)
        longest = np.maximum(longest, running)
    return np.where(holds.all(axis=0), np.inf, longest.round(3))
