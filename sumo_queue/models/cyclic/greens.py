"""Each link's effective green in each time slot, as a smooth function of the timing.

Effective green starts a lost time after the light turns green and ends a little into the yellow. Each
switch is a quadratic step two slots wide: its area is exact wherever it falls between slots, and its
derivative is continuous, so a search can move it by fractions of a second.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from math import floor

import numpy as np

from sumo_queue.network.timing import Floats, Ints, SignalTable, Timing
from sumo_queue.queueing.compiled import compiled

#: Seconds of yellow that drivers use.
YELLOW_USED = 1.0


@dataclass(frozen=True)
class Interval:
    """A green of a gate, from its `first` to its `last` phase, by their positions in `Timing.durations`."""

    first: int
    last: int
    #: Seconds by which it starts later than the lost time says.
    late: float = 0.0
    #: If above 0, it is only the last so many seconds of that green.
    length: float = 0.0


def intervals(is_open: Mapping[int, bool]) -> list[Interval] | None:
    """The runs of phases in which a gate is open, round the cycle. None if it never shuts."""
    if all(is_open.values()):
        return None
    phases, found = list(is_open), []
    for k, phase in enumerate(phases):
        if is_open[phase] and not is_open[phases[k - 1]]:
            while is_open[phases[(k + 1) % len(phases)]]:
                k += 1
            found.append(Interval(phase, phases[k % len(phases)]))
    return found


@dataclass(frozen=True, eq=False)
class Gates:
    """The switches of every gate. A gate is a set of one signal's phases in which a way is served."""

    signals: SignalTable
    #: 1 for a gate that never shuts.
    always: Floats
    #: By green interval: its gate, and the fields of `Interval`.
    gate: Ints
    first: Ints
    last: Ints
    late: Floats
    length: Floats

    @classmethod
    def of(cls, signals: SignalTable, greens: Sequence[Sequence[Interval] | None]) -> Gates:
        rows = [(gate, *astuple(interval)) for gate, own in enumerate(greens) for interval in own or ()]
        gate, first, last, late, length = np.array(rows, dtype=float).reshape(-1, 5).T
        gate, first, last = (column.astype(np.int64) for column in (gate, first, last))
        return cls(
            signals, np.array([own is None for own in greens], dtype=float), gate, first, last, late, length
        )

    @property
    def wraps(self) -> Ints:
        """1 for an interval that runs over the cycle's end."""
        return (self.last < self.first).astype(np.int64)

    def greens(self, timing: Timing, lost_time: Floats, begin: float, slot: float, slots: int) -> Floats:
        """(slot, gate), from the time `begin`. `lost_time` is by gate."""
        greens = np.zeros((slots, len(self.always)))
        greens[0] = self.always
        _fill(greens, self.gate, *self._switches(timing, lost_time, begin, slot))
        return greens

    def gradient(
        self, timing: Timing, lost_time: Floats, begin: float, slot: float, by_greens: Floats
    ) -> tuple[Timing, Floats]:
        """The chain rule from the greens to the timing and to each gate's lost time."""
        opens, shuts, cycle = self._switches(timing, lost_time, begin, slot)
        by_open, by_shut, by_cycle = _pull_back(by_greens, self.gate, opens, shuts, cycle) / slot
        # A green that lost time has eaten whole opens when it shuts.
        eaten = opens == shuts
        by_open, by_shut = np.where(eaten, 0, by_open), np.where(eaten, 0, by_shut)
        fixed = self.length > 0
        by_open, by_shut = np.where(fixed, 0, by_open), by_shut + fixed * by_open
        signal_of, starts = self.signals.signal_of_phase, self.signals.first_phase
        signal, phases, count = signal_of[self.first], len(signal_of), len(self.signals.programs)
        opening = np.bincount(self.first, by_open, phases)
        later = np.append(np.cumsum((opening + np.bincount(self.last, by_shut, phases))[::-1])[::-1], 0)
        whole_cycle = np.bincount(signal, by_cycle + self.wraps * by_shut, count)
        durations = later[:-1] - later[starts[1:]][signal_of] - opening + whole_cycle[signal_of]
        offsets = np.bincount(signal, by_open + by_shut, count).astype(float)
        return Timing(durations, offsets), np.bincount(self.gate, by_open, len(self.always)).astype(float)

    def _switches(
        self, timing: Timing, lost_time: Floats, begin: float, slot: float
    ) -> tuple[Floats, Floats, Floats]:
        """When each interval opens and shuts, and its cycle, in slots."""
        signal = self.signals.signal_of_phase[self.first]
        elapsed = np.append(0, np.cumsum(timing.durations))
        cycle = self.signals.cycles(timing)[signal]
        zero = timing.offsets[signal] - begin - elapsed[self.signals.first_phase[signal]]
        shuts = zero + elapsed[self.last + 1] + self.wraps * cycle + YELLOW_USED
        opens = np.minimum(zero + elapsed[self.first] + lost_time[self.gate] + self.late, shuts)
        opens = np.where(self.length > 0, shuts - self.length, opens)
        return opens / slot, shuts / slot, cycle / slot


@compiled
def _fill(greens: Floats, gate: Ints, opens: Floats, shuts: Floats, cycle: Floats) -> None:
    slots = len(greens)
    for k in range(len(gate)):
        for n in range(floor((-2 - shuts[k]) / cycle[k]), floor((slots + 2 - opens[k]) / cycle[k]) + 1):
            for when, sign in ((opens[k] + n * cycle[k], 1.0), (shuts[k] + n * cycle[k], -1.0)):
                t = floor(when - 0.5)
                late = when - 0.5 - t
                for step, rise in enumerate((0.5 * (1 - late) ** 2, 0.5 + late * (1 - late), 0.5 * late**2)):
                    if t + step < slots:
                        greens[max(t + step, 0), gate[k]] += sign * rise
    for t in range(1, slots):
        for g in range(greens.shape[1]):
            greens[t, g] += greens[t - 1, g]


@compiled
def _pull_back(by_greens: Floats, gate: Ints, opens: Floats, shuts: Floats, cycle: Floats) -> Floats:
    slots = len(by_greens)
    by_switch = np.zeros((3, len(gate)))
    for k in range(len(gate)):
        for n in range(floor((-2 - shuts[k]) / cycle[k]), floor((slots + 2 - opens[k]) / cycle[k]) + 1):
            for side, when in enumerate((opens[k] + n * cycle[k], shuts[k] + n * cycle[k])):
                t = floor(when - 0.5)
                late = when - 0.5 - t
                for step, part in enumerate((1 - late, late)):
                    if 0 <= t + step < slots:
                        slope = (2 * side - 1) * part * by_greens[t + step, gate[k]]
                        by_switch[side, k] += slope
                        by_switch[2, k] += n * slope
    return by_switch
