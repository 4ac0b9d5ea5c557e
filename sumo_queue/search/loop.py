"""The search: ask the proposers, simulate, and tell the evidence. After Osorio and Bierlaire (2013)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sumo_queue.search.allocate import Budget, expected_gain, next_round, winners
from sumo_queue.search.design import START, DayDesign, Design
from sumo_queue.search.period import Period
from sumo_queue.search.problem import Problem
from sumo_queue.search.proposers import PROPOSERS
from sumo_queue.simulation import seeds

#: The periods' winners may never have run on the same day. From this budget on, a run is kept for that.
KEPT_FROM = 8


@dataclass(frozen=True, eq=False)
class Finalists:
    winner: DayDesign
    #: The best other design that did not jam.
    runner_up: DayDesign | None
    #: What the runs that were left were expected to gain, as a share of the delay.
    forgone: float


def search(problem: Problem, *, spend_all: bool = False) -> Finalists:
    """Spend the problem's budget. Given the same runs it asks for the same again, so a command can resume."""
    assert problem.budget is not None
    periods = problem.periods
    kept = int(len(periods) > 1 and problem.budget >= KEPT_FROM)
    budget = Budget(problem.budget, problem.seeds(problem.budget), periods[0].settings, spend_all)
    rng = np.random.default_rng(seeds(problem.seed, "steps", 1))
    rngs = rng.spawn(len(periods)) if len(periods) > 1 else [rng]
    proposers = [_opened(period, own, budget) for period, own in zip(periods, rngs, strict=True)]
    problem.set_leader(problem.leading)

    while (left := problem.runs_left - kept) > 0:
        wanted = [
            next_round(period.evidence, propose, budget, left) if period.is_searched else []
            for period, propose in zip(periods, proposers, strict=True)
        ]
        if not any(wanted):
            break
        problem.run(_days(problem, wanted), measure=left > budget.final_runs)

    ranked = [_ranked(period, budget) for period in periods]
    winner = tuple(designs[0] for designs in ranked)
    if kept and (spend_all or not problem.has_run(winner)):
        used = {row.seed for row in problem.history if row.plan == problem.plan_of(winner)}
        problem.run([(winner, next(seed for seed in budget.seeds if seed not in used))])
        if problem.is_barred(winner):
            winner = problem.leading
    problem.set_leader(winner)
    others = tuple(next(iter(designs[1:]), designs[0]) for designs in ranked)
    forgone = max(expected_gain(period.evidence, budget, problem.runs_left) for period in periods)
    return Finalists(winner, None if others == winner else others, forgone)


def _opened(period: Period, rng: np.random.Generator, budget: Budget) -> Callable[[], bool]:
    """Enter a period's first design, and return the function that enters the next."""
    evidence = period.evidence
    proposers = [proposer(period, rng) for proposer in PROPOSERS] if period.is_searched else []

    def propose() -> bool:
        for proposer in proposers:
            while design := next(proposer, None):
                if design not in evidence.results:
                    evidence.enter(design)
                    return True
        return False

    if proposers:
        if first := next(proposers[0]):
            evidence.enter(first)
            # With two runs there is none to spare for the start.
            if not (period.start and budget.runs > 2):
                evidence.favourite = first
        elif evidence.leader is None:
            space = period.space
            evidence.favourite = period.design(START, space, space.rounded(space.point(space.present)))
            evidence.enter(evidence.favourite)
    return propose


def _days(problem: Problem, wanted: Sequence[list[tuple[Design, int]]]) -> list[tuple[DayDesign, int]]:
    """Runs of the day for the runs that the periods want. Each is on the seed that most traffic wants."""
    days: list[tuple[DayDesign, int]] = []
    for _ in range(max(map(len, wanted))):
        votes = Counter[int]()
        for period, runs in zip(problem.periods, wanted, strict=True):
            votes.update({seed: period.vehicles for _, seed in runs[:1]})
        if not votes:
            break
        seed, day = max(votes, key=votes.__getitem__), []
        for k, (period, runs, leader) in enumerate(
            zip(problem.periods, wanted, problem.leading, strict=True)
        ):
            done = {earlier[k] for earlier, its_seed in days if its_seed == seed}
            is_busy = seed in period.evidence.busy
            fitting = [
                (design, own)
                for design, own in runs
                if design not in done and seed not in period.evidence.results[design]
                if own == seed or not (is_busy or own in period.evidence.busy)
            ]
            run = min(fitting, key=lambda run: run[1] != seed, default=None)
            day.append(run[0] if run else leader)
            if run:
                runs.remove(run)
        days.append((tuple(day), seed))
    return days


def _ranked(period: Period, budget: Budget) -> list[Design]:
    """The winner, and then the others that did not jam."""
    evidence = period.evidence
    if not period.leader_has_run:
        return [evidence.leader or period.present]
    winner, *others = winners(evidence, budget)
    steady = [design for design in others if not evidence.estimates[design].jam_risk]
    return [winner, *(design for design in steady if design is not period.present)]
