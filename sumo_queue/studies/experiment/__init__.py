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
from sumo_queue.scenario.times import Time
from sumo_queue.search.problem import NUMERIC
from sumo_queue.simulation import lock_folder, open_runner, seeds
from sumo_queue.simulation.store import check_folder, digest
from sumo_queue.studies.arguments import check_count
from sumo_queue.studies.experiment.arguments import (
    Method,
    Start,
    named_methods,
    named_scenarios,
    named_starts,
)
from sumo_queue.studies.experiment.result import Experiment
from sumo_queue.studies.experiment.searches import Task, run_searches
from sumo_queue.studies.problem import Options, Question
from sumo_queue.studies.progress import Progress
from sumo_queue.writing import StrPath

#: The options of a search that an experiment sets itself, or that its one score cannot judge.
_REFUSED = {"model", "start", "start_seed", "periods", "max_delay", "earlier_defaults"}


def experiment(
    scenarios: Scenario | Iterable[Scenario] | Mapping[str, Scenario],
    methods: Method | Iterable[Method] | Mapping[str, Method],
    *,
    starts: int | Iterable[Start] | Mapping[str, Start] = 0,
    search_seeds: int = 1,
    budget: int = 50,
    replications: int = 20,
    seed: int = 0,
    warmup: Time = 0.0,
    jobs: int | None = None,
    scheduler: Any = None,
    sumo: StrPath | None = None,
    output: StrPath | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Experiment:
    """Run every method on every scenario, from every start and on every search seed, and test the results.

    A method is a model's name, "none", or a function that takes a problem and simulates points of it. It is
    stopped when it has spent `budget` runs. Its answer is the point or plan that it returns, or else the
    best that it simulated. `starts` is a number of random plans, or the plans; 0 is the present timing.
    `options` are those of `optimize` that describe the problem, such as `vary` and `objective`.
    """
    places, named = named_scenarios(scenarios), named_methods(methods)
    check_count(search_seeds, "search seeds", 1)
    check_count(replications, "replications", 1)
    check_count(budget, "runs in the budget", 1)
    if unknown := options.keys() - ({field.name for field in dataclasses.fields(Options)} - _REFUSED):
        raise InputError(f"experiment does not take {', '.join(sorted(unknown))}.")
    shared = Options.among({"budget": budget, "seed": seed, "warmup": warmup, "output": output, **options})
    if any(map(callable, named.values())) and not set(shared.vary) <= set(NUMERIC):
        raise InputError(f"A method of your own searches points, which can vary only {', '.join(NUMERIC)}.")
    # Every argument is checked on every scenario before the first run is spent.
    tasks = {
        place: _tasks(scenario, named, named_starts(starts, scenario, seed), search_seeds, shared)
        for place, scenario in places.items()
    }
    inputs = tuple(path for scenario in places.values() for path in scenario.inputs.paths)
    execution: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "sumo": sumo}
    test_seeds, found = seeds(seed, "comparison", replications), {}
    with nullcontext() if output is None else lock_folder(output):
        if output is not None:
            check_folder(Path(output), inputs)
        for k, (place, scenario) in enumerate(places.items()):
            # A store holds one scenario, so those after the first have theirs inside the first one's.
            folder = Path(output, "runs", f"scenario-{digest(place)}") if k and output else output
            with open_runner(
                scenario, folder=folder, settings={"command": "experiment"}, **execution
            ) as runner:
                found[place] = run_searches(place, tasks[place], runner, test_seeds, progress)
    first = next(iter(tasks.values()))[0].question
    searches = tuple(search for one in found.values() for search in one.searches)
    described = ("vary", "control", "objective", "budget", "seed", "warmup", *options)
    settings = {
        "methods": list(named),
        "starts": list(dict.fromkeys(search.start for search in searches)),
        "search_seeds": int(search_seeds),
        "replications": int(replications),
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
    shared: Options,
) -> list[Task]:
    tasks = []
    for (name, method), start, k in itertools.product(methods.items(), starts, range(search_seeds)):
        function, model = (method, shared.model) if callable(method) else (None, method)
        options = dataclasses.replace(shared, model=model, seed=shared.seed + k, **starts[start])
        tasks.append(Task(name, start, Question(scenario, options), function))
    return tasks
