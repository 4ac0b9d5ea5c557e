"""Find a better signal plan for a scenario, and test it against the present one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.models import DEFAULT_MODEL, MODELS, make_model
from sumo_queue.models.cyclic import Parameters, read_parameters
from sumo_queue.models.protocol import EdgeModel, Model
from sumo_queue.network import QueueNetwork, Timing, build_network, mean_timing
from sumo_queue.network.build import check_queue_settings
from sumo_queue.network.timing import SignalTable
from sumo_queue.scenario import Plan, Scenario, SignalRule, check_safe, read_plan, signal_rules
from sumo_queue.scenario.in_force import faults
from sumo_queue.search.analytic import AnalyticModel
from sumo_queue.search.callers_model import callers_model
from sumo_queue.search.choices import CHOICES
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
from sumo_queue.search.variables import VARIABLES as KINDS_OF_VARIABLE
from sumo_queue.search.variables.cycle import usual_cycle_range
from sumo_queue.simulation import Request, open_runner, seeds
from sumo_queue.simulation.store import digest
from sumo_queue.studies.check import present_warnings
from sumo_queue.studies.comparison import Comparison, check_warmup, compare
from sumo_queue.studies.progress import Progress, begin_stage
from sumo_queue.studies.scores import warmup_end
from sumo_queue.studies.threads import model_threads
from sumo_queue.writing import StrPath

if TYPE_CHECKING:
    import pandas as pd

#: All that may vary, in the order in which results list it.
VARIABLES = tuple(dict.fromkeys(("splits", "offsets", *KINDS_OF_VARIABLE, *CHOICES)))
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
    vary, goal = _variables(vary), make_objective(objective)
    if control not in CONTROLS:
        raise InputError(f"There is no control {control!r}. Choose from {', '.join(CONTROLS)}.")
    if "phases" in vary and not CONTROLS[control].allows_phases:
        raise InputError(
            f"--control {control} leaves each signal's phases as they are, so they cannot vary. "
            "Leave phases out of --vary, or choose another --control."
        )
    breaks = None if periods is None else given_breaks(periods, scenario, control)
    usual = scenario if periods is None else with_usual_programs(scenario)
    allowed = signal_rules(
        usual, min_green=min_green, signals=signals, skip=skip, rule=CONTROLS[control].rule
    )
    allowed = tuple(map(goal.rule, allowed))
    check_max_delay(max_delay)
    cycle_range = cycle_range or usual_cycle_range(r.retiming.program.cycle for r in allowed if not r.reason)
    _check(scenario, model, budget, replications, seed, cycle_range)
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
        _check_start(scenario, start, allowed, retimes_only=retimes_only)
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
        space = Space(_as_they_run(network), retimable(scenario, rules), vary, cycle_range, scenario.step)
        with model_threads(1 if callable(model) else runner.jobs, len(network.queues)) as pool:
            make = partial(_model, model, _prior(parameters, saturation))
            analytic = AnalyticModel(make, build, network, goal, first, pool)
            problem = Problem(Context(usual, network, vary, min_green), CONTROLS[control], analytic, space)
            warnings = _warnings(model, analytic.queues(space), vary, parameters, network)
            search = problem, runner, first, _start(start, space, seed), budget, seed, count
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


def _variables(vary: str | Iterable[str]) -> tuple[str, ...]:
    names = [name.strip() for name in (vary.split(",") if isinstance(vary, str) else vary)]
    if not names or set(names) - set(VARIABLES):
        raise InputError(f"Cannot vary {','.join(names)!r}. Choose one or more of {', '.join(VARIABLES)}.")
    if "groups" in names and "cycle" not in names:
        raise InputError("Groups are signals that share a cycle, so vary the cycle too: cycle,groups.")
    return tuple(name for name in VARIABLES if name in names)


def _check(
    scenario: Scenario,
    model: object,
    budget: int,
    replications: int,
    seed: int,
    cycle_range: tuple[float, float],
) -> None:
    if not (callable(model) or model in MODELS):
        raise InputError(f"There is no model {model!r}. Choose from {', '.join(MODELS)}.")
    for name, value, least in (("budget", budget, 1), ("replications", replications, 0), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"The {name} must be a whole number, {least} or more, not {value}.")
    shortest, longest = cycle_range
    if not 0 < shortest <= longest < inf or longest // scenario.step * scenario.step < shortest - 1e-6:
        raise InputError(
            f"The cycle range {shortest:g} to {longest:g} s holds no cycle of whole steps above 0."
        )


def _check_start(scenario: Scenario, start: Plan, rules: Sequence[SignalRule], *, retimes_only: bool) -> None:
    if retimes_only:
        check_safe(start, rules, scenario.step)
    for fault in faults(scenario, start):
        raise InputError(f"The plan to start from is not safe. {fault}")


def _prior(parameters: Parameters | None, saturation_flow: float | None) -> Parameters | None:
    """A saturation flow that the user set stands in for the calibration's default, or the model's own."""
    if not saturation_flow:
        return parameters
    given, own = parameters or Parameters(), {"saturation_flow": saturation_flow}
    return Parameters({**given.defaults, **own}, given.values, {**given.assumed, **own})


def _model(
    given: str | Callable[..., Any], prior: Parameters | None, network: QueueNetwork, space: Space
) -> Model | None:
    if callable(given):
        return callers_model(given, network, space)
    return None if given == "none" else make_model(given, network, prior)


def _as_they_run(network: QueueNetwork) -> SignalTable:
    """The signals at their mean timing, which is how the model sees an actuated one that is left alone."""
    table, timing = network.signals, mean_timing(network)
    means = zip(
        table.programs, np.split(timing.durations, table.first_phase[1:-1]), timing.offsets, strict=True
    )
    return SignalTable(
        tuple(replace(p.with_durations(durations), offset=float(offset)) for p, durations, offset in means)
    )


def _start(start: object, space: Space, seed: int) -> Timing | Plan | None:
    """A plan with other phases or other controllers is no point of the space, but it can still compete."""
    if not isinstance(start, Plan):
        return space.random(np.random.default_rng(seeds(seed, "start", 1))) if start else None
    states = {p.signal: [phase.state for phase in p.phases] for p in space.table.programs}
    if start.timetables or any(
        p.kind != "static" or [one.state for one in p.phases] != states.get(p.signal) for p in start.programs
    ):
        return start
    return space.rounded(space.point(space.table.timing(start)))


def _warnings(
    name: object,
    model: Model | None,
    vary: Sequence[str],
    parameters: Parameters | None,
    network: QueueNetwork,
) -> list[str]:
    warnings = []
    unseen = " or ".join(name for name in vary if name != "splits")
    if unseen and isinstance(name, str) and model and not isinstance(model, EdgeModel):
        warnings.append(
            f"The {name} model averages red and green, so it cannot see the effect of {unseen}. "
            f"Only the fitted quadratic guides them. The {DEFAULT_MODEL} model sees all that may vary."
        )
    if parameters and (strangers := parameters.unknown_places(network.roads)):
        warnings.append(
            f"The calibration names {len(strangers)} places that are not in the network, such as "
            f"'{strangers[0]}'. They were not used."
        )
    return warnings
