"""The mean wait at a red light, for those who come at random and all leave as the green starts.

A share r/C of them meets a red of r seconds in the cycle C, and waits r/2. So the mean is Σ r²/2C over the
reds of a cycle. This is the Highway Capacity Manual's pedestrian delay, and Webster's at a low flow.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from sumo_queue.models.cost import counts
from sumo_queue.network.timing import GIVE_WAY, PRIORITY, Floats, SignalTable, Timing


class RedWait:
    """For each of some lights: a signal, and the link indices of which any lets one go."""

    def __init__(self, table: SignalTable, lights: Sequence[tuple[str, Collection[int]]]) -> None:
        owners: list[int] = []
        signals, cells = [], []
        for number, (signal, links) in enumerate(lights):
            if (at := table.position.get(signal)) is None:
                continue
            goes = [any(p.state[k] in PRIORITY + GIVE_WAY for k in links) for p in table.programs[at].phases]
            for first in (k for k in range(len(goes)) if goes[k - 1] and not goes[k]):
                length = (goes[first:] + goes[:first]).index(True)
                phases = table.first_phase[at] + np.arange(first, first + length) % len(goes)
                cells += [(len(owners), phase) for phase in phases]
                owners.append(number)
                signals.append(at)
        self._table, self._count = table, len(lights)
        self._owner, self._signal = np.array(owners, dtype=int), np.array(signals, dtype=int)
        #: (red, phase)
        self._phases = counts(cells, (len(owners), int(table.first_phase[-1])))

    def seconds(self, timing: Timing) -> Floats:
        red, cycle = self._reds(timing)
        return np.bincount(self._owner, red**2 / (2 * cycle), self._count).astype(float)

    def gradient(self, timing: Timing, weights: Floats) -> Floats:
        """Of `weights @ seconds`, in the durations."""
        red, cycle = self._reds(timing)
        by_red = weights[self._owner] * red / cycle
        by_cycle = np.bincount(self._signal, -by_red * red / (2 * cycle), len(self._table.programs))
        return np.asarray(self._phases.T @ by_red + by_cycle[self._table.signal_of_phase])

    def _reds(self, timing: Timing) -> tuple[Floats, Floats]:
        return self._phases @ timing.durations, self._table.cycles(timing)[self._signal]
