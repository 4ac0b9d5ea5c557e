"""What `evaluate` is given to compare: plans, plan files, controllers written in Python, and baselines."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from sumo_queue.baselines import BASELINES, named_baselines
from sumo_queue.errors import InputError
from sumo_queue.scenario import Plan, Scenario, read_plan
from sumo_queue.simulation.policy.cabinets import left_alone
from sumo_queue.simulation.policy.packing import controller_name, is_controller, pack
from sumo_queue.studies.check import plan_warnings
from sumo_queue.studies.comparison import PRESENT, Contender

#: A plan, its file, or a controller: see `is_controller`.
Source = Any
Sources = Source | Iterable[Source] | Mapping[str, Source]


def named_sources(sources: Sources, baselines: str | Iterable[str]) -> dict[str, Source]:
    if isinstance(sources, Mapping):
        named = {str(name): source for name, source in sources.items()}
    else:
        is_one = (
            isinstance(sources, str | bytes) or not isinstance(sources, Iterable) or is_controller(sources)
        )
        listed = [sources] if is_one else list(sources)
        named = dict(zip(plan_names(listed), listed, strict=True))
    for name, source in named.items():
        if not (isinstance(source, Plan | str | PathLike) or is_controller(source) or is_baseline(source)):
            raise InputError(
                f"Cannot evaluate {name}, which is {source!r:.60}. "
                "Give a Plan, a plan file, or a class with a method choose(self, signal)."
            )
    added = named_baselines(baselines)
    for name in added.keys() & named.keys():
        raise InputError(f"A plan and a baseline are both named {name!r}. Give the plan another name.")
    return named | added


def is_baseline(source: Source) -> bool:
    """Whether it is one of ours that makes a plan, for which it needs runs."""
    return any(source is one for one in BASELINES.values()) and not is_controller(source)


def read_contender(scenario: Scenario, name: str, source: Source) -> Contender:
    if is_controller(source):
        return pack(source, name, scenario)
    return source if isinstance(source, Plan) else read_plan(source, scenario)


def contender_warnings(scenario: Scenario, name: str, contender: Contender) -> Iterator[str]:
    """A plan's faults, and the signals that a controller or a baseline was expected to run and does not."""
    if isinstance(contender, Plan):
        yield from plan_warnings(scenario, contender, f"Plan {name}")
        left = contender.left_alone
    else:
        left = left_alone(scenario)
    by_reason = defaultdict(list)
    for signal, reason in left.items():
        by_reason[reason].append(signal)
    for reason, signals in by_reason.items():
        more = f" and {len(signals) - 1} more" if len(signals) > 1 else ""
        yield f"Under {name}, the present timing stays at signal '{signals[0]}'{more}, as {reason}."


def plan_names(sources: Sequence[Source]) -> list[str]:
    """Distinct names: each file's own, with as many of its folders as tell it from the others."""
    paths = [_name_parts(source, k) for k, source in enumerate(sources, 1)]
    seen = Counter([PRESENT])
    names = []
    for path in paths:
        depth = 1
        while any(other != path and other[-depth:] == path[-depth:] for other in paths):
            depth += 1
        name = "/".join(path[-depth:])
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _name_parts(source: Source, position: int) -> tuple[str, ...]:
    if isinstance(source, str | PathLike):
        return Path(source).absolute().parts
    if is_baseline(source):
        return (source.__name__,)
    return (controller_name(source) if is_controller(source) else f"plan {position}",)
