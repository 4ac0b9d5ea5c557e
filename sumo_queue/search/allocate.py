"""Which runs to make next, and whether more can pay.

The first part of the budget goes mostly to new designs, and the last to the finalists. A repeat goes where
its expected gain is greatest. That rule is known as the knowledge gradient: m more runs
move a design's estimate by σ = e² / √(e² + noise²/m), for its standard error e, and so gain
σ·(z·Φ(z) + φ(z)), where z = −gap/σ and the gap is to the best other design.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from math import ceil, sqrt
from typing import Generic

import numpy as np
from scipy.special import ndtr

from sumo_queue.network.timing import Floats
from sumo_queue.search.evidence import Evidence, Key
from sumo_queue.search.settings import Settings

#: One run seldom changes a choice, so gains are worked out for so many more runs of a design.
LOOK_AHEAD = np.array([1.0, 2.0, 4.0, 8.0])
#: The runs that each design would get, when those that are left are valued.
RUNS_EACH = 4
#: The newest designs, whose results say what another would bring.
RECENT_DESIGNS = 10


@dataclass(frozen=True)
class Budget:
    """How the runs are divided. It follows from their number, and never from that of the workers."""

    runs: int
    #: The ordinary seeds, in the order in which they are used.
    seeds: Sequence[int]
    settings: Settings
    spend_all: bool = False

    @property
    def round_size(self) -> int:
        """Even, for two cores or more."""
        return 2 * max(1, round(sqrt(self.runs) / 3.5))

    @property
    def final_runs(self) -> int:
        if self.runs < self.settings.full_budget:
            return self.winner_seeds if self.runs > 3 else 0
        kept = min(ceil(self.settings.final_share * self.runs), self.settings.most_final_runs)
        return max(kept, self.winner_seeds + self.busy_days)

    @property
    def winner_seeds(self) -> int:
        if self.runs >= self.settings.full_budget:
            return self.settings.winner_seeds
        return max(2, self.runs // 3) if self.runs > 3 else 1

    @property
    def busy_days(self) -> int:
        is_full = self.runs >= self.settings.full_budget
        return min(self.settings.busy_days, self.runs // 10) if is_full else 0


def next_round(
    evidence: Evidence[Key], propose: Callable[[], bool], budget: Budget, left: int
) -> list[tuple[Key, int]]:
    """Designs and their seeds, or none if no more can pay. `propose` enters a new design, if it has one."""
    chosen = _Round(evidence, budget, min(budget.round_size, left))
    least = 0.0 if budget.spend_all else budget.settings.least_gain
    if (room := left - budget.final_runs) > 0 and _gain_of_new(evidence) * room >= least:
        chosen.size = min(chosen.size, room + room % 2)
        wanted = budget.settings.new_share * (budget.runs - left + chosen.size) - len(evidence.estimates)
        chosen.add_new(propose, max(1, round(wanted)))
        chosen.add_repeats(budget.settings.least_gain / budget.runs)
        chosen.add_new(propose, chosen.size)
        if chosen.has_new:
            # Until the favourite has run, no other repeat can say as much.
            if evidence.leader is not None and not evidence.results[evidence.leader]:
                chosen.add(_unused(evidence, evidence.leader, budget.seeds))
            chosen.add_repeats(0.0)
            return chosen.runs
        chosen = _Round(evidence, budget, min(budget.round_size, left))

    if not evidence.ranking:
        chosen.add_new(propose, chosen.size)
    chosen.add(_owed_to_finalists(evidence, budget, left))
    # A round that is under way is filled, since its other workers would wait anyway.
    if chosen.runs or expected_gain(evidence, budget, left) >= least:
        chosen.add_repeats(0.0, _contenders(evidence, budget, left))
    return chosen.runs


def winners(evidence: Evidence[Key], budget: Budget) -> list[Key]:
    """The best first: of those that have had the winner's runs, unless a jam has put it far behind."""
    ranking, estimates = evidence.ranking, evidence.estimates
    proven = [design for design in ranking if not _owed(evidence, budget, design)]
    if not proven:
        return ranking
    behind = (estimates[proven[0]].mean - estimates[ranking[0]].mean) / evidence.unit
    if estimates[proven[0]].jam_risk and behind > budget.settings.contention:
        return ranking
    return [proven[0], *(design for design in ranking if design != proven[0])]


def expected_gain(evidence: Evidence[Key], budget: Budget, left: int) -> float:
    """Of the runs that are left, if the most promising designs get a few each. It is a share of the delay."""
    contenders = _contenders(evidence, budget, left)
    if not left or len(contenders) < 2:
        return 0.0
    gains = np.sort(_gains(evidence, dict.fromkeys(contenders, 0)))
    return float(gains[-ceil(left / RUNS_EACH) :].sum() * min(left, RUNS_EACH))


