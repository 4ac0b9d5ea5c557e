"""Fit the cyclic model to a scenario, and check it on plans that the fit did not see."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from scipy.stats import spearmanr

from sumo_queue.errors import InputError
from sumo_queue.models.cyclic import Cyclic, Parameters
from sumo_queue.models.protocol import Observation
from sumo_queue.network import QueueNetwork, build_network
from sumo_queue.scenario import Plan, Scenario, signal_rules
from sumo_queue.search.outcomes import in_use, retimable
from sumo_queue.search.space import Space
from sumo_queue.simulation import Request, open_runner, seeds
from sumo_queue.studies.progress import Progress, begin_stage
from sumo_queue.studies.threads import model_threads
from sumo_queue.writing import StrPath

#: The share of the budget that is kept out of the fit, and the least budget that leaves runs for both.
HELD_OUT, LEAST_BUDGET = 0.3, 4
#: Evaluations of the fit.
EFFORT = 60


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
    #: The rank correlation with SUMO. NaN if the plans do not differ.
    spearman: float
    #: Of the mean delay, as a share of SUMO's.
    median_error: float

    @classmethod
    def of(cls, observed: Sequence[float], predicted: Sequence[float]) -> Accuracy:
        errors = np.abs(np.subtract(predicted, observed)) / np.maximum(observed, 1e-9)
        differ = len(set(observed)) > 1 and len(set(predicted)) > 1
        return cls(float(spearmanr(observed, predicted)[0]) if differ else np.nan, float(np.median(errors)))


@dataclass(frozen=True, eq=False)
class Calibration:
    scenario: Scenario
    network: QueueNetwork = field(repr=False)
    parameters: Parameters = field(repr=False)
    sumo_runs: int
    settings: Mapping[str, Any]
    plans: tuple[PlanCheck, ...] = field(repr=False)
    edges: tuple[EdgeCheck, ...] = field(repr=False)
    #: On the held-out plans.
    before: Accuracy
    after: Accuracy


def calibrate(
    scenario: Scenario,
    *,
    budget: int = 20,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    sumo: StrPath | None = None,
    output: StrPath | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Run the present plan and `budget - 1` plans around it. Fit to most of them, and check on the rest."""
    for name, value, least in (("budget", budget, LEAST_BUDGET), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"A calibration's {name} must be a whole number, {least} or more, not {value}.")
    scenario.check_signals_act()
    rules = signal_rules(scenario)
    retimable(scenario, rules)
    settings = {"calibration_runs": int(budget), "seed": int(seed)}
    fitting = budget - max(2, round(HELD_OUT * budget))
    # The fit's runs differ in seed, to average the demand. The held-out ones share a seed, to rank cleanly.
    *fit_seeds, check_seed = seeds(seed, "calibration", fitting + 1)
    run_seeds = fit_seeds + [check_seed] * (budget - fitting)
    with open_runner(
        scenario, jobs=jobs, scheduler=scheduler, sumo=sumo, folder=output, settings=settings
    ) as runner:
        count = begin_stage(progress, "Measuring", budget)
        runs = runner.run([Request(Plan(), run_seeds[0], measure=True)], count)
        network = build_network(scenario, runs)
        retimed = retimable(scenario, in_use(rules, network))
        space = Space(network.signals, retimed, ("splits", "offsets"), (0, 0), scenario.step)
        rng = np.random.default_rng(seeds(seed, "plans", 1))
        timings = [space.present, *(space.around_present(rng) for _ in run_seeds[1:])]
        requests = [Request(space.plan(t), s, measure=True) for t, s in zip(timings, run_seeds, strict=True)]
        runs += runner.run(requests[1:], count)

    # Actuated signals do not keep to their nominal timing, so their run says nothing about it.
    first = 0 if all(rule.program.kind == "static" for rule in retimed) else 1
    network = build_network(scenario, runs[first:fitting])
    before = Cyclic(network)
    seen = [Observation.of(scenario.roads, t, run.traffic) for t, run in zip(timings, runs, strict=True)]
    with model_threads(runner.jobs, len(network.queues)) as pool:
        parameters = before.fitted(seen[first:fitting], EFFORT, pool).parameters
    after = Cyclic(network, parameters)

    delays = np.array([[m.with_entries(o.entries).delays(o.timing) for m in (before, after)] for o in seen])
    plans = tuple(
        PlanCheck(k >= fitting, runs[k].delay, *(delays[k].sum(axis=1) / len(runs[k].trips.due)).tolist())
        for k in range(first, budget)
    )
    observed = np.mean([before.by_edge(o.delays) for o in seen[fitting:]], axis=0)
    by_edge = np.vstack([observed, delays[fitting:].mean(axis=0)]) / before.vehicles
    held_out = [plan for plan in plans if plan.held_out]
    return Calibration(
        scenario,
        network,
        parameters,
        budget,
        settings,
        plans,
        tuple(EdgeCheck(edge, *row) for edge, row in zip(before.edges, by_edge.T.tolist(), strict=True)),
        Accuracy.of([plan.observed for plan in held_out], [plan.before for plan in held_out]),
        Accuracy.of([plan.observed for plan in held_out], [plan.after for plan in held_out]),
    )
