"""What `evaluate` is given to compare: plans, plan files, controllers written in Python, and baselines."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import module_from_spec, spec_from_file_location
from os import PathLike
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any

from sumo_queue.baselines import BASELINES, named_baselines
from sumo_queue.errors import InputError
from sumo_queue.scenario import Plan, Scenario, read_plan
from sumo_queue.simulation.policy.cabinets import left_alone
from sumo_queue.simulation.policy.packing import controller_name, is_controller, pack
from sumo_queue.studies.check import plan_warnings
from sumo_queue.studies.comparison import PRESENT, Contender
from sumo_queue.studies.options import comma_list

#: A plan, its file, or a controller: see `is_controller`.
Source = Any
Sources = Source | Iterable[Source] | Mapping[str, Source]
_PREDICTIVE_SIGHTS = {"predictive": "routes", "predictive-lanes": "lanes"}


def named_sources(
    sources: Sources, baselines: str | Iterable[str], controllers: str | Iterable[str] = ()
) -> dict[str, Source]:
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
    for kind, added in (
        ("controller", named_controllers(controllers)),
        ("baseline", named_baselines(baselines)),
    ):
        for name in added.keys() & named.keys():
            raise InputError(f"A plan and a {kind} are both named {name!r}. Give the plan another name.")
        named |= added
    return named


def named_controllers(names: str | Iterable[str]) -> dict[str, Source]:
    """From what `--controllers` takes. One from a file goes by its NAME, unless another does too."""
    if isinstance(names, str):
        names = comma_list(names)
    listed = list(names) if isinstance(names, Iterable) else [names]
    for name in listed:
        if not isinstance(name, str):
            raise InputError(
                f"controllers takes names, not {name!r:.60}. Pass a controller as a plan is passed."
            )
    short = {name: name.rpartition(":")[2] for name in listed}
    taken = Counter([PRESENT, *short.values()])
    return {own if taken[own] == 1 else name: _named_controller(name) for name, own in short.items()}


def _named_controller(name: str) -> Source:
    if name in _PREDICTIVE_SIGHTS:
        # It loads numba, which nothing else in an evaluation needs.
        from sumo_queue.predictive.controller import Predictive

        return Predictive(sight=_PREDICTIVE_SIGHTS[name])
    if is_controller(BASELINES.get(name)):
        return BASELINES[name]
    file, _, own = name.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(
            f"There is no controller {name!r}. Choose from {', '.join(_PREDICTIVE_SIGHTS)}, "
            "or name a class in a file of your own, as in mine.py:MyController."
        )
    found = vars(_imported(Path(file).expanduser()))
    if not is_controller(found.get(own)):
        others = [key for key, value in found.items() if is_controller(value)]
        raise InputError(
            f"{file} has no controller {own!r}: a class with a method choose(self, signal), or an instance."
            + (f" It has {', '.join(others)}." if others else "")
        )
    return found[own]


def _imported(path: Path) -> ModuleType:
    """A user's file, which may import its neighbours as a script can. Nothing is written beside it."""
    if not path.is_file():
        raise InputError(f"There is no file {path}, which was to hold a controller.")
    spec = spec_from_file_location(f"controller_in_{path.stem}", path.absolute())
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)
    wrote, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in extract_tb(error.__traceback__) if frame.filename == spec.origin]
        place = f", at line {lines[-1]}" if lines else ""
        raise InputError(f"Cannot load {path}{place}: {type(error).__name__}: {error}") from None
    finally:
        sys.dont_write_bytecode = wrote
    return module


def is_baseline(source: Source) -> bool:
    """Whether it is one of ours that makes a plan, for which it needs runs."""
    return any(source is one for one in BASELINES.values()) and not is_controller(source)


def read_contender(scenario: Scenario, name: str, source: Source) -> Contender:
    if is_controller(source):
        return pack(source, name, scenario)
    return source if isinstance(source, Plan) else read_plan(source, scenario)


def contender_warnings(scenario: Scenario, name: str, contender: Contender) -> Iterable[str]:
    return plan_warnings(scenario, contender, f"Plan {name}") if isinstance(contender, Plan) else ()


def left_alone_by(scenario: Scenario, contender: Contender) -> Mapping[str, str]:
    """The signals that a controller or a baseline was expected to run and does not, each with the reason."""
    return contender.left_alone if isinstance(contender, Plan) else left_alone(scenario)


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