class _Round(Generic[Key]):
    def __init__(self, evidence: Evidence[Key], budget: Budget, size: int) -> None:
        self._evidence, self._budget, self.size = evidence, budget, size
        self.runs: list[tuple[Key, int]] = []
        self.has_new = False

    def add(self, runs: Iterable[tuple[Key, int]]) -> None:
        self.runs = list(dict.fromkeys([*self.runs, *runs]))[: self.size]

    def add_new(self, propose: Callable[[], bool], count: int) -> None:
        """They start on the leader's seeds in turn, so that one lucky run cannot shield it."""
        evidence = self._evidence
        seeds = evidence.seeds(evidence.ranking[0]) if evidence.ranking else self._budget.seeds[:1]
        for _ in range(min(count, self.size - len(self.runs))):
            if not (self._waiting() or propose()):
                return
            design, self.has_new = self._waiting()[0], True
            self.add([(design, seeds[list(evidence.results).index(design) % len(seeds)])])

    def add_repeats(self, least_gain: float, among: Sequence[Key] = ()) -> None:
        ranking = among or self._evidence.ranking
        while ranking and len(self.runs) < self.size:
            pending = {design: sum(design == other for other, _ in self.runs) for design in ranking}
            gains = _gains(self._evidence, pending) if len(ranking) > 1 else np.zeros(1)
            if gains.max() < least_gain:
                return
            design = ranking[int(gains.argmax())]
            unused = _unused(self._evidence, design, self._budget.seeds)
            if not (run := next((run for run in unused if run not in self.runs), None)):
                return
            self.add([run])

    def _waiting(self) -> list[Key]:
        taken = {design for design, _ in self.runs}
        waiting = [design for design, runs in self._evidence.results.items() if not (runs or design in taken)]
        return sorted(waiting, key=lambda design: design != self._evidence.favourite)


def _unused(evidence: Evidence[Key], design: Key, seeds: Iterable[int]) -> Iterator[tuple[Key, int]]:
    return ((design, seed) for seed in seeds if seed not in evidence.results[design])


def _owed(evidence: Evidence[Key], budget: Budget, design: Key, more: int = 0) -> list[tuple[Key, int]]:
    """The runs that a design lacks to be the winner, with so many `more` seeds."""
    lacking = max(budget.winner_seeds + more - len(evidence.seeds(design)), 0)
    return [
        *islice(_unused(evidence, design, budget.seeds), lacking),
        *_unused(evidence, design, evidence.busy[: budget.busy_days]),
    ]


def _contenders(evidence: Evidence[Key], budget: Budget, left: int) -> list[Key]:
    """The designs that can still have the winner's runs, the best first."""
    return [design for design in evidence.ranking if len(_owed(evidence, budget, design)) <= left]


def _owed_to_finalists(evidence: Evidence[Key], budget: Budget, left: int) -> list[tuple[Key, int]]:
    """The runs of the best design that can still have them all, and those of the runner-up in step."""
    ranking, settings = evidence.ranking, budget.settings
    first = next(iter(_contenders(evidence, budget, left)), None)
    if first is None:
        return []
    owed = _owed(evidence, budget, first)
    if not budget.busy_days:
        return owed
    spare, others = left - len(owed), []
    for second in [design for design in ranking if design != first][:1]:
        others = _owed(evidence, budget, second)
        gap = evidence.estimates[second].mean - evidence.estimates[first].mean
        # The busier days it needs in any case, to show what those days do to a design that does not jam.
        if len(others) > spare or gap > 2 * settings.contention * evidence.unit:
            others = [run for run in others if run[1] in evidence.busy][:spare]
    in_step = [run for pair in zip_longest(owed[::-1], others[::-1]) for run in pair if run][::-1]
    more = settings.proof_runs - budget.winner_seeds - budget.busy_days
    return [*in_step, *_owed(evidence, budget, first, more)]


def _gains(evidence: Evidence[Key], pending: dict[Key, int]) -> Floats:
    """For each design, the most that a run can be expected to gain, after those that are pending."""
    estimates = [evidence.estimates[design] for design in pending]
    means, errors, noise = np.array([(e.mean, e.error, e.noise) for e in estimates]).T[:, :, None]
    variance = 1 / (errors**-2 + np.array([*pending.values()])[:, None] / noise**2)
    best, second = np.sort(means[:, 0])[:2]
    gaps = np.where(means == best, second - best, means - best)
    gains = _improvement(gaps, variance / np.sqrt(variance + noise**2 / LOOK_AHEAD)) / LOOK_AHEAD
    return np.asarray(gains.max(axis=1) / evidence.unit)


def _gain_of_new(evidence: Evidence[Key]) -> float:
    """What the newest designs can be expected to have gained on the best before them, each."""
    ranked = set(evidence.ranking)
    estimates = [estimate for design, estimate in evidence.estimates.items() if design in ranked]
    if len(estimates) <= RECENT_DESIGNS:
        return np.inf
    means, errors = np.array([(e.mean, e.error) for e in estimates]).T
    before = int(means[:-RECENT_DESIGNS].argmin())
    gains = _improvement(means - means[before], np.hypot(errors, errors[before]))
    return float(gains[-RECENT_DESIGNS:].mean() / evidence.unit)


def _improvement(gap: Floats, spread: Floats) -> Floats:
    """The mean of max(−x, 0), for a normal x around the gap."""
    z = -gap / spread
    return np.maximum(spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)), 0.0)
