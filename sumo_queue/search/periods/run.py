"""A whole search by time of day. Each run of the day tries one candidate of every period."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from sumo_queue.network.timing import Timing
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.search.loop import Evaluation
from sumo_queue.search.objectives.delay_limit import DelayLimit
from sumo_queue.search.periods.breaks import timetable_breaks, with_more
from sumo_queue.search.periods.day_plan import day_plan
from sumo_queue.search.periods.period import PeriodPlan, PeriodSearch
from sumo_queue.search.periods.segmentation import demand_breaks
from sumo_queue.search.periods.window_model import played, window_model
from sumo_queue.search.problem import Problem
from sumo_queue.search.proposals import first_plans
from sumo_queue.search.selection import Candidate
from sumo_queue.simulation import Request, Run, Runner, seeds


def run_day_search(
    scenario: Scenario,
    breaks: Sequence[float] | None,
    problem: Problem,
    runner: Runner,
    first: Run,
    start: Timing | Plan | None,
    budget: int,
    seed: int,
    on_run: Callable[[], None],
) -> tuple[Plan, list[Evaluation], tuple[PeriodPlan, ...]]:
    """As `run_search`, with what each period got. `problem` has each signal's usual program.

    Without `breaks`, they are those of the start plan or of the scenario's WAUTs, or come from the demand.
    """
    rng = np.random.default_rng(seeds(seed, "steps", 1))
    start = problem.space.plan(start) if isinstance(start, Timing) else start
    # A vehicle may be due in the very last step.
    begin, end = first.begin, max(first.end, float(first.trips.due.max()) + scenario.step)
    whole_day, all_day = _all_day(scenario, problem, first, end, rng)
    switched = [scenario.control[rule.program.signal] for rule in problem.space.rules]
    if breaks is None:
        breaks = timetable_breaks(start.timetables if start else (), scenario.clock)
        breaks = breaks or timetable_breaks(scenario.timetables.values(), scenario.clock)
    if not breaks and all_day.space and all_day.timing:
        demand = problem.analytic.network
        window = demand.begin, demand.begin + demand.horizon
        breaks = demand_breaks(whole_day.analytic, all_day.space, all_day.timing, first, *window)
    # Which phases run at which hour is the city's decision, and stays.
    breaks = with_more(breaks, timetable_breaks(switched, scenario.clock, phases_only=True), begin, end)
    times = [begin, *(time for time in breaks if time < end), end]
    if isinstance(objective := problem.analytic.objective, DelayLimit):
        limit = replace(objective, breaks=times[1:-1])
        problem = replace(problem, analytic=replace(problem.analytic, objective=limit))

    periods = [PeriodSearch(scenario, problem, all_day, first, *window) for window in pairwise(times)]
    for period, own_rng in zip(periods, rng.spawn(len(periods)), strict=True):
        period.open(first, start, list(seeds(seed, "search", budget)), own_rng)

    def plan_of(candidates: Sequence[Candidate]) -> Plan:
        if not any(candidate.plan.programs for candidate in candidates):
            return Plan()
        programs = [period.programs(one) for period, one in zip(periods, candidates, strict=True)]
        return day_plan(scenario, times, programs, problem.context.min_green)

    day_run = partial(Request, measure=True, movements=objective.needs_movements)
    history = [Evaluation.of(first, 1, 0, "present", Plan(), None)]
    while batch := _next_days(periods, min(runner.jobs, budget - len(history))):
        requests = [day_run(plan_of(candidates), one) for candidates, one in batch]
        step = history[-1].step + 1
        for (candidates, _), request, run in zip(batch, requests, runner.run(requests, on_run), strict=True):
            kinds = Counter("repeat" if candidate.runs else candidate.kind for candidate in candidates)
            history.append(
                Evaluation.of(
                    run, len(history) + 1, step, max(kinds, key=kinds.__getitem__), request.plan, None
                )
            )
            for period, candidate in zip(periods, candidates, strict=True):
                period.record(candidate, run)
        for period in periods:
            if period.selection:
                period.selection.update()
    chosen, outcomes = zip(*(period.choice() for period in periods), strict=True)
    plan = plan_of(chosen)
    return plan, [replace(one, best=one.plan == plan) for one in history], outcomes


def _all_day(
    scenario: Scenario, problem: Problem, first: Run, end: float, rng: np.random.Generator
) -> tuple[Problem, Candidate]:
    """The problem of the whole day, played faster, and the model's best single plan for it."""
    space, window = problem.space, played(problem.analytic, first, first.begin, end)
    assert window is not None
    problem = replace(problem, analytic=window_model(problem.analytic, window, is_shortened=window.end < end))
    days = [scenario.control[rule.program.signal] for rule in space.rules]
    if all(day.start.kind == "static" and not day.switches for day in days):
        problem.analytic.fit(space, [(space.present, window)])
    timed = next(first_plans(problem, space.present, rng), (space, space.rounded(space.point(space.present))))
    return problem, problem.candidate("model", *timed)


def _next_days(periods: Sequence[PeriodSearch], count: int) -> list[tuple[list[Candidate], int]]:
    """Up to `count` runs of the day: each period's candidate, and the seed that most of the traffic wants."""
    wanted = [period.next_runs(count) for period in periods if count > 0]
    days: list[tuple[list[Candidate], int]] = []
    while any(wanted) and len(days) < count:
        votes = Counter[int]()
        for period, runs in zip(periods, wanted, strict=True):
            votes.update({seed: period.vehicles for _, seed in runs[:1]})
        # Until the all-day plan has run, a period cannot show that any other is better.
        owed = [
            s
            for p, runs in zip(periods, wanted, strict=True)
            for c, s in runs
            if c is p.all_day and not c.runs
        ]
        seed = owed[0] if owed else max(votes, key=votes.__getitem__)
        days.append(([period.to_run(runs, seed) for period, runs in zip(periods, wanted, strict=True)], seed))
    return days
