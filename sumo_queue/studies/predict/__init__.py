"""Where and when queues reach back to the junction behind."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import Any

from sumo_queue.errors import InputError
from sumo_queue.models import DEFAULT_MODEL, MODELS, make_model
from sumo_queue.models.cyclic import read_parameters
from sumo_queue.network import build_network, mean_timing
from sumo_queue.scenario import Plan, Scenario, read_plan
from sumo_queue.scenario.in_force import control_under
from sumo_queue.signals.controllers import KINDS
from sumo_queue.simulation import Request, Run, Runner, open_runner, seeds
from sumo_queue.simulation.store import digest
from sumo_queue.studies.predict.entries import extend_entry_queues
from sumo_queue.studies.predict.fit import fitted_cyclic
from sumo_queue.studies.predict.observed import observe
from sumo_queue.studies.predict.result import Prediction
from sumo_queue.studies.progress import Progress, begin_stage

#: Near saturation, one run's chance demand moves the risk by tens of points. Two take no longer on two cores.
DEMAND_RUNS = 2
#: Teleports, as a share of the trips, that point to gridlock.
STUCK = 0.005
#: SUMO's queues are sampled every 5 s.
SHORTEST_SLICE = 10.0
#: Rows of the table, slices times lanes: a day of 10,000 lanes in slices of 5 minutes fits.
MOST_ROWS = 3_000_000


def predict(
    scenario: Scenario,
    plan: Plan | str | PathLike[str] | None = None,
    *,
    model: str = DEFAULT_MODEL,
    calibration: str | PathLike[str] | None = None,
    slice_seconds: float = 300.0,
    verify: int = 0,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    sumo: str | PathLike[str] | None = None,
    output: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Prediction:
    """Each lane's queue, risk of spillback, v/c and delay through time, under `plan` or the present timing.

    Two SUMO runs under the plan give the demand and, without a `calibration` file, the cyclic model's
    parameters. `verify` more runs, on other seeds, count what happens and change nothing in the prediction.
    """
    if model not in MODELS or model == "none":
        choices = ", ".join(name for name in MODELS if name != "none")
        raise InputError(f"There is no queueing model {model!r}. Choose from {choices}.")
    if not SHORTEST_SLICE <= slice_seconds < math.inf:
        raise InputError(f"A time slice must last {SHORTEST_SLICE:g} s or more, not {slice_seconds}.")
    if not isinstance(verify, Integral) or verify < 0:
        raise InputError(f"verify is a whole number of SUMO runs, 0 or more, not {verify}.")
    plan = plan if isinstance(plan, Plan) else Plan() if plan is None else read_plan(plan, scenario)
    planned = _under(plan, scenario)
    parameters = None if calibration is None else read_parameters(calibration)
    settings = {
        "command": "predict",
        "plan": digest(plan) if plan.programs else None,
        "model": model,
        "calibration": parameters and digest(parameters),
        "slice_seconds": float(slice_seconds),
        "verify": int(verify),
        "seed": seed,
    }
    with open_runner(
        scenario, jobs=jobs, scheduler=scheduler, sumo=sumo, folder=output, settings=settings
    ) as runner:
        requests = [Request(plan, one, measure=True) for one in seeds(seed, "demand", DEMAND_RUNS)]
        runs = list(_runs(runner, requests, "Reading the demand", progress))
        network = build_network(planned, runs)
        if len(network.queues) * network.horizon / slice_seconds > MOST_ROWS:
            raise InputError(f"The table would have over {MOST_ROWS:,} rows. Choose longer time slices.")
        predicted = begin_stage(progress, "Predicting", 1)
        unfitted = model == "cyclic" and parameters is None
        queues = fitted_cyclic(network, runs) if unfitted else make_model(model, network, parameters)
        forecast, from_peak = extend_entry_queues(
            network, queues.forecast(mean_timing(network), slice_seconds)
        )
        predicted()
        requests = [Request(plan, other, measure=True, watch=True) for other in seeds(seed, "verify", verify)]
        watched = _runs(runner, requests, "Verifying", progress)
        observed = observe(network, forecast, watched) if verify else None
    warnings = tuple(_warnings(planned, runs))
    return Prediction(scenario, network, model, forecast, from_peak, observed, settings, warnings)


def _under(plan: Plan, scenario: Scenario) -> Scenario:
    """The scenario with the plan's programs, whose phases may differ from its own."""
    control_under(scenario, plan)  # Raises if the plan does not fit.
    programs = {program.signal: program for program in (*scenario.programs, *plan.programs)}
    return replace(scenario, programs=tuple(programs.values()))


def _runs(runner: Runner, requests: list[Request], stage: str, progress: Progress | None) -> Iterator[Run]:
    """A few runs at a time, since a city's trace is large."""
    batch, count = 2 * runner.jobs, begin_stage(progress, stage, len(requests))
    for first in range(0, len(requests), batch):
        yield from runner.run(requests[first : first + batch], count)


def _warnings(scenario: Scenario, runs: list[Run]) -> Iterator[str]:
    varying = [p.signal for p in scenario.programs if p.kind in ("actuated", "delay_based", "NEMA")]
    if varying:
        yield (
            f"The model knows only fixed cycles, and uses estimated mean greens for {len(varying)} of the "
            f"signals (such as '{varying[0]}'). Check the prediction with --verify."
        )
    unknown = [p.signal for p in scenario.programs if p.has_own_logic or p.kind not in (*KINDS, "off")]
    if unknown:
        yield (
            f"The model does not know the rules by which {len(unknown)} of the signals switch (such as "
            f"'{unknown[0]}'). Their queues may differ much from the prediction: check it with --verify."
        )
    teleports = max(run.teleports for run in runs)
    if teleports > max(1, STUCK * len(runs[0].trips.due)):
        yield f"SUMO teleported {teleports:,} stuck vehicles in a run. The model does not foresee gridlock."
