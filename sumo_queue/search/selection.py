"""Ranking and selection: which plan is the incumbent, and which runs could still change that.

A challenger is compared with the incumbent on the seeds that both have run on. The mean d of the paired
differences has the standard error e. With a normal prior of spread τ around 0 on the true difference, its
posterior has mean k·d and spread √k·e, where k = τ² / (τ² + e²). The prior keeps the luckiest of many
challengers from winning. All differences are shares of the incumbent's delay.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from sumo_queue.network.timing import Floats, Timing
from sumo_queue.scenario import Plan
from sumo_queue.search import tuning
from sumo_queue.search.space import Space
from sumo_queue.simulation import Run


@dataclass(eq=False)
class Candidate:
    """A plan, and what SUMO has said of it."""

    #: How it came about: present, start, model, step, probe or settings.
    kind: str
    plan: Plan
    #: The fixed-time timing that it is, or that it was made from.
    space: Space | None = None
    timing: Timing | None = None
    #: By seed: its runs, and the objective's value in each.
    runs: dict[int, Run] = field(default_factory=dict)
    values: dict[int, float] = field(default_factory=dict)


Replication = tuple[Candidate, int]


@dataclass(frozen=True, eq=False)
class _Pairs:
    #: The incumbent, and the numbers of candidates and of runs.
    state: tuple[Candidate, int, int]
    differences: dict[Candidate, Floats]
    #: Of one paired difference, pooled.
    variance: float


class Selection:
    def __init__(
        self,
        incumbent: Candidate,
        seeds: Sequence[int],
        *,
        is_delay: bool = False,
        noise: float = tuning.PAIRED_NOISE,
    ) -> None:
        """`is_delay` says that the objective's values are seconds of delay already.

        `noise` is the standard deviation of a paired difference that is assumed before any run.
        """
        self._is_delay, self._noise = is_delay, noise
        self.incumbent, self.candidates, self._seeds = incumbent, [incumbent], seeds
        #: How many candidates there were when the incumbent last changed.
        self._count_at_change = 1
        self._pairs: _Pairs | None = None

    @property
    def challengers_beaten(self) -> int:
        """Those that have come since the incumbent last changed, and are out of the running."""
        return sum(not self._is_promising(c) for c in self.candidates[self._count_at_change :])

    def restart_count(self) -> None:
        self._count_at_change = len(self.candidates)

    def enter(self, candidate: Candidate) -> bool:
        """Whether the plan is new, and so has become a challenger."""
        is_new = all(candidate.plan != known.plan for known in self.candidates)
        self.candidates += [candidate] * is_new
        return is_new

    def next_runs(self, count: int) -> list[Replication]:
        """Up to `count` runs that could change the choice: first runs, then the likeliest winners'."""
        wanted: list[Replication] = []
        for number, candidate in enumerate(self.candidates):
            if not candidate.values:
                # Challengers start on different seeds, so that one lucky run cannot shield the incumbent.
                seeds = list(self.incumbent.values) or self._seeds[:1]
                wanted.append((candidate, seeds[number % len(seeds)]))
        promising = [
            c for c in self.candidates if c.values and self.incumbent.values and self._is_promising(c)
        ]
        for challenger in sorted(promising, key=lambda c: -self._chance(c, tuning.WORTHWHILE)):
            wanted += self._one_more_pair(challenger)
        return list(dict.fromkeys(wanted))[:count]

    def update(self) -> None:
        """Replace the incumbent with the best challenger that has beaten it on paired evidence."""
        winners = [c for c in self.candidates if c is not self.incumbent and self._has_won(c)]
        if winners:
            self.incumbent = min(winners, key=lambda c: float(np.mean(self._differences(c))))
            self.restart_count()

    def as_delay(self) -> Callable[[Floats], Floats]:
        """From values of the objective to seconds of delay, by their spread over all runs.

        It lets one set of constants serve an objective in any unit.
        """
        if self._is_delay:
            return lambda given: np.maximum(given, 0.1)
        values = np.array([value for c in self.candidates for value in c.values.values()])
        delays = np.array([run.delay for c in self.candidates for run in c.runs.values()])
        scale = delays.std() / values.std() if values.std() and delays.std() else 1.0
        return lambda given: np.maximum(delays.min() + (given - values.min()) * scale, 0.1)

    def _differences(self, challenger: Candidate) -> Floats:
        return self._paired().differences[challenger]

    def _paired(self) -> _Pairs:
        """Every comparison with the incumbent, worked out once for each state of the runs."""
        state = self.incumbent, len(self.candidates), sum(len(c.values) for c in self.candidates)
        if self._pairs is None or self._pairs.state != state:
            ours, differences = self.incumbent.values, {c: np.empty(0) for c in self.candidates}
            if ours:
                as_delay = self.as_delay()
                for candidate in self.candidates:
                    values = [(value, ours[seed]) for seed, value in candidate.values.items() if seed in ours]
                    delays = as_delay(np.array(values).reshape(-1, 2))
                    differences[candidate] = np.log(delays[:, 0] / delays[:, 1])
            like = [
                d for d in differences.values() if len(d) > 1 and d.any() and d.mean() < tuning.LIKE_PLANS
            ]
            squares = tuning.ASSUMED_RUNS * self._noise**2 + sum(len(d) * d.var() for d in like)
            self._pairs = _Pairs(
                state, differences, squares / (tuning.ASSUMED_RUNS + sum(len(d) - 1 for d in like))
            )
        return self._pairs

    def _error(self, differences: Floats) -> float:
        """The standard error. A pair's own spread is pooled with that of all pairs of like plans."""
        count = len(differences)
        squares = tuning.POOLED_RUNS * self._paired().variance + count * differences.var()
        return float(np.sqrt(squares / (tuning.POOLED_RUNS + count - 1) / count))

    def _chance(self, challenger: Candidate, gain: float) -> float:
        """That the challenger is better by at least `gain`."""
        differences = self._differences(challenger)
        if not len(differences):
            return 0.5
        mean, error = differences.mean(), self._error(differences)
        # A large difference is evidence of a large spread.
        kept = 1 / (1 + (error / max(tuning.PLAN_SPREAD, abs(mean) / 2)) ** 2)
        return float(ndtr((-gain - kept * mean) / (np.sqrt(kept) * error)))

    def _has_won(self, challenger: Candidate) -> bool:
        differences = self._differences(challenger)
        if len(differences) == 1:
            return bool(-differences[0] > tuning.CLEAR_LEAD * self._error(differences))
        # Early looks are many, and easily fooled. By the last, to keep the incumbent is a gamble too.
        needed = np.interp(len(differences), (tuning.MOST_SEEDS / 2, tuning.MOST_SEEDS), tuning.CONFIDENCE)
        return bool(self._chance(challenger, tuning.MARGIN) >= needed)

    def _is_promising(self, challenger: Candidate) -> bool:
        if challenger is self.incumbent or len(self._differences(challenger)) >= tuning.MOST_SEEDS:
            return False
        return self._chance(challenger, tuning.WORTHWHILE) >= tuning.PROMISING

    def _one_more_pair(self, challenger: Candidate) -> list[Replication]:
        """The runs that add a seed to the comparison: one if either plan has a seed that the other lacks."""
        pair = challenger, self.incumbent
        missing = ([(c, seed) for c in pair if seed not in c.values] for seed in self._seeds)
        return min(filter(None, missing), key=len, default=[])
