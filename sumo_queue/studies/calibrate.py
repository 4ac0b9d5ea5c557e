"""Fit a queueing model to a scenario, and check it on plans that the fit did not see."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.stats import spearmanr

from sumo_queue.errors import InputError
from sumo_queue.models import DEFAULT_MODEL, check_model, make_model
from sumo_queue.models.base import QueueModel
from sumo_queue.models.parameters import Parameters
from sumo_queue.models.protocol import Observation
from sumo_queue.network import QueueNetwork, build_network
from sumo_queue.network.build import with_signals
from sumo_queue.network.timing import SignalTable
from sumo_queue.scenario import Plan, Scenario, signal_rules
from sumo_queue.scenario.loading import check_scenario
from sumo_queue.search.space import Space
from sumo_queue.simulation import Request, Run, Runner, open_runner, seeds
from sumo_queue.studies.field import FieldCalibration, fit_drivers
from sumo_queue.studies.options import CalibrateOptions, takes
from sumo_queue.studies.outcomes import in_use, retimable
from sumo_queue.studies.progress import Progress, begin_stage, model_threads
from sumo_queue.studies.scores import check_warmup

#: The share of the budget that is kept out of the fit.
HELD_OUT = 0.3
#: With four plans, one ranking in 24 agrees with SUMO's by chance, and with two, every other one.
FEWEST_TO_RANK = 5
BUDGET_TO_RANK = 16
#: Evaluations of the fit. A model that averages red and green has fewer parameters, and a dearer gradient.
EFFORT = 60
EFFORT_AVERAGED = 25


@dataclass(frozen=True)
class PlanCheck:
    """A plan's mean delay in seconds: SUMO's, and the model's before and after the fit."""

    held_out: bool
    observed: float
    before: float
    after: float


@dataclass(frozen=True)
class EdgeCheck:
    """An edge's delay in seconds a vehicle, over the held-out plans."""

    edge: str
    observed: float
    before: float
    after: float


@dataclass(frozen=True)
class Accuracy:
    #: The rank correlation with SUMO. NaN if the plans are too few, or do not differ.
    spearman: float
    #: Of the mean delay, as a share of SUMO's.
    median_error: float

    @classmethod
    def of(cls, observed: Sequence[float], predicted: Sequence[float]) -> Accuracy:
        errors = np.abs(np.subtract(predicted, observed)) / np.maximum(observed, 1e-9)
        ranks = len(observed) >= FEWEST_TO_RANK and len(set(observed)) > 1 and len(set(predicted)) > 1
        return cls(float(spearmanr(observed, predicted)[0]) if ranks else np.nan, float(np.median(errors)))


@dataclass(frozen=True, eq=False)
class Calibration:
    scenario: Scenario
    network: QueueNetwork = field(repr=False)
    model: str
    #: The parameters before and after the fit.
    assumed: Parameters = field(repr=False)
    fitted: Parameters = field(repr=False)
    sumo_runs: int
    settings: Mapping[str, Any]
    plans: tuple[PlanCheck, ...] = field(repr=False)
    edges: tuple[EdgeCheck, ...] = field(repr=False)
    #: On the held-out plans.
    before: Accuracy
    after: Accuracy
    warnings: tuple[str, ...] = ()

    @property
    def improved(self) -> bool:
        return self.after.median_error < self.before.median_error

    @property
    def parameters(self) -> Parameters:
        """Those to use: the fitted ones, unless they did no better on the held-out plans."""
        return self.fitted if self.improved else self.assumed


