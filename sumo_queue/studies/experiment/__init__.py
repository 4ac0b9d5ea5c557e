"""Methods of search against each other, under one budget, from the same starts and on the same seeds."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from sumo_queue.errors import InputError
from sumo_queue.scenario import Scenario
from sumo_queue.search.problem import NUMERIC
from sumo_queue.simulation import lock_folder, open_runner, seeds
from sumo_queue.simulation.store import check_folder, digest
from sumo_queue.studies.experiment.arguments import (
    Method,
    named_methods,
    named_scenarios,
    named_starts,
)
from sumo_queue.studies.experiment.result import Experiment
from sumo_queue.studies.experiment.searches import Task, run_searches
from sumo_queue.studies.options import ExperimentOptions, ProblemOptions, takes
from sumo_queue.studies.problem import Question


@takes(ExperimentOptions)
def experiment(
    scenarios: Scenario | Iterable[Scenario] | Mapping[str, Scenario],
    methods: Method | Iterable[Method] | Mapping[str, Method],
    options: ExperimentOptions,
) -> Experiment:
    """Run every method on every scenario, from every start and on every search seed, and test the results.

    A method is a model's name, "none", or a function that takes a problem and simulates points of it. It is
    stopped when it has spent `budget` runs. Its answer is the point or plan that it returns, or else the
    best that it simulated.
    """
    places, named = named_scenarios(scenarios), named_methods(methods)
    seed, output, shared = options.seed, options.output, options.to(ProblemOptions)
    if any(map(callable, named.values())) and not set(shared.vary) <= set(NUMERIC):
        raise InputError(f"A method of your own searches points, which can vary only {', '.join(NUMERIC)}.")
    # Every argument is checked on every scenario before the first run is spent.
    tasks = {
        place: _tasks(
            scenario, named, named_starts(options.starts, scenario, seed), options.search_seeds, shared
        )
        for place, scenario in places.items()
    }
    inputs = tuple(path for scenario in places.values() for path in scenario.inputs.paths)
    test_seeds, found = seeds(seed, "comparison", options.replications), {}
    with nullcontext() if output is None else lock_folder(output):
        if output is not None:
            check_folder(Path(output), inputs)
        for k, (place, scenario) in enumerate(places.items()):
            # A store holds one scenario, so those after the first have theirs inside the first one's.
            folder = Path(output, "runs", f"scenario-{digest(place)}") if k and output else output
            execution: dict[str, Any] = options.execution | {"folder": folder}
            with open_runner(scenario, settings={"command": "experiment"}, **execution) as runner:
                found[place] = run_searches(place, tasks[place], runner, test_seeds, options.progress)
    first = next(iter(tasks.values()))[0].question
    searches = tuple(search for one in found.values() for search in one.searches)
    described = ("vary", "control", "objective", "budget", "seed", "warmup", *options.given)
    settings = {
        "methods": list(named),
        "starts": list(dict.fromkeys(search.start for search in searches)),
        "search_seeds": options.search_seeds,
        "replications": options.replications,
        **{name: value for name, value in first.settings.items() if name in described},
    }
    return Experiment(
        searches,
        {place: one.present for place, one in found.items()},
        first.objective.measure,
        settings,
        tuple(dict.fromkeys(text for one in found.values() for text in one.warnings)),
        inputs,
    )


def _tasks(
    scenario: Scenario,
    methods: Mapping[str, Method],
    starts: Mapping[str, Mapping[str, Any]],
    search_seeds: int,
    shared: ProblemOptions,
) -> list[Task]:
    tasks = []
    for (name, method), start, k in itertools.product(methods.items(), starts, range(search_seeds)):
        function, model = (method, shared.model) if callable(method) else (None, method)
        options = dataclasses.replace(shared, model=model, seed=shared.seed + k, **starts[start])
        tasks.append(Task(name, start, Question(scenario, options), function))
    return tasks
