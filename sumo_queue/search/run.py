"""A whole search: its first candidates, its stages, and its runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from sumo_queue.network.timing import Timing
from sumo_queue.scenario import Plan
from sumo_queue.search import tuning
from sumo_queue.search.loop import Evaluation, Stage, search
from sumo_queue.search.problem import Problem
from sumo_queue.search.proposals import TimingStage, first_plans
from sumo_queue.search.selection import Candidate, Replication, Selection
from sumo_queue.search.settings import SettingsStage
from sumo_queue.simulation import Request, Run, Runner, seeds


def run_search(
    problem: Problem,
    runner: Runner,
    first: Run,
    start: Timing | Plan | None,
    budget: int,
    seed: int,
    on_run: Callable[[], None],
) -> tuple[Plan, list[Evaluation]]:
    """The best plan, and every run. `first` is the run of the present control, and has been paid for.

    An empty plan says that nothing beat the present control.
    """
    space, analytic = problem.space, problem.analytic
    rng = np.random.default_rng(seeds(seed, "steps", 1))
    # The run of actuated signals says nothing of their nominal timing.
    is_fixed = all(rule.program.kind == "static" for rule in space.rules)
    present = Candidate("present", Plan(), *((space, space.present) if is_fixed else ()))
    present.runs[first.seed], present.values[first.seed] = first, analytic.objective.value(first)
    history = [
        Evaluation.of(
            first, 1, 0, "present", Plan(), analytic.predict(space, space.present) if is_fixed else None
        )
    ]
    analytic.fit(space, [(space.present, first)] * is_fixed)

    centre = start if isinstance(start, Timing) else space.present
    plans = first_plans(problem, centre, rng)
    if budget == 1:
        timed = next(plans, (space, space.rounded(space.point(centre))))
        return problem.checked(problem.candidate("model", *timed, likeliest=True).plan), history
    candidates = [problem.candidate("model", *timed) for timed in plans]
    if start is not None:
        given = (
            Candidate("start", start) if isinstance(start, Plan) else problem.candidate("start", space, start)
        )
        candidates.insert(1, given)
    elif is_fixed or problem.control.allows_present:
        candidates.append(present)
    # Without a model, the search starts from the stand-in of the present control.
    candidates = candidates or [problem.candidate("start", space, space.rounded(space.point(centre)))]
    selection = Selection(candidates[0], seeds(seed, "search", budget), is_delay=analytic.objective.is_delay)
    for candidate in candidates[1:]:
        selection.enter(candidate)
    history[0] = replace(history[0], best=selection.incumbent is present)

    def simulate(batch: Sequence[Replication]) -> list[Run]:
        request = partial(Request, measure=True, movements=analytic.objective.needs_movements)
        runs = runner.run([request(problem.checked(c.plan), one) for c, one in batch], on_run)
        for (candidate, one), run in zip(batch, runs, strict=True):
            candidate.runs[one], candidate.values[one] = run, analytic.objective.value(run)
        return runs

    stages: list[Stage] = [TimingStage(problem, budget, rng)]
    if any(len(named) > 1 for named in problem.settings(space, space.present).values()):
        for_timing = budget - ceil(tuning.SETTINGS_SHARE * budget)
        stages = [TimingStage(problem, for_timing, rng), SettingsStage(problem, budget, rng)]
    return problem.checked(search(selection, stages, simulate, history, runner.jobs).plan), history
