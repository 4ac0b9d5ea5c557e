"""Green splits: a weight for each green, by which its signal's spare time is shared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.variables.retimed import LEAST_SPARE, Retimed

#: A signal's weights add up to its spare time, but to no less than this, so that they read as seconds.
LEAST_TOTAL = 10.0


@dataclass(frozen=True)
class Splits:
    retimed: Retimed

    def values(self, timing: Timing) -> Floats:
        spare = self.retimed.spare(timing)
        total = self.retimed.by_signal(spare)
        return spare * (np.maximum(total, LEAST_TOTAL) / total)[self.retimed.of]

    def apply(self, values: Floats, timing: Timing) -> Timing:
        return self.retimed.shared_out(timing, values, self.retimed.cycles(timing))

    def gradient(self, values: Floats, timing: Timing, by_result: Timing) -> tuple[Floats, Timing]:
        retimed, durations = self.retimed, by_result.durations.copy()
        by_green = durations[retimed.greens]
        by_spare = retimed.by_signal(by_green * retimed.shares(values))[retimed.of]
        stretch = (retimed.cycles(timing) - retimed.shortest_cycle) / retimed.by_signal(values)
        durations[retimed.greens] = by_spare
        return (by_green - by_spare) * stretch[retimed.of], Timing(durations, by_result.offsets)

    def bounds(self, values: Floats, radius: float) -> tuple[Floats, Floats]:
        return np.maximum(values - radius, LEAST_SPARE), values + radius

    def rounded(self, values: Floats, timing: Timing) -> Timing:
        return self.retimed.in_steps(self.apply(values, timing))

    def random(self, timing: Timing, rng: np.random.Generator) -> Floats:
        return self.values(self.apply(rng.exponential(size=len(self.retimed.greens)), timing))
