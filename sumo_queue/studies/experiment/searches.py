"""An experiment's searches of one scenario, and their leaders' scores on seeds that none of them used."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumo_queue.network.timing import Floats
from sumo_queue.scenario import Plan
from sumo_queue.search.loop import search
from sumo_queue.search.problem import BudgetSpent, Problem
from sumo_queue.simulation import Request, Runner
from sumo_queue.simulation.monitor import monitor
from sumo_queue.studies.comparison import in_batches
from sumo_queue.studies.experiment.result import Search
from sumo_queue.studies.problem import Question
from sumo_queue.studies.progress import Progress, begin_stage
from sumo_queue.studies.scores import warmup_end

#: The runs after which a leader is scored, in every power of ten. Most of a gain comes early.
STEPS = (1, 1.5, 2, 3, 5, 7)


@dataclass(frozen=True)
class Task:
    method: str
    start: str
    question: Question
    #: A user's own method. Without one, our search runs with the question's model.
    function: Callable[[Problem], Any] | None


@dataclass(frozen=True, eq=False)
class Scored:
    searches: tuple[Search, ...]
    present: Floats
    warnings: tuple[str, ...]


def checkpoints(budget: int) -> list[int]:
    steps = (int(step * 10**power) for power in range(len(str(budget))) for step in STEPS)
    return sorted({budget, *(runs for runs in steps if runs < budget)})


def run_searches(
    name: str, tasks: Sequence[Task], runner: Runner, test_seeds: Sequence[int], progress: Progress | None
) -> Scored:
    question, warnings = tasks[0].question, list[str]()
    budget = question.options.budget or 1
    count = begin_stage(progress, f"Searching {name}", budget * len(tasks))
    spent, leaders = [], []
    for task in tasks:
        with task.question.problem(runner, count) as problem:
            answer = _answer(task, problem)
            plans = problem.leaders
        warnings += task.question.warnings
        if len(plans) < budget:
            warnings.append(f"The method {task.method} stopped before it had spent its {budget} runs.")
        spent.append(len(plans))
        leaders.append({n: plans[n - 1] if n < len(plans) else answer for n in checkpoints(budget)})

    owners = {plan: task.method for task, own in zip(tasks, leaders, strict=True) for plan in own.values()}
    scores: dict[Plan, list[float]] = {plan: [] for plan in (Plan(), *owners)}
    objective = question.objective
    requests = [
        Request(plan, seed, emissions=objective.needs_emissions, day=question.day)
        for plan in scores
        for seed in test_seeds
    ]
    runs = in_batches(runner, requests, begin_stage(progress, f"Scoring {name}", len(requests)))
    for request, run in zip(requests, runs, strict=True):
        plan = request.plan
        scores[plan].append(objective.score(run, warmup_end(run, question.warmup)))
        for fault in monitor(question.scenario, plan, run)[:1] if plan.programs else ():
            warnings.append(f"On {name}, a plan of {owners[plan]} tripped the conflict monitor. {fault}")
    warnings += (*runner.warnings, *runner.errors)
    searches = tuple(
        Search(
            name,
            task.method,
            task.start,
            task.question.options.seed,
            sumo_runs,
            own[budget],
            {n: np.array(scores[plan]) for n, plan in own.items()},
        )
        for task, sumo_runs, own in zip(tasks, spent, leaders, strict=True)
    )
    return Scored(searches, np.array(scores[Plan()]), tuple(warnings))


def _answer(task: Task, problem: Problem) -> Plan:
    returned = None
    if task.function is None:
        search(problem, spend_all=True)
    else:
        try:
            with suppress(BudgetSpent):
                returned = task.function(problem)
        except Exception as error:
            error.add_note(f"This was in the method {task.method}. The finished runs are not lost.")
            raise
    if returned is None or isinstance(returned, Plan):
        return returned or problem.best
    # The optimisers of scipy return their point as x.
    return problem.plan(getattr(returned, "x", returned))
