"""Methods of search against each other, under one budget, from the same starts and on the same seeds."""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from sumo_queue.errors import InputError
from sumo_queue.models import MODELS
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.scenario.loading import check_scenario
from sumo_queue.scenario.plan_reading import as_plan
from sumo_queue.search.problem import NUMERIC
from sumo_queue.simulation import lock_folder, open_runner
from sumo_queue.simulation.store import check_folder, digest
from sumo_queue.studies.contenders import plan_names
from sumo_queue.studies.experiment.result import Experiment
from sumo_queue.studies.experiment.searches import Task, run_searches
from sumo_queue.studies.options import ExperimentOptions, ProblemOptions, check_count, takes
from sumo_queue.studies.problem import Question

#: A model's name, "none", or a function that takes a problem.
Method = str | Callable[..., Any]
Start = Plan | str | PathLike[str]
T = TypeVar("T")
#: Each start's search seeds begin this much higher than the last one's.
SEEDS_A_START = 1000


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
    places, named = _named_scenarios(scenarios), _named_methods(methods)
    seed, output, shared = options.seed, options.output, options.to(ProblemOptions)
    if any(map(callable, named.values())) and not set(shared.vary) <= set(NUMERIC):
        raise InputError(f"A method of your own searches points, which can vary only {', '.join(NUMERIC)}.")
    # Every argument is checked on every scenario before the first run is spent.
    tasks = {
        place: _tasks(
            scenario, named, _named_starts(options.starts, scenario, seed), options.search_seeds, shared
        )
        for place, scenario in places.items()
    }
    inputs = tuple(path for scenario in places.values() for path in scenario.inputs.paths)
    found = {}
    with nullcontext() if output is None else lock_folder(output):
        if output is not None:
            check_folder(Path(output), inputs)
        for k, (place, scenario) in enumerate(places.items()):
            # A store holds one scenario, so those after the first have theirs inside the first one's.
            folder = Path(output, "runs", f"scenario-{digest(place)}") if k and output else output
            execution: dict[str, Any] = options.execution | {"folder": folder}
            with open_runner(scenario, settings={"command": "experiment"}, **execution) as runner:
                found[place] = run_searches(
                    place, tasks[place], runner, options.replications, options.progress
                )
    first = next(iter(tasks.values()))[0].question
    searches = tuple(search for one in found.values() for search in one.searches)
    described = ("vary", "control", "walks", "objective", "budget", "seed", "warmup", *options.given)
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
    """Searches that draw the same random numbers are one draw, so each start has search seeds of its own."""
    tasks, stride = [], max(SEEDS_A_START, search_seeds)
    for (name, method), (n, start), k in itertools.product(
        methods.items(), enumerate(starts), range(search_seeds)
    ):
        function, model = (method, shared.model) if callable(method) else (None, method)
        options = dataclasses.replace(shared, model=model, seed=shared.seed + n * stride + k, **starts[start])
        tasks.append(Task(name, start, Question(scenario, options), function))
    return tasks


def _named_scenarios(
    scenarios: Scenario | Iterable[Scenario] | Mapping[str, Scenario],
) -> dict[str, Scenario]:
    is_one = isinstance(scenarios, str) or not isinstance(scenarios, Iterable)
    given: Any = [scenarios] if is_one else scenarios
    named = _named(given, lambda one: getattr(one, "name", ""))
    for scenario in named.values():
        check_scenario(scenario)
    if not named:
        raise InputError("An experiment needs a scenario.")
    return named


def _named_methods(methods: Method | Iterable[Method] | Mapping[str, Method]) -> dict[str, Method]:
    given: Any = methods if isinstance(methods, Iterable) else [methods]
    if isinstance(methods, str):
        given = [name.strip() for name in methods.split(",") if name.strip()]
    named = _named(given, lambda one: one if isinstance(one, str) else getattr(one, "__name__", "function"))
    for method in named.values():
        if not (callable(method) or (isinstance(method, str) and method in MODELS)):
            raise InputError(
                f"There is no method {method!r}. Choose from {', '.join(MODELS)}, or give a function that "
                "takes a problem."
            )
    if not named:
        raise InputError(f"An experiment needs a method. Choose from {', '.join(MODELS)}.")
    return named


def _named_starts(
    starts: int | Iterable[Start] | Mapping[str, Start], scenario: Scenario, seed: int
) -> dict[str, dict[str, Any]]:
    """Each start as the options of a search. A random one is the same for every method and search seed."""
    if not isinstance(starts, Iterable) or isinstance(starts, str):
        check_count(starts, "starts", 0)
        count: Any = starts
        if not count:
            return {"present": {}}
        return {f"random {k + 1}": {"start": "random", "start_seed": seed + k} for k in range(count)}
    sources = list(starts.values() if isinstance(starts, Mapping) else starts)
    if not sources or not all(isinstance(one, Plan | str | PathLike) for one in sources):
        raise InputError("starts is a number of random plans, or a list of plans or of their files.")
    names = list(map(str, starts)) if isinstance(starts, Mapping) else plan_names(sources)
    return {name: {"start": as_plan(one, scenario)} for name, one in zip(names, sources, strict=True)}


def _named(given: Iterable[T] | Mapping[str, T], name_of: Callable[[T], str]) -> dict[str, T]:
    if isinstance(given, Mapping):
        return {str(name): one for name, one in given.items()}
    named, seen = {}, Counter[str]()
    for one in given:
        name = name_of(one)
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = one
    return named
