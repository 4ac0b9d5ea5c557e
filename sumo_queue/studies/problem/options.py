"""The arguments that pose a search's problem, and what is refused or warned of before any run is spent."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from math import inf
from numbers import Integral, Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from sumo_queue.controls import CONTROLS
from sumo_queue.errors import InputError
from sumo_queue.models import DEFAULT_MODEL, MODELS
from sumo_queue.models.parameters import CalibrationSource
from sumo_queue.scenario import Plan
from sumo_queue.scenario.breaks import Periods
from sumo_queue.scenario.times import Time
from sumo_queue.search.problem import NUMERIC
from sumo_queue.search.proposers.model import CHOICES
from sumo_queue.signals.safety import SHORTEST_GREEN
from sumo_queue.simulation.defaults import with_defaults
from sumo_queue.writing import StrPath

if TYPE_CHECKING:
    import pandas as pd

#: All that may vary, in the order in which results list it.
VARIABLES = (*NUMERIC, *CHOICES)


@dataclass(frozen=True)
class Options:
    """The keywords of `optimize` that say what is searched. Each is checked for its type here."""

    model: str | Callable[..., Any] = DEFAULT_MODEL
    vary: str | Iterable[str] = ("splits",)
    control: str = "keep"
    objective: str | Callable[[pd.DataFrame], float] = "trip-time"
    stop_penalty: float = 0.0
    max_delay: float | None = None
    periods: Periods | None = None
    #: None sets no limit.
    budget: int | None = 50
    start: Plan | StrPath | None = None
    seed: int = 0
    #: The source of a random start, if that is not `seed`.
    start_seed: int | None = None
    warmup: Time = 0.0
    scale: float = 1.0
    variation: float = 0.0
    min_green: float = 4.0
    cycle_range: tuple[float, float] | None = None
    keep_gaps: bool = False
    signals: Iterable[str] | None = None
    skip: Iterable[str] | None = None
    vehicle_length: float | None = None
    min_gap: float | None = None
    saturation_flow: float | None = None
    calibration: CalibrationSource | None = None
    #: A warning for each default that is the output folder's, and not today's.
    earlier_defaults: tuple[str, ...] = ()

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Options:
        """From the arguments of a function that takes other keywords too, `output` among them."""
        given = {f.name: arguments[f.name] for f in fields(cls) if f.name in arguments}
        keywords, warnings = with_defaults(arguments["output"], {"control": None} | given)
        return cls(**keywords, earlier_defaults=tuple(warnings))

    def __post_init__(self) -> None:
        object.__setattr__(self, "vary", _variables(self.vary))
        if not (callable(self.model) or (isinstance(self.model, str) and self.model in MODELS)):
            raise InputError(f"There is no model {self.model!r}. Choose from {', '.join(MODELS)}.")
        if not (isinstance(self.control, str) and self.control in CONTROLS):
            raise InputError(f"There is no control {self.control!r}. Choose from {', '.join(CONTROLS)}.")
        for name, value, least in (("budget", self.budget, 1), ("seed", self.seed, 0)):
            if (value is not None or name == "seed") and not (_is(value, Integral) and (value or 0) >= least):
                raise InputError(f"The {name} must be a whole number, {least} or more, not {value!r}.")
        for name in ("min_green", "max_delay", "vehicle_length", "min_gap", "saturation_flow"):
            if not (_is(given := getattr(self, name), Real) or (given is None and name != "min_green")):
                raise InputError(f"{name} must be a number, not {given!r}.")
        for name in ("signals", "skip"):
            if (ids := getattr(self, name)) is not None:
                listed = [ids] if isinstance(ids, str) or not isinstance(ids, Iterable) else list(ids)
                if not all(isinstance(one, str) for one in listed):
                    raise InputError(f"{name} must be the ids of signals, as text, not {ids!r}.")
                object.__setattr__(self, name, listed)
        if not isinstance(self.start, Plan | str | PathLike | None):
            raise InputError(f'The start must be a plan, its file or "random", not {self.start!r}.')
        check_flag(self.keep_gaps, "keep_gaps")
        if self.cycle_range is not None:
            limits = tuple(self.cycle_range) if isinstance(self.cycle_range, Iterable) else ()
            if len(limits) != 2 or not all(_is(limit, Real) for limit in limits):
                raise InputError(
                    f"The cycle range must be two numbers, as in (40, 90), not {self.cycle_range!r}."
                )
            object.__setattr__(self, "cycle_range", limits)

    def warnings(self, is_fixed_time: bool) -> list[str]:
        """Of options that do nothing, or less than they say. `is_fixed_time` tells of the plan."""
        found = list(self.earlier_defaults)
        if self.cycle_range and "cycle" not in self.vary:
            found.append("--cycle-range has no effect, as the cycle does not vary. Add cycle to --vary.")
        if self.keep_gaps and (is_fixed_time or self.control != "keep" or "splits" not in self.vary):
            found.append("--keep-gaps has no effect: gaps change only with the splits of a kept controller.")
        if self.model == "none" or callable(self.model):
            idle = ["--calibration"] if self.calibration is not None else []
            if self.model == "none" and is_fixed_time and "phases" not in self.vary:
                queues = ("vehicle_length", "min_gap", "saturation_flow")
                idle += [f"--{name.replace('_', '-')}" for name in queues if getattr(self, name) is not None]
            found += [f"{flag} has no effect on the search, which uses no model of ours." for flag in idle]
        if self.model == "none" and (choices := [name for name in CHOICES if name in self.vary]):
            found.append(f"Only a model can choose {' or '.join(choices)}, so with --model none they stay.")
        if self.min_green < SHORTEST_GREEN:
            found.append(
                f"No movement's green is cut below {SHORTEST_GREEN:g} s, so the minimum of "
                f"{self.min_green:g} s applies only to a phase whose movements have green just before or "
                "after it too."
            )
        return found


def check_flag(value: object, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def check_cycle_range(cycle_range: tuple[float, float], step: float) -> None:
    shortest, longest = cycle_range
    if not 0 < shortest <= longest < inf or longest // max(step, 1) * max(step, 1) < shortest - 1e-6:
        raise InputError(
            f"The cycle range {shortest:g} to {longest:g} s holds no cycle of whole seconds above 0."
        )


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _variables(vary: object) -> tuple[str, ...]:
    given = vary.split(",") if isinstance(vary, str) else vary if isinstance(vary, Iterable) else [vary]
    names = [str(name).strip() for name in given]
    if not names or set(names) - set(VARIABLES):
        raise InputError(f"Cannot vary {','.join(names)!r}. Choose one or more of {', '.join(VARIABLES)}.")
    if "groups" in names and "cycle" not in names:
        raise InputError("Groups are signals that share a cycle, so vary the cycle too: cycle,groups.")
    return tuple(name for name in VARIABLES if name in names)
