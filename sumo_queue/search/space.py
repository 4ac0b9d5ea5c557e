"""The plans that a search may choose from, as points in a box.

A point holds a weight for each adjustable green, an offset for each signal, and the common cycle. A
green lasts its minimum plus its weight's share of the signal's spare time. So every point of the box
is a safe plan whose phases add up to the cycle, and a solver for simple bounds is enough.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from math import ceil, floor

import numpy as np

from sumo_queue.network.timing import Floats, SignalTable, Timing
from sumo_queue.scenario import SignalRule
from sumo_queue.signals.plan import Plan

#: A signal's weights add up to its spare time, but to no less than this, so that they read as seconds.
LEAST_TOTAL_WEIGHT = 10.0
LEAST_WEIGHT = 1e-3
#: Seconds, and how far above the longest present cycle the default range reaches.
USUAL_CYCLES, CYCLE_HEADROOM = (30.0, 120.0), 1.25


def usual_cycle_range(rules: Sequence[SignalRule]) -> tuple[float, float]:
    """A city that already runs long cycles has many phases or heavy traffic, so it gets room above them."""
    longest = max((rule.program.cycle for rule in rules if not rule.reason), default=0.0)
    return USUAL_CYCLES[0], max(USUAL_CYCLES[1], float(floor(CYCLE_HEADROOM * longest)))


def shortest_cycle(rule: SignalRule) -> float:
    greens = sum(rule.program.phases[phase].duration for phase in rule.adjustable)
    return rule.program.cycle - greens + sum(rule.minimum)


class Space:
    """`rules` are those of the signals to retime. With a cycle range, each must fit its upper end."""

    def __init__(
        self,
        table: SignalTable,
        rules: Sequence[SignalRule],
        vary: Collection[str],
        cycle_range: tuple[float, float],
        step: float,
    ) -> None:
        self.table, self.vary, self.step = table, frozenset(vary), step
        self.present = table.timing()
        #: Positions in the table of the retimed signals, and of their adjustable phases.
        self.signals = np.array([table.position[rule.program.signal] for rule in rules], dtype=int)
        self._of = np.repeat(np.arange(len(rules)), [len(rule.adjustable) for rule in rules])
        local = np.array([phase for rule in rules for phase in rule.adjustable], dtype=int)
        self.phases = table.first_phase[self.signals][self._of] + local
        self._minimum = np.array([least for rule in rules for least in rule.minimum], dtype=float)
        self._shortest = np.array([shortest_cycle(rule) for rule in rules], dtype=float)
        self._own_cycles = table.cycles(self.present)[self.signals]
        least = max([cycle_range[0], *self._shortest])
        self.cycle_range = (ceil(least / step - 1e-9) * step, floor(cycle_range[1] / step + 1e-9) * step)
        #: Where a point keeps its weights and its offsets. The cycle comes last.
        self.weights = slice(0, len(self.phases))
        self.offsets = slice(len(self.phases), -1)
        self._present_point = self.point(self.present)

    def point(self, timing: Timing) -> Floats:
        """The point of a timing, or the nearest if its cycles are not the space's."""
        spare = np.maximum(timing.durations[self.phases] - self._minimum, LEAST_WEIGHT)
        total = self._by_signal(spare)
        weights = spare * (np.maximum(total, LEAST_TOTAL_WEIGHT) / total)[self._of]
        cycle = np.clip(np.median(self.table.cycles(timing)[self.signals]), *self.cycle_range)
        return np.concatenate([weights, timing.offsets[self.signals], [cycle]])

    def timing(self, point: Floats) -> Timing:
        durations, offsets = self.present.durations.copy(), self.present.offsets.copy()
        durations[self.phases] = self._minimum + self._spare(point)[self._of] * self._shares(point)
        offsets[self.signals] = point[self.offsets]
        return Timing(durations, offsets)

    def pull_back(self, point: Floats, gradient: Timing) -> Floats:
        """The chain rule from a gradient in the timing to one in the point."""
        by_green = gradient.durations[self.phases]
        mean = self._by_signal(by_green * self._shares(point))
        stretch = self._spare(point) / self._by_signal(point[self.weights])
        by_cycle = mean.sum() if "cycle" in self.vary else 0.0
        return np.concatenate(
            [(by_green - mean[self._of]) * stretch[self._of], gradient.offsets[self.signals], [by_cycle]]
        )

    def bounds(self, centre: Floats, radius: float = np.inf) -> tuple[Floats, Floats]:
        """The box in which greens move by about `radius` seconds, and the rest by twice that."""
        reach = np.zeros(len(centre))
        reach[self.weights] = min(radius, 1e3) if "splits" in self.vary else 0
        reach[self.offsets] = 2 * min(radius, 1e3) if "offsets" in self.vary else 0
        reach[-1] = 2 * min(radius, 1e3) if "cycle" in self.vary else 0
        lower, upper = centre - reach, centre + reach
        lower[self.weights] = np.clip(lower[self.weights], LEAST_WEIGHT, centre[self.weights].max(initial=1))
        upper[self.weights] = np.maximum(upper[self.weights], lower[self.weights])
        lower[-1], upper[-1] = np.clip([lower[-1], upper[-1]], *self.cycle_range)
        return lower, upper

    def cycles(self, point: Floats) -> Floats:
        """The cycle of each retimed signal."""
        return np.full(len(self.signals), point[-1]) if "cycle" in self.vary else self._own_cycles

    def at_cycle(self, point: Floats, cycle: float) -> Floats:
        """The point at another cycle, with splits and offsets as near to the same shares as can be."""
        timing = self.timing(point)
        timing.durations[self.phases] *= cycle / point[-1]
        moved = self.point(timing) if "splits" in self.vary else point.copy()
        if "offsets" in self.vary:
            moved[self.offsets] *= cycle / point[-1]
        moved[-1] = cycle
        return moved

    def random(self, rng: np.random.Generator) -> Floats:
        """A point drawn uniformly: each signal's shares from the simplex."""
        point = self._present_point.copy()
        if "cycle" in self.vary:
            point[-1] = rng.uniform(*self.cycle_range)
        if "splits" in self.vary:
            point[self.weights] = rng.exponential(size=len(self.phases))
        if "offsets" in self.vary:
            point[self.offsets] = rng.uniform(0, self.cycles(point))
        return self.point(self.timing(point))

    def near(self, centre: Floats, radius: float, rng: np.random.Generator) -> Floats:
        """A point drawn uniformly from the box around another."""
        return rng.uniform(*self.bounds(centre, radius))

    def around_present(self, rng: np.random.Generator) -> Timing:
        """The present timing with its greens scaled by about ±25% and, if they vary, offsets moved ±5 s."""
        timing = self.table.timing()
        timing.durations[self.phases] *= rng.lognormal(0, 0.25, len(self.phases))
        if "offsets" in self.vary:
            timing.offsets[self.signals] += rng.normal(0, 5, len(self.signals))
        return self.rounded(self.point(timing))

    def rounded(self, point: Floats) -> Timing:
        """The nearest timing in whole steps. Greens are rounded by largest remainder to keep the cycle."""
        step, point = self.step, point.copy()
        point[-1] = round(point[-1] / step) * step
        if "offsets" in self.vary:
            point[self.offsets] = np.round(point[self.offsets] / step) * step % self.cycles(point)
        timing = self.timing(point)
        if self.vary == {"offsets"}:
            return Timing(self.present.durations, np.round(timing.offsets, 3))
        for signal in range(len(self.signals)):
            phases = self.phases[self._of == signal]
            exact = timing.durations[phases] / step
            whole = np.floor(exact + 1e-6)
            left = exact.sum() - whole.sum()
            whole[np.argsort(whole - exact, kind="stable")[: floor(left + 1e-6)]] += 1
            # Where the fixed phases are not whole steps, the longest green takes what remains.
            whole[np.argmax(whole)] += exact.sum() - whole.sum()
            timing.durations[phases] = whole * step
        return Timing(np.round(timing.durations, 3), np.round(timing.offsets, 3))

    def plan(self, timing: Timing) -> Plan:
        """Fixed-time programs for the retimed signals."""
        programs = []
        for signal in self.signals:
            program = self.table.programs[signal]
            durations = timing.durations[self.table.first_phase[signal] :].tolist()
            phases = tuple(replace(p, duration=d) for p, d in zip(program.phases, durations, strict=False))
            programs.append(
                replace(program, phases=phases, offset=float(timing.offsets[signal]), kind="static")
            )
        return Plan(tuple(programs))

    def _shares(self, point: Floats) -> Floats:
        return point[self.weights] / self._by_signal(point[self.weights])[self._of]

    def _spare(self, point: Floats) -> Floats:
        return self.cycles(point) - self._shortest

    def _by_signal(self, by_green: Floats) -> Floats:
        return np.bincount(self._of, by_green, len(self.signals)).astype(float)
