"""The signals that a search retimes, as arrays, and the cycles that they may have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor

import numpy as np

from sumo_queue.network.timing import Floats, Ints, SignalTable, Timing
from sumo_queue.signals.retiming import Retiming

#: Seconds. It keeps the shares defined where every green is at its minimum.
LEAST_SPARE = 1e-3


@dataclass(frozen=True, eq=False)
class Grouping:
    """By retimed signal: the group whose cycle it shares, and its own cycle's share of that, 1 or a half."""

    group: Ints
    ratio: Floats

    @classmethod
    def common(cls, signals: int) -> Grouping:
        return cls(np.zeros(signals, dtype=np.int64), np.ones(signals))

    @classmethod
    def separate(cls, signals: int) -> Grouping:
        return cls(np.arange(signals), np.ones(signals))


class Retimed:
    """A green lasts its minimum plus a share of its signal's spare time, so every plan is safe."""

    def __init__(
        self,
        table: SignalTable,
        bounds: Sequence[Retiming],
        step: float,
        cycle_range: tuple[float, float],
        grouping: Grouping,
    ) -> None:
        self.table, self.step, self.cycle_range, self.grouping = table, step, cycle_range, grouping
        #: Positions in the table of the signals, and of their adjustable greens; and each green's signal.
        self.signals = np.array([table.position[one.program.signal] for one in bounds], dtype=int)
        self.of = np.repeat(np.arange(len(bounds)), [len(one.adjustable) for one in bounds])
        local = np.array([phase for one in bounds for phase in one.adjustable], dtype=int)
        self.greens = table.first_phase[self.signals][self.of] + local
        self.minimum = np.array([least for one in bounds for least in one.minimum], dtype=float)
        self.shortest_cycle = np.array([one.shortest_cycle for one in bounds], dtype=float)
        self.least_cycle = np.array([one.least_cycle for one in bounds], dtype=float)

    def by_signal(self, by_green: Floats) -> Floats:
        return np.bincount(self.of, by_green, len(self.signals)).astype(float)

    def cycles(self, timing: Timing) -> Floats:
        return self.table.cycles(timing)[self.signals]

    def spare(self, timing: Timing) -> Floats:
        """Each green's seconds above its minimum."""
        return np.maximum(timing.durations[self.greens] - self.minimum, LEAST_SPARE)

    def shares(self, weights: Floats) -> Floats:
        return weights / self.by_signal(weights)[self.of]

    def shared_out(self, timing: Timing, weights: Floats, cycles: Floats) -> Timing:
        """The timing with these cycles, and with their spare time shared in proportion to the weights."""
        durations = timing.durations.copy()
        durations[self.greens] = self.minimum + (cycles - self.shortest_cycle)[self.of] * self.shares(weights)
        return Timing(durations, timing.offsets)

    def in_steps(self, timing: Timing) -> Timing:
        """Each green as its minimum plus whole steps, rounded by largest remainder to keep the cycle."""
        durations, exact = timing.durations.copy(), (timing.durations[self.greens] - self.minimum) / self.step
        for own in np.split(np.arange(len(self.of)), np.flatnonzero(np.diff(self.of)) + 1):
            whole = np.floor(exact[own] + 1e-6)
            left = exact[own].sum() - whole.sum()
            whole[np.argsort(whole - exact[own], kind="stable")[: floor(left + 1e-6)]] += 1
            # Where the shortest cycle is not whole steps, the longest green takes what remains.
            whole[np.argmax(whole)] += exact[own].sum() - whole.sum()
            durations[self.greens[own]] = self.minimum[own] + whole * self.step
        return Timing(np.round(durations, 3), timing.offsets)

    def offsets_in_steps(self, timing: Timing) -> Timing:
        """Phases that are not whole steps keep their place within a step, or SUMO might skip a short one."""
        present, step, offsets = self.table.timing(), self.step, timing.offsets.copy()
        in_part = np.abs(np.round(present.durations / step) * step - present.durations) > 1e-6
        anchor = np.where(np.bincount(self.table.signal_of_phase, in_part), present.offsets, 0)[self.signals]
        whole = anchor + np.round((offsets[self.signals] - anchor) / step) * step
        offsets[self.signals] = np.round((whole + 1e-6) % self.cycles(timing), 3)
        return Timing(timing.durations, offsets)


class Cycles:
    """The limits of each group's cycle."""

    def __init__(self, retimed: Retimed) -> None:
        group, self._ratio = retimed.grouping.group, retimed.grouping.ratio
        self._members = [np.flatnonzero(group == k) for k in range(group.max() + 1)]
        # A cabinet takes whole seconds, also where a cycle is halved.
        whole = next((n for n in range(1, 4) if abs(n / retimed.step - round(n / retimed.step)) < 1e-6), None)
        self._unit = np.array([(whole or retimed.step) / self._ratio[own].min() for own in self._members])
        needed = np.array([(retimed.least_cycle / self._ratio)[own].max() for own in self._members])
        self.least = np.ceil(np.maximum(needed, retimed.cycle_range[0]) / self._unit - 1e-9) * self._unit
        self.most = np.maximum(np.floor(retimed.cycle_range[1] / self._unit + 1e-9) * self._unit, self.least)

    def nearest(self, by_signal: Floats) -> Floats:
        full = by_signal / self._ratio
        return np.clip([np.median(full[own]) for own in self._members], self.least, self.most)

    def whole(self, cycles: Floats) -> Floats:
        """The nearest cycles that a plan can have."""
        return np.clip(np.round(cycles / self._unit) * self._unit, self.least, self.most)
