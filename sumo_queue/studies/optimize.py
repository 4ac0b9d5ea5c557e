"""Find a better signal plan for a scenario, and test it against the present one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf
from numbers import Integral
from typing import Any

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.models import DEFAULT_MODEL, MODELS, make_model
from sumo_queue.models.cyclic import Parameters, read_parameters
from sumo_queue.network import QueueNetwork, Timing, build_network
from sumo_queue.network.build import check_queue_settings
from sumo_queue.scenario import Plan, Scenario, SignalRule, check_safe, read_plan, signal_rules
from sumo_queue.search.choice import SignalOutcome, in_use, narrow, outcomes, retimable
from sumo_queue.search.cyclic_guide import CyclicGuide
from sumo_queue.search.guides import CallersModel, Guide
from sumo_queue.search.loop import Search, Trial
from sumo_queue.search.space import Space, usual_cycle_range
from sumo_queue.simulation import Request, open_runner, seeds
from sumo_queue.simulation.store import digest
from sumo_queue.studies.comparison import Comparison, check_warmup, compare
from sumo_queue.studies.progress import Progress, begin_stage
from sumo_queue.studies.threads import model_threads
from sumo_queue.writing import StrPath

VARIABLES = ("splits", "offsets", "cycle")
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
    history: tuple[Trial, ...] = field(repr=False)
    #: Runs spent from the budget.
    sumo_runs: int
    comparison: Comparison | None = field(repr=False)
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]


def optimize(
    scenario: Scenario,
    *,
    model: str | Callable[[Plan], float] = DEFAULT_MODEL,
    vary: str | Iterable[str] = ("splits",),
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

    `model` is a name, or a function from a plan to its mean trip time. `start` is a plan, its file, or
    "random". `saturation_flow` is in vehicles an hour. Finished runs are stored in `output`, and a
    call with the same arguments resumes from them.
    """
    vary = _variables(vary)
    allowed = signal_rules(scenario, min_green=min_green, signals=signals, skip=skip)
    cycle_range = cycle_range or usual_cycle_range(allowed)
    _check(scenario, model, budget, replications, seed, cycle_range)
    check_warmup(scenario, warmup)
    scenario.check_signals_act()
    check_queue_settings(vehicle_length, min_gap, saturation_flow)
    saturation = saturation_flow / 3600 if saturation_flow else None
    build = partial(
        build_network, scenario, vehicle_length=vehicle_length, min_gap=min_gap, saturation_flow=saturation
    )
    parameters = None if calibration is None else read_parameters(calibration)
    rules = narrow(allowed, vary, cycle_range[1])
    retimable(scenario, rules)
    if start is not None and start != "random":
        start = start if isinstance(start, Plan) else read_plan(start, scenario)
        check_safe(start, allowed, scenario.step)
    settings = {
        "model": model
        if isinstance(model, str)
        else getattr(model, "__qualname__", type(model).__qualname__),
        "vary": list(vary),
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
        (first,) = runner.run([Request(Plan(), seeds(seed, "search", 1)[0], measure=True)], count)
        network = build([first])
        rules = in_use(rules, network)
        retimed = retimable(scenario, rules)
        space = Space(network.signals, retimed, vary, cycle_range, scenario.step)
        fixed_time = all(rule.program.kind == "static" for rule in retimed)
        with model_threads(1 if callable(model) else runner.jobs, len(network.queues)) as pool:
            if callable(model):
                guide = Guide(CallersModel(model, space), space)
            elif model == "cyclic":
                guide = CyclicGuide(build, _prior(parameters, saturation), first, space, pool)
            else:
                guide = Guide(None if model == "none" else make_model(model, network, parameters), space)
            search = Search(runner, space, guide, pool, budget, seed, network.free_trip_time, count)
            proposal = space.plan(search.run(first, fixed_time, _start(start, space, seed)))
        check_safe(proposal, rules, scenario.step)
        present = Plan(tuple(p for p in space.plan(space.present).programs if p in scenario.programs))
        comparison = None
        if replications:
            plans = {PROPOSAL: Plan() if fixed_time and proposal == present else proposal}
            comparison = compare(
                runner,
                scenario,
                plans,
                replications=replications,
                seed=seed,
                warmup=warmup,
                progress=progress,
            )
    kept = comparison is not None and comparison.score(PROPOSAL).trip_time > comparison.present.trip_time
    plan = present if kept else proposal
    return Optimization(
        scenario,
        plan,
        proposal,
        network,
        rules,
        outcomes(scenario, rules, plan, kept),
        tuple(search.history),
        len(search.history),
        comparison,
        {**settings, "jobs": runner.jobs},
        (*scenario.warnings, *_warnings(model, vary, parameters, network)),
    )


def _variables(vary: str | Iterable[str]) -> tuple[str, ...]:
    names = [name.strip() for name in (vary.split(",") if isinstance(vary, str) else vary)]
    if not names or set(names) - set(VARIABLES):
        raise InputError(f"Cannot vary {','.join(names)!r}. Choose one or more of {', '.join(VARIABLES)}.")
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


def _prior(parameters: Parameters | None, saturation_flow: float | None) -> Parameters:
    """A saturation flow that the user set stands in for the calibration's default, or the model's own."""
    given = parameters or Parameters()
    own = {"saturation_flow": saturation_flow} if saturation_flow else {}
    return Parameters({**given.defaults, **own}, given.values, {**given.assumed, **own})


def _start(start: object, space: Space, seed: int) -> Timing | None:
    if isinstance(start, Plan):
        return space.rounded(space.point(space.table.timing(start)))
    return space.rounded(space.random(np.random.default_rng(seeds(seed, "start", 1)))) if start else None


def _warnings(
    model: object, vary: Sequence[str], parameters: Parameters | None, network: QueueNetwork
) -> list[str]:
    warnings = []
    unseen = " or ".join(name for name in vary if name != "splits")
    if unseen and isinstance(model, str) and model not in ("cyclic", "none"):
        warnings.append(
            f"The {model} model averages red and green, so it cannot see the effect of {unseen}. "
            "Only the fitted quadratic guides them. The cyclic model sees both."
        )
    if parameters and (strangers := parameters.unknown_places(network.roads)):
        warnings.append(
            f"The calibration names {len(strangers)} places that are not in the network, such as "
            f"'{strangers[0]}'. They were not used."
        )
    return warnings