@takes(CalibrateOptions)
def calibrate(scenario: Scenario, options: CalibrateOptions) -> Calibration | FieldCalibration:
    """Fit a model to SUMO or, given `observed` travel times, SUMO's drivers to the street.

    For a model, run the present plan and `budget - 1` plans around it. Fit to most, and check on the rest.
    """
    check_scenario(scenario)
    model, budget, seed, progress = options.model, options.budget, options.seed, options.progress
    check_model(model)
    if options.observed is not None:
        if model != DEFAULT_MODEL:
            raise InputError("--observed fits SUMO, with the cyclic model as its guide. Leave out --model.")
        return fit_drivers(scenario, options.observed, options)
    if check_warmup(scenario, options.warmup):
        raise InputError("--warmup applies only with --observed. A model is fitted to whole runs.")

    scenario.check_signals_act()
    retimable(scenario, signal_rules(scenario))
    fitting = budget - max(2, round(HELD_OUT * budget))
    # The fit's runs differ in seed, to average the demand. The held-out ones share a seed, to rank cleanly.
    *fit_seeds, check_seed = seeds(seed, "calibration", fitting + 1)
    settings: dict[str, Any] = {"calibration_runs": int(budget), "seed": int(seed)}
    with open_runner(scenario, settings=settings, **options.execution) as runner:
        run_seeds = fit_seeds + [check_seed] * (budget - fitting)
        signals, trials = _run_plans(scenario, runner, run_seeds, seed, progress)
    for_fit, held_out = trials[: fitting - budget], trials[fitting - budget :]

    network = with_signals(build_network(scenario, [trial.run for trial in for_fit]), signals)
    before, done = make_model(model, network), begin_stage(progress, "Fitting", 1)
    with model_threads(runner.jobs, len(network.queues)) as pool:
        effort = EFFORT if before.follows_signals else EFFORT_AVERAGED
        fitted = before.fitted([trial.observation for trial in for_fit], effort, pool).parameters
    done()
    plans, edges = _checks(before, make_model(model, network, fitted), for_fit, held_out)
    tested = np.array(
        [(plan.observed, plan.before, plan.after) for plan in plans if plan.held_out]
    ).T.tolist()
    errors_before, errors_after = (Accuracy.of(tested[0], predicted) for predicted in tested[1:])
    settings = settings | {"model": model}
    return Calibration(
        scenario,
        network,
        model,
        before.parameters,
        fitted,
        budget,
        settings,
        plans,
        edges,
        errors_before,
        errors_after,
        (*runner.warnings, *runner.errors),
    )


@dataclass(frozen=True, eq=False)
class _Trial:
    run: Run
    observation: Observation


def _run_plans(
    scenario: Scenario, runner: Runner, run_seeds: Sequence[int], seed: int, progress: Progress | None
) -> tuple[SignalTable, list[_Trial]]:
    """The plans' phases, and runs of the present timing and then of a plan near it on each further seed."""
    count = begin_stage(progress, "Measuring", len(run_seeds))
    runs = runner.run([Request(Plan(), run_seeds[0], measure=True)], count)
    network = build_network(scenario, runs)
    retimed = retimable(scenario, in_use(signal_rules(scenario), network))
    space = Space(network.signals, retimed, ("splits", "offsets"), (0, 0), scenario.step)
    rng = np.random.default_rng(seeds(seed, "plans", 1))
    timings = [space.present, *(space.around_present(rng) for _ in run_seeds[1:])]
    requests = [Request(space.plan(t), s, measure=True) for t, s in zip(timings, run_seeds, strict=True)]
    runs += runner.run(requests[1:], count)
    trials = [
        _Trial(run, Observation.of(scenario.roads, timing, run.traffic))
        for timing, run in zip(timings, runs, strict=True)
    ]
    # Actuated signals do not keep to their nominal timing, so their run says nothing about it.
    return space.table, trials if all(rule.program.is_fixed_time for rule in retimed) else trials[1:]


def _checks(
    before: QueueModel, after: QueueModel, for_fit: Sequence[_Trial], held_out: Sequence[_Trial]
) -> tuple[tuple[PlanCheck, ...], tuple[EdgeCheck, ...]]:
    plans, by_edge = [], []
    for trial in (*for_fit, *held_out):
        seen, run = trial.observation, trial.run
        delays = np.array([model.with_entries(seen.entries).delays(seen.timing) for model in (before, after)])
        plans.append(
            PlanCheck(trial in held_out, run.delay, *(delays.sum(axis=1) / len(run.trips.due)).tolist())
        )
        if trial in held_out:
            by_edge.append([before.by_edge(seen.delays), *delays])
    rows = (np.mean(by_edge, axis=0) / before.vehicles).T.tolist()
    return tuple(plans), tuple(EdgeCheck(edge, *row) for edge, row in zip(before.edges, rows, strict=True))
