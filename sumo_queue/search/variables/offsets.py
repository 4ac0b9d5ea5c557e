"""Offsets: when each signal's first phase starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.variables.retimed import Retimed


@dataclass(frozen=True)
class Offsets:
    retimed: Retimed

    def values(self, timing: Timing) -> Floats:
        return timing.offsets[self.retimed.signals]

    def apply(self, values: Floats, timing: Timing) -> Timing:
        offsets = timing.offsets.copy()
        offsets[self.retimed.signals] = values
        return Timing(timing.durations, offsets)

    def gradient(self, values: Floats, timing: Timing, by_result: Timing) -> tuple[Floats, Timing]:
        return self.values(by_result), self.apply(np.zeros(len(values)), by_result)

    def bounds(self, values: Floats, radius: float) -> tuple[Floats, Floats]:
        return values - 2 * radius, values + 2 * radius

    def rounded(self, values: Floats, timing: Timing) -> Timing:
        """Phases that are not whole steps keep their place within a step, or SUMO might skip a short one."""
        table, step = self.retimed.table, self.retimed.step
        present = table.timing()
        in_part = np.abs(np.round(present.durations / step) * step - present.durations) > 1e-6
        anchor = (present.offsets * (np.bincount(table.signal_of_phase, in_part) > 0))[self.retimed.signals]
        offsets = (anchor + np.round((values - anchor) / step) * step + 1e-6) % self.retimed.cycles(timing)
        return self.apply(np.round(offsets, 3), timing)

    def random(self, timing: Timing, rng: np.random.Generator) -> Floats:
        return rng.uniform(0, self.retimed.cycles(timing))
