"""Find a better signal plan for a scenario, and test it against the present one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from sumo_queue.errors import InputError as InputError
from sumo_queue.models import DEFAULT_MODEL
from sumo_queue.models import MODELS as MODELS
from sumo_queue.models import make_model as make_model
from sumo_queue.models.cyclic import Parameters as Parameters
from sumo_queue.models.cyclic import read_parameters
from sumo_queue.models.protocol import EdgeModel as EdgeModel
from sumo_queue.models.protocol import Model as Model
from sumo_queue.network import QueueNetwork, build_network
from sumo_queue.network import Timing as Timing
from sumo_queue.network import mean_timing as mean_timing
from sumo_queue.network.build import check_queue_settings
from sumo_queue.network.timing import SignalTable as SignalTable
from sumo_queue.scenario import Plan, Scenario, SignalRule, read_plan, signal_rules
from sumo_queue.scenario import check_safe as check_safe
from sumo_queue.scenario.in_force import faults as faults
from sumo_queue.search.analytic import AnalyticModel
from sumo_queue.search.callers_model import callers_model as callers_model
from sumo_queue.search.choices import CHOICES as CHOICES
from sumo_queue.search.controls import CONTROLS
from sumo_queue.search.controls.context import Context
from sumo_queue.search.loop import Evaluation
from sumo_queue.search.objectives import make_objective
from sumo_queue.search.objectives.delay_limit import check_max_delay, limited
from sumo_queue.search.outcomes import SignalOutcome, in_use, narrow, outcomes, retimable
from sumo_queue.search.periods.breaks import AUTO, Periods, given_breaks
from sumo_queue.search.periods.period import PeriodPlan
from sumo_queue.search.periods.present import with_usual_programs
from sumo_queue.search.periods.run import run_day_search
from sumo_queue.search.problem import Problem
from sumo_queue.search.run import run_search
from sumo_queue.search.space import Space
from sumo_queue.search.variables.cycle import usual_cycle_range
from sumo_queue.signals.clearances import SHORTEST_GREEN as SHORTEST_GREEN
from sumo_queue.simulation import Request, open_runner, seeds
from sumo_queue.simulation.store import digest
from sumo_queue.studies.check import present_warnings
from sumo_queue.studies.comparison import Comparison, check_warmup, compare
from sumo_queue.studies.optimize.arguments import VARIABLES as VARIABLES
from sumo_queue.studies.optimize.arguments import (
    check_control,
    check_search,
    check_start,
    search_warnings,
    variables,
)
from sumo_queue.studies.optimize.inputs import mean_signals, prior, queueing_model, start_in
from sumo_queue.studies.progress import Progress, begin_stage
from sumo_queue.studies.scores import warmup_end
from sumo_queue.studies.threads import model_threads
from sumo_queue.writing import StrPath

if TYPE_CHECKING:
    import pandas as pd

#: The name that programs written for the first release know an entry of the history by.
Trial = Evaluation
#: The proposal's name in the comparison.
PROPOSAL = "new"


@dataclass(frozen=True, eq=False)
class Optimization:
    scenario: Scenario
    #: The plan to use: the proposal, or the present timing if the proposal did worse in the comparison.
    plan: Plan = field(repr=False)
    proposal: Plan = field(repr=False)
    network: QueueNetwork = field(repr=False)
    rules: tuple[SignalRule, ...] = field(repr=False)
    outcomes: tuple[SignalOutcome, ...] = field(repr=False)
    history: tuple[Evaluation, ...] = field(repr=False)
    #: Runs spent from the budget.
    sumo_runs: int
    comparison: Comparison | None = field(repr=False)
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    #: With plans by time of day, what each period got.
    periods: tuple[PeriodPlan, ...] = field(default=(), repr=False)


def optimize(
    scenario: Scenario,
    *,
    model: str | Callable[..., Any] = DEFAULT_MODEL,
    vary: str | Iterable[str] = ("splits",),
    control: str = "fixed",
    objective: str | Callable[[pd.DataFrame], float] = "trip-time",
    max_delay: float | None = None,
    periods: Periods | None = None,
    budget: int = 50,
    replications: int = 50,
    start: Plan | StrPath | None = None,
    seed: int = 0,
    warmup: float = 0.0,
    min_green: float = 4.0,
    cycle_range: tuple[float, float] | None = None,
    signals: Iterable[str] | None = None,
    skip: Iterable[str] | None = None,
    vehicle_length: float | None = None,
    min_gap: float | None = None,
    saturation_flow: float | None = None,
    calibration: StrPath | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    sumo: StrPath | None = None,
    output: StrPath | None = None,
    progress: Progress | None = None,
) -> Optimization:
    """Search within `budget` SUMO runs, then compare the best plan with the present one on fresh seeds.

    `model` is a name, a function from a plan to its mean trip time, or a class that takes the queue network.
    `objective` is a name, or a function from one run's trips to the number to minimise. `start` is a plan,
    its file, or "random". `saturation_flow` is in vehicles an hour. Finished runs are stored in `output`,
    and a call with the same arguments resumes from them. `max_delay` limits every movement's mean delay.
    `periods` is "auto", or the times between periods: "6:30,9:00", or a list of such times or of seconds.
    """
    vary, goal = variables(vary), make_objective(objective)
    check_control(control, vary)
    breaks = None if periods is None else given_breaks(periods, scenario, control)
    usual = scenario if periods is None else with_usual_programs(scenario)
    allowed = signal_rules(
        usual, min_green=min_green, signals=signals, skip=skip, rule=CONTROLS[control].rule
    )
    allowed = tuple(map(goal.rule, allowed))
    check_max_delay(max_delay)
    cycle_range = cycle_range or usual_cycle_range(r.retiming.program.cycle for r in allowed if not r.reason)
    check_search(scenario, model, budget, replications, seed, cycle_range)
    check_warmup(scenario, warmup)
    scenario.check_signals_act()
    check_queue_settings(vehicle_length, min_gap, saturation_flow)
    saturation = saturation_flow / 3600 if saturation_flow else None
    build = partial(
        build_network, usual, vehicle_length=vehicle_length, min_gap=min_gap, saturation_flow=saturation
    )
    parameters = None if calibration is None else read_parameters(calibration)
    rules = narrow(allowed, vary, cycle_range[1], is_fixed_time=control == "fixed")
    retimable(usual, rules)
    if start is not None and start != "random":
        start = start if isinstance(start, Plan) else read_plan(start, scenario)
        retimes_only = control == "fixed" and "phases" not in vary and periods is None
        check_start(scenario, start, allowed, retimes_only=retimes_only)
    settings = {
        "model": model
        if isinstance(model, str)
        else getattr(model, "__qualname__", type(model).__qualname__),
        "vary": list(vary),
        "control": control,
        "objective": goal.measure.name,
        "max_delay": max_delay and float(max_delay),
        **({} if periods is None else {"periods": list(breaks) if breaks else AUTO}),
        "budget": int(budget),
        "seed": int(seed),
        "start": digest(start) if isinstance(start, Plan) else start,
        "min_green": float(min_green),
        "cycle_range": [float(bound) for bound in cycle_range],
        "signals": [rule.program.signal for rule in rules if not rule.reason],
        "vehicle_length": vehicle_length,
        "min_gap": min_gap,
        "saturation_flow": saturation_flow,
        "calibration": parameters and digest(parameters),
        "replications": int(replications),
        "warmup": float(warmup),
    }
    with open_runner(
        scenario, jobs=jobs, scheduler=scheduler, sumo=sumo, folder=output, settings=settings
    ) as runner:
        count = begin_stage(progress, "Searching", budget)
        request = Request(Plan(), seeds(seed, "search", 1)[0], measure=True, movements=bool(max_delay))
        (first,) = runner.run([request], count)
        goal = limited(goal, max_delay, scenario.roads, first, warmup_end(first, warmup))
        network = build([first])
        rules = in_use(rules, network)
        space = Space(mean_signals(network), retimable(scenario, rules), vary, cycle_range, scenario.step)
        with model_threads(1 if callable(model) else runner.jobs, len(network.queues)) as pool:
            make = partial(queueing_model, model, prior(parameters, saturation))
            analytic = AnalyticModel(make, build, network, goal, first, pool)
            problem = Problem(Context(usual, network, vary, min_green), CONTROLS[control], analytic, space)
            warnings = search_warnings(model, analytic.queues(space), vary, parameters, network, min_green)
            search = problem, runner, first, start_in(start, space, seed), budget, seed, count
            proposal, history, by_period = (
                (*run_search(*search), ()) if periods is None else run_day_search(scenario, breaks, *search)
            )
        unswitched = [rule.program for rule in space.rules if rule.program.signal not in scenario.timetables]
        present = Plan(program for program in unswitched if program.kind == "static")
        proposal = proposal if proposal.programs else present
        comparison = None
        if replications:
            plans = {PROPOSAL: Plan() if proposal == present else proposal}
            comparison = compare(
                runner,
                scenario,
                plans,
                replications=replications,
                seed=seed,
                warmup=warmup,
                objective=goal,
                max_delay=max_delay,
                breaks=[period.begin for period in by_period[1:]],
                progress=progress,
            )
    kept = comparison is not None and comparison.prefers_present(PROPOSAL)
    plan = present if kept else proposal
    return Optimization(
        scenario,
        plan,
        proposal,
        network,
        rules,
        outcomes(usual, rules, plan, kept),
        tuple(history),
        len(history),
        comparison,
        {**settings, "jobs": runner.jobs},
        (*scenario.warnings, *present_warnings(scenario), *warnings),
        by_period,
    )
