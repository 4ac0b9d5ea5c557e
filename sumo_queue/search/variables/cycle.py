"""Cycle length: one for each group of signals. Each green keeps its share of the spare time."""

from __future__ import annotations

from collections.abc import Iterable
from math import floor

import numpy as np

from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.variables.retimed import Retimed

#: Seconds, and how far above the longest present cycle the default range reaches.
USUAL_CYCLES, HEADROOM = (30.0, 120.0), 1.25


def usual_cycle_range(present: Iterable[float]) -> tuple[float, float]:
    """A city that already runs long cycles has many phases or heavy traffic, so it gets room above them."""
    return USUAL_CYCLES[0], max(USUAL_CYCLES[1], float(floor(HEADROOM * max(present, default=0.0))))


class Cycle:
    def __init__(self, retimed: Retimed) -> None:
        self.retimed, self._group, self._ratio = retimed, retimed.grouping.group, retimed.grouping.ratio
        self._members = [np.flatnonzero(self._group == k) for k in range(self._group.max() + 1)]
        #: A cycle that is halved must be an even number of steps.
        self._unit = np.array([retimed.step / self._ratio[members].min() for members in self._members])
        needed = np.array(
            [(retimed.shortest_cycle / self._ratio)[members].max() for members in self._members]
        )
        self.least = np.ceil(np.maximum(needed, retimed.cycle_range[0]) / self._unit - 1e-9) * self._unit
        self.most = np.maximum(np.floor(retimed.cycle_range[1] / self._unit + 1e-9) * self._unit, self.least)

    def values(self, timing: Timing) -> Floats:
        full = self.retimed.cycles(timing) / self._ratio
        return np.clip([np.median(full[members]) for members in self._members], self.least, self.most)

    def whole(self, values: Floats) -> Floats:
        """The nearest cycles that a plan can have."""
        return np.clip(np.round(values / self._unit) * self._unit, self.least, self.most)

    def apply(self, values: Floats, timing: Timing) -> Timing:
        return self.retimed.shared_out(timing, self.retimed.spare(timing), values[self._group] * self._ratio)

    def gradient(self, values: Floats, timing: Timing, by_result: Timing) -> tuple[Floats, Timing]:
        """It applies first, so nothing needs the gradient in the timing."""
        retimed = self.retimed
        by_cycle = retimed.by_signal(
            by_result.durations[retimed.greens] * retimed.shares(retimed.spare(timing))
        )
        return np.bincount(self._group, by_cycle * self._ratio).astype(float), by_result

    def bounds(self, values: Floats, radius: float) -> tuple[Floats, Floats]:
        lower, upper = np.clip([values - 2 * radius, values + 2 * radius], self.least, self.most)
        return lower, upper

    def rounded(self, values: Floats, timing: Timing) -> Timing:
        return self.retimed.in_steps(self.apply(self.whole(values), timing))

    def random(self, timing: Timing, rng: np.random.Generator) -> Floats:
        return rng.uniform(self.least, self.most)
