"""Fit SUMO's drivers to the travel times that were observed on the street."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.network import build_network
from sumo_queue.scenario import Plan, Scenario, load
from sumo_queue.scenario.drivers import Drivers, write_with_drivers
from sumo_queue.simulation import Request, Run, VehicleMix, open_runner, seeds
from sumo_queue.studies.arguments import check_warmup
from sumo_queue.studies.field.metamodel import Estimate, Metamodel, limits, model_times
from sumo_queue.studies.options import CalibrateOptions
from sumo_queue.studies.progress import begin_stage
from sumo_queue.studies.scores import warmup_end
from sumo_queue.studies.validation import Survey, Validation, read_survey, route_times, validate
from sumo_queue.writing import StrPath

#: Runs of each set of drivers that is tried.
ROUND = 2
#: The share of the budget that is kept out of the fit, to test its result.
HELD_OUT = 0.2


@dataclass(frozen=True, eq=False)
class FieldCalibration:
    #: The user's own. `write_results` writes the fitted one.
    scenario: Scenario = field(repr=False)
    survey: Survey = field(repr=False)
    #: The scenario's mean vehicle, and the change to it.
    vehicles: VehicleMix = field(repr=False)
    estimate: Estimate
    #: The observations against the scenario's own drivers, and against the fitted ones on fresh seeds.
    before: Validation = field(repr=False)
    after: Validation = field(repr=False)
    #: The fitted drivers, or the scenario's own if the fit did no better.
    drivers: Drivers
    sumo_runs: int
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]

    @property
    def inputs(self) -> tuple[Path, ...]:
        return (*self.scenario.inputs.paths, self.survey.path)


@dataclass(frozen=True)
class Trials:
    """Runs of a scenario's present timing under any drivers."""

    scenario: Scenario
    options: CalibrateOptions
    on_run: Callable[[], None] | None = None

    def run(self, drivers: Drivers, run_seeds: Sequence[int]) -> list[Run]:
        requests = [Request(Plan(), seed, measure=True, movements=True, stops=True) for seed in run_seeds]
        with tempfile.TemporaryDirectory(prefix="sumo-queue-drivers-") as scratch:
            scenario, folder = self.scenario, self.options.output
            if drivers != Drivers():
                scenario = load(write_with_drivers(scenario, drivers, Path(scratch)))
                folder = folder and Path(folder, "runs", f"drivers_{drivers.headway}_{drivers.speed}")
            settings = {"command": "calibrate --observed"}
            execution: dict[str, Any] = self.options.execution | {"folder": folder}
            with open_runner(scenario, settings=settings, **execution) as runner:
                return runner.run(requests, self.on_run)


def fit_drivers(scenario: Scenario, observed: StrPath, options: CalibrateOptions) -> FieldCalibration:
    """Each round runs the drivers that the metamodel finds most probable. The last runs test the result."""
    budget, seed, warmup = options.budget, options.seed, check_warmup(scenario, options.warmup)
    survey = read_survey(observed, scenario.roads)
    if not survey.routes:
        raise InputError(f"{observed} has only queues. The fit needs travel times: from, to and travel_time.")
    trials = Trials(scenario, options, begin_stage(options.progress, "Fitting the drivers", budget))
    fitting = budget - max(ROUND, round(HELD_OUT * budget))
    run_seeds = seeds(seed, "calibration", budget)
    runs = trials.run(Drivers(), run_seeds[:ROUND])
    since, network = warmup_end(runs[0], warmup), build_network(scenario, runs)
    before = validate(survey, scenario.roads, runs, since)
    for check in before.routes:
        if check.simulated is None:
            raise InputError(
                f"{check.route.observed.where}: no simulated vehicle gets through this route, so no drivers "
                "can give it the observed time. Check the demand, or delete the row."
            )
    targets = np.array([route.observed.seconds for route in survey.routes])
    metamodel = Metamodel(model_times(network, runs, survey.routes), targets, limits(network, scenario.step))
    drivers = Drivers()
    for start in range(0, fitting, ROUND):
        runs = trials.run(drivers, run_seeds[start : min(start + ROUND, fitting)]) if start else runs
        for seconds in np.transpose([route_times(route, runs, since)[0] for route in survey.routes]):
            metamodel.add(drivers, seconds)
        estimate = metamodel.estimate(drivers)
        drivers = estimate.drivers
    after = validate(survey, scenario.roads, trials.run(drivers, run_seeds[fitting:]), since)
    return FieldCalibration(
        scenario,
        survey,
        network.vehicles,
        estimate,
        before,
        after,
        drivers if after.mean_error < before.mean_error else Drivers(),
        budget,
        {"observed": survey.path.name, "budget": int(budget), "seed": int(seed), "warmup": float(warmup)},
        (*scenario.warnings, *survey.warnings),
    )
