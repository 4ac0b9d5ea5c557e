"""An experiment's scenarios, methods and starts, each under a name of its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import Any, TypeVar

from sumo_queue.errors import InputError
from sumo_queue.models import MODELS
from sumo_queue.scenario import Plan, Scenario, read_plan
from sumo_queue.studies.arguments import check_count, check_scenario
from sumo_queue.studies.contenders import plan_names

#: A model's name, "none", or a function that takes a problem.
Method = str | Callable[..., Any]
Start = Plan | str | PathLike[str]
T = TypeVar("T")


def named_scenarios(scenarios: Scenario | Iterable[Scenario] | Mapping[str, Scenario]) -> dict[str, Scenario]:
    is_one = isinstance(scenarios, str) or not isinstance(scenarios, Iterable)
    given: Any = [scenarios] if is_one else scenarios
    named = _named(given, lambda one: getattr(one, "name", ""))
    for scenario in named.values():
        check_scenario(scenario)
    if not named:
        raise InputError("An experiment needs a scenario.")
    return named


def named_methods(methods: Method | Iterable[Method] | Mapping[str, Method]) -> dict[str, Method]:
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


def named_starts(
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
    plans = (one if isinstance(one, Plan) else read_plan(one, scenario) for one in sources)
    return {name: {"start": plan} for name, plan in zip(names, plans, strict=True)}


def _named(given: Iterable[T] | Mapping[str, T], name_of: Callable[[T], str]) -> dict[str, T]:
    if isinstance(given, Mapping):
        return {str(name): one for name, one in given.items()}
    named, seen = {}, Counter[str]()
    for one in given:
        name = name_of(one)
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = one
    return named
