"""The options of the studies, each declared once, in groups.

One `option` gives a function's keyword, its entry in `help()`, and the command's flag. `--help` reads this
file, so it imports nothing that is slow to load. What can be checked only against a scenario is checked by
the study, before it spends a run.
"""

# `option` returns a dataclass field, which the linter cannot know.
# ruff: noqa: RUF009

from __future__ import annotations

import functools
import inspect
import re
import textwrap
from argparse import Action, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields
from difflib import get_close_matches
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from sumo_queue.errors import InputError
from sumo_queue.models import DEFAULT_MODEL, MODELS
from sumo_queue.writing import StrPath

if TYPE_CHECKING:
    import pandas as pd

    from sumo_queue.models.parameters import CalibrationSource
    from sumo_queue.network.corridors import Named
    from sumo_queue.scenario import Plan
    from sumo_queue.scenario.breaks import Periods
    from sumo_queue.signals.sumo_time import Time
    from sumo_queue.studies.demand import Dates, Files
    from sumo_queue.studies.progress import Progress

#: All that may vary, in the order in which results list it.
VARIABLES = ("splits", "offsets", "cycle", "phases", "groups")

Group = TypeVar("Group", bound="Options")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Form:
    """What sort of value an option takes."""

    #: Stands for the value in `--help`. A switch has none.
    placeholder: str | None
    #: Reads a flag's text.
    read: Callable[[str], Any] = str
    #: Given a value and the option's name, returns the value as the study uses it, or refuses it.
    check: Callable[[Any, str], Any] | None = None
    #: What argparse does with the flag: "append" and "extend" let it be repeated.
    action: str | type[Action] = "store"


def option(default: Any, form: Form | str | None, text: str, *, python: str = "", flags: str = "") -> Any:
    """A field that is a keyword and a flag.

    `form` may be just a placeholder, for text; with None there is no flag. `python` says what else the
    keyword takes. `flags` are the flag's spellings, if they are not simply its name.
    """
    form = Form(form) if isinstance(form, str) else form
    if type(default) in (int, float):
        text += f" (default {default:g})"
    elif isinstance(default, str):
        text += f" (default {default})"
    return field(default=default, metadata={"form": form, "text": text, "python": python, "flags": flags})


def comma_list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def check_count(value: object, name: str, least: int) -> None:
    if not _is(value, Integral) or value < least:  # type: ignore[operator]
        raise InputError(f"The number of {name} must be a whole number, {least} or more, not {value!r}.")


def count(things: str, least: int) -> Form:
    def check(value: Any, name: str) -> int:
        check_count(value, things, least)
        return int(value)

    return Form("N", int, check)


def number(placeholder: str) -> Form:
    def check(value: Any, name: str) -> float:
        if not _is(value, Real):
            raise InputError(f"{name} must be a number, not {value!r}.")
        return value

    return Form(placeholder, float, check)


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _switch(value: object, name: str) -> bool:
    import numpy as np

    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _seed(value: Any, name: str) -> int:
    if not _is(value, Integral):
        raise InputError(f"The seed must be a whole number, not {value!r}.")
    return int(value)


def _model(value: object, name: str) -> object:
    if not (callable(value) or (isinstance(value, str) and value in MODELS)):
        raise InputError(f"There is no model {value!r}. Choose from {', '.join(MODELS)}.")
    return value


def _walks(value: object, name: str) -> object:
    if value not in ("known", "all", "none"):
        raise InputError(f"--walks must be known, all or none, not {value!r}.")
    return value


def _max_vc(value: Any, name: str) -> float | str:
    if str(value).strip().lower() == "none":
        return "none"
    with suppress(TypeError, ValueError):
        if 0 < float(value) < inf and not isinstance(value, bool):
            return float(value)
    raise InputError(f"--max-vc must be a number above 0, such as 0.9, or none, not {value!r}.")


def _signal_ids(value: Any, name: str) -> list[str]:
    is_one = isinstance(value, str) or not isinstance(value, Iterable)
    ids = [value] if is_one else list(value)
    if not all(isinstance(one, str) for one in ids):
        raise InputError(f"{name} must be the ids of signals, as text, not {value!r}.")
    return ids


def _variables(value: Any, name: str) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.split(",")
    names = [str(one).strip() for one in value] if isinstance(value, Iterable) else [str(value)]
    if not names or set(names) - set(VARIABLES):
        raise InputError(f"Cannot vary {','.join(names)!r}. Choose one or more of {', '.join(VARIABLES)}.")
    if "groups" in names and "cycle" not in names:
        raise InputError("Groups are signals that share a cycle, so vary the cycle too: cycle,groups.")
    return tuple(one for one in VARIABLES if one in names)


def _cycle_range(value: object, name: str) -> tuple[float, ...]:
    limits = tuple(value) if isinstance(value, Iterable) else ()
    if len(limits) != 2 or not all(_is(limit, Real) for limit in limits):
        raise InputError(f"The cycle range must be two numbers, as in (40, 90), not {value!r}.")
    return limits


def _read_cycle_range(text: str) -> tuple[float, float]:
    try:
        shortest, longest = map(float, re.split(r"[,:-]", text))
    except ValueError:
        message = f"write the shortest and the longest cycle, as in 40,90, not {text!r}"
        raise ArgumentTypeError(message) from None
    return shortest, longest


SWITCH = Form(None, check=_switch, action="store_true")
FILE = Form("FILE", Path)
FILES = Form("FILES", comma_list, action="extend")
SIGNAL_IDS = Form("IDS", comma_list, _signal_ids, "extend")
BUDGET = count("SUMO runs in the budget", 1)


@dataclass(frozen=True)
class Options:
    """A group of options, whose docstring is its heading. A study inherits the groups that it takes."""

    #: The names of those that the user set, by flag or by keyword. The rest have their defaults.
    given: frozenset[str] = frozenset()
    #: A warning for each default that is the output folder's, and not today's.
    earlier_defaults: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for one in fields(self):
            form, value = one.metadata.get("form"), getattr(self, one.name)
            is_unset = value is None and one.default is None
            if form and form.check and not is_unset:
                object.__setattr__(self, one.name, form.check(value, one.name))

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """The user's choices, and for the rest the defaults under which the output folder was made."""
        from sumo_queue.simulation.defaults import CHANGED, with_defaults

        changed = dict.fromkeys(CHANGED.keys() & cls.keywords())
        if given.get("max_vc", ...) is None:
            # Here None asks for no limit, and not for the default.
            given = {**given, "max_vc": "none"}
        values, warnings = with_defaults(given.get("output"), {**changed, **given})
        return cls(frozenset(given), tuple(warnings), **values)

    @classmethod
    def declared(cls) -> dict[str, list[Field[Any]]]:
        """The options under their headings. One that a study redeclares stands under the study's own."""
        remaining = {one.name: one for one in fields(cls) if one.metadata}
        groups: dict[str, list[Field[Any]]] = {}
        for group in cls.__mro__:
            own = [remaining.pop(name) for name in inspect.get_annotations(group) if name in remaining]
            if own:
                groups.setdefault((group.__doc__ or "").rstrip("."), []).extend(own)
        return groups

    @classmethod
    def keywords(cls) -> list[str]:
        return [one.name for group in cls.declared().values() for one in group]

    def shared_with(self, other: type[Options]) -> dict[str, Any]:
        """As keywords, the values of those options that another study has too."""
        return {name: getattr(self, name) for name in other.keywords() if name in self.keywords()}

    def to(self, other: type[Group], **changes: Any) -> Group:
        """Another study's options, with the values of those that the two share."""
        return other(self.given, self.earlier_defaults, **(self.shared_with(other) | changes))


def takes(group: type[Options]) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Give a study a keyword for each option, in place of its parameter `options`.

    The study as it was written, which takes `options`, stays at `__wrapped__`.
    """

    def decorate(study: Callable[..., Result]) -> Callable[..., Result]:
        written, names = inspect.signature(study), group.keywords()
        own = {name: one for name, one in written.parameters.items() if name != "options"}

        @functools.wraps(study)
        def with_keywords(*arguments: Any, **keywords: Any) -> Result:
            for name in keywords.keys() - {*names, *own}:
                hint = "".join(f" Did you mean {close}?" for close in get_close_matches(name, names, 1))
                raise InputError(f"{study.__name__} does not take {name}.{hint}")
            chosen = {name: keywords.pop(name) for name in names if name in keywords}
            return study(*arguments, **keywords, options=group.of(chosen))

        parameters, entries = list(own.values()), [inspect.getdoc(study) or ""]
        for heading, members in group.declared().items():
            entries.append(f"\n{heading}:")
            for one in members:
                keyword = inspect.Parameter(one.name, inspect.Parameter.KEYWORD_ONLY, default=one.default)
                parameters.append(keyword.replace(annotation=one.type))
                entry = f"{one.name}: {one.metadata['text']}. {one.metadata['python']}"
                entries.append(textwrap.fill(entry, 100, initial_indent=" " * 4, subsequent_indent=" " * 8))
        with_keywords.__signature__ = written.replace(parameters=parameters)  # type: ignore[attr-defined]
        with_keywords.__doc__ = "\n".join(entries)
        return with_keywords

    return decorate


@dataclass(frozen=True)
class OneRun(Options):
    """Running SUMO."""

    seed: int = option(0, Form("N", int, _seed), "the source of every run's seed")
    sumo: StrPath | None = option(None, "BINARY", "drive this sumo or sumo-gui over a TraCI socket")


@dataclass(frozen=True)
class Runs(OneRun):
    """Running SUMO."""

    output: StrPath | None = option(
        None,
        Form("DIR", Path),
        "the folder for the results; the same command resumes from it",
        python="A function stores only its finished runs there, and without a folder keeps nothing.",
        flags="-o --output",
    )
    jobs: int | None = option(None, Form("N", int), "runs at a time (default: one a core)", flags="-j --jobs")
    scheduler: Any = option(
        None, "ADDRESS", "run on the workers of this Dask scheduler", python="It may be a Dask client."
    )

    @property
    def execution(self) -> dict[str, Any]:
        """The keywords of `open_runner`."""
        return {"jobs": self.jobs, "scheduler": self.scheduler, "sumo": self.sumo, "folder": self.output}


@dataclass(frozen=True)
class Watched(Options):
    """Running SUMO."""

    progress: Progress | None = option(
        None, None, "a function that is called with a stage's name, the runs done and their total"
    )


@dataclass(frozen=True)
class Objective(Options):
    """Objective."""

    objective: str | Callable[[pd.DataFrame], float] = option(
        "trip-time",
        "NAME",
        "trip-time, person-delay, reliability, stops or co2",
        python="It may be a function from one run's trips to the number to minimise.",
    )
    stop_penalty: float = option(0.0, Form("SECONDS", float), "add so many seconds for each stop")
    warmup: Time = option(0.0, "S", "leave out the vehicles due in the first so many seconds")


@dataclass(frozen=True)
class Limits(Options):
    """Limits."""

    max_delay: float | None = option(None, number("S"), "the most mean delay of any movement (default: any)")


@dataclass(frozen=True)
class Capacity(Options):
    """Limits."""

    max_vc: float | str = option(
        1.0,
        Form("X", check=_max_vc),
        "the most hcm_v_c of any movement, unless it has more today; or none",
    )


@dataclass(frozen=True)
class Demand(Options):
    """Demand."""

    scale: float = option(1.0, Form("F", float), "multiply all demand by this factor")
    variation: float = option(
        0.0, Form("PERCENT", float), "make every seed a made-up day, whose volumes vary by so many percent"
    )


@dataclass(frozen=True)
class Queues(Options):
    """Queues."""

    vehicle_length: float | None = option(None, number("M"), "metres (default: the scenario's mean)")
    min_gap: float | None = option(
        None, number("M"), "metres between stopped vehicles (default: the scenario's mean)"
    )
    saturation_flow: float | None = option(
        None, number("VEH/H"), "a lane's flow in green, in vehicles an hour (default 1800)"
    )


@dataclass(frozen=True)
class People(Options):
    """Signals."""

    walks: str = option(
        "known",
        Form("WHERE", check=_walks),
        "where a green keeps the time to walk across the road beside it: known (wherever the inputs show "
        "that people walk), all, or none (only at crossings)",
    )


@dataclass(frozen=True)
class Signals(People):
    """Signals."""

    min_green: float = option(4.0, number("S"), "the shortest green, in seconds")
    signals: list[str] | None = option(None, SIGNAL_IDS, "retime only the signals with these ids")
    skip: list[str] | None = option(None, SIGNAL_IDS, "leave the signals with these ids alone")


@dataclass(frozen=True)
class Calibrated(Options):
    """Queues."""

    calibration: CalibrationSource | None = option(
        None,
        FILE,
        "a calibration.json from the calibrate command",
        python="It may be a result of calibrate().",
    )


@dataclass(frozen=True)
class Changes(Signals, Queues, Calibrated):
    """What may change."""

    vary: tuple[str, ...] = option(
        ("splits",), Form("WHAT", comma_list, _variables), f"any of {','.join(VARIABLES)} (default splits)"
    )
    control: str = option("keep", "KIND", "keep, fixed or actuated: the plan's controllers")
    cycle_range: tuple[float, float] | None = option(
        None,
        Form("MIN,MAX", _read_cycle_range, _cycle_range),
        "seconds, if the cycle varies (default 30,120, or up to 1.25 times the longest present cycle)",
    )
    keep_gaps: bool = option(False, SWITCH, "where a controller is kept, change no passage time")


@dataclass(frozen=True)
class Wording(Options):
    """Report."""

    corridor: Named | None = option(
        None,
        Form("FIRST,LAST", action="append"),
        "report on the corridor between these two signals (default: the busiest ones)",
    )
    units: str = option("metric", "KIND", "metric, or us for feet, miles and gallons")
    title: str | None = option(None, "TEXT", "heads the report and the sheets (default: the scenario's name)")
    names: StrPath | Mapping[str, str] | None = option(
        None, FILE, "a table of id,name for signals and roads", python="It may be a dictionary."
    )


@dataclass(frozen=True)
class ProblemOptions(Changes, Objective, Limits, Capacity, Demand, Runs):
    """Search."""

    model: str | Callable[..., Any] = option(
        DEFAULT_MODEL,
        Form("NAME", check=_model),
        ", ".join(MODELS),
        python="It may be a function from a plan to its mean trip time, or a class that takes the queues.",
    )
    periods: Periods | None = option(
        None,
        "TIMES",
        "plans by time of day: auto, or breaks such as 6:30,9:00",
        python="It may be a list of such times, or of seconds.",
    )
    budget: int | None = option(None, BUDGET, "the most SUMO runs (default: any number)")
    start: Plan | StrPath | None = option(
        None, "PLAN", "a plan file, or 'random' (default: the present timing)", python="It may be a Plan."
    )
    #: The source of a random start, if that is not `seed`. Only an experiment sets it.
    start_seed: int | None = None


@dataclass(frozen=True)
class Progression(Options):
    """Limits."""

    keep_corridor: bool = option(False, SWITCH, "let neither direction of a corridor get slower")
    corridor_weight: float = option(1.0, number("W"), "count the delay of its through traffic so many times")


@dataclass(frozen=True)
class OptimizeOptions(ProblemOptions, Progression, Wording, Watched):
    """Search."""

    budget: int = option(50, BUDGET, "the most SUMO runs before the comparison")
    spend_all: bool = option(False, SWITCH, "never stop before the budget is spent")
    replications: int = option(50, count("replications", 0), "paired runs of the plan and the present timing")
    other_days: int | None = option(
        None,
        count("other days", 0),
        "afterwards, test the plan on so many made-up days that vary by 10% "
        "(default: two fifths of the replications, or none if that is under five)",
    )


@dataclass(frozen=True)
class EvaluateOptions(People, Objective, Limits, Demand, Wording, Runs, Watched):
    """Comparison."""

    baselines: str | Iterable[str] = option(
        (), Form("NAMES", comma_list, action="extend"), "also test any of webster,actuated,max-pressure"
    )
    controllers: str | Iterable[str] = option(
        (),
        Form("NAMES", comma_list, action="extend"),
        "also test controllers in the loop: predictive, predictive-lanes, or your own as FILE.py:NAME",
    )
    observed: StrPath | None = option(
        None, FILE, "field travel times and queues, to validate the present timing against"
    )
    replications: int = option(50, count("replications", 1), "paired runs of each plan")
    other_days: int = option(
        0, count("other days", 0), "afterwards, test the plans on so many made-up days that vary by 10%"
    )
    trips: bool = option(False, SWITCH, "keep each trip of each run, for trips.csv")


@dataclass(frozen=True)
class CompareOptions(OptimizeOptions):
    """Comparison."""

    retime: bool = option(False, SWITCH, "first optimise each scenario's signals, as optimize does")
    replications: int = option(50, count("replications", 1), "paired runs of each scenario")
    other_days: int = option(
        0, count("other days", 0), "afterwards, test them on so many made-up days that vary by 10%"
    )
    #: No option here, since a plan fits only one of the scenarios.
    start: None = None


@dataclass(frozen=True)
class ExperimentOptions(Changes, Objective, Capacity, Demand, Runs, Watched):
    """Experiment."""

    starts: int | Iterable[Plan | StrPath] | Mapping[str, Plan | StrPath] = option(
        0,
        Form("N", int),
        "random plans to start from; with none, the present timing",
        python="It may be the plans or their files, in a list or by name.",
    )
    search_seeds: int = option(1, count("search seeds", 1), "searches from each start")
    budget: int = option(50, BUDGET, "SUMO runs that each search spends")
    replications: int = option(20, count("replications", 1), "runs that score each leading plan")


@dataclass(frozen=True)
class InspectOptions(Signals, Queues, OneRun):
    pass


_QUEUEING_MODELS = ", ".join(name for name in MODELS if name != "none")


@dataclass(frozen=True)
class CalibrateOptions(Runs, Watched):
    """Fit."""

    model: str = option(DEFAULT_MODEL, "NAME", f"the queueing model to fit: {_QUEUEING_MODELS}")
    # Four leave two runs for the fit and two for its test.
    budget: int = option(
        20, count("SUMO runs in a calibration's budget", 4), "SUMO runs, to fit and to check"
    )
    observed: StrPath | None = option(None, FILE, "field travel times: fit SUMO's drivers to them instead")
    warmup: Time = option(0.0, "S", "with field travel times, time no vehicle until this long has passed")


@dataclass(frozen=True)
class PredictOptions(Calibrated, Runs, Watched):
    """Prediction."""

    model: str = option(DEFAULT_MODEL, "NAME", _QUEUEING_MODELS)
    scale: float = option(1.0, Form("F", float), "multiply all demand by this factor")
    slice_seconds: Time = option(300.0, "S", "seconds a time slice", flags="--slice")
    verify: int = option(
        0, count("SUMO runs to verify with", 0), "set what happens in so many SUMO runs beside the prediction"
    )


@dataclass(frozen=True)
class DemandOptions(Watched):
    """Counts."""

    output: StrPath | None = option(
        None,
        Form("DIR", Path),
        "the folder for the scenario and its report",
        python="Without one, nothing is written.",
        flags="-o --output",
    )
    additional: Files = option((), FILES, "signal programs and so on", flags="-a --additional-files")
    mapping: StrPath | None = option(
        None, FILE, "a CSV file that says which junction, edge or heading a name means"
    )
    date: Dates | None = option(
        None,
        Form("DAYS", action="append"),
        "the day to use, as 2024-03-19, or days to average: a list, FIRST..LAST or weekdays",
    )
    begin: Time | None = option(
        None, "TIME", "leave out the counts before this time, such as 7:30", flags="-b --begin"
    )
    end: Time | None = option(None, "TIME", "leave out the counts from this time on", flags="-e --end")
    dead: str = option("keep", "WHAT", "keep a dead detector's counts, or fill in estimates")
    classes: bool = option(
        True,
        Form(None, check=_switch, action=BooleanOptionalAction),
        "run the counted trucks, buses and pedestrians as such (default: yes)",
    )
    simulate: bool = option(
        True,
        Form(None, check=_switch, action=BooleanOptionalAction),
        "check the scenario's GEH in one SUMO run (default: yes)",
    )
    seed: int = option(0, Form("N", int, _seed), "the source of that run's seed")


@dataclass(frozen=True)
class ConvertOptions(Options):
    """Conversion."""

    output: StrPath | None = option(
        None, Form("DIR", Path), "the folder for the new files", flags="-o --output"
    )
    net: StrPath | None = option(
        None, FILE, "your road network; a timing sheet needs one", flags="-n --net-file"
    )
    additional: Files = option(
        (), FILES, "for a sheet: the network's other programs", flags="-a --additional-files"
    )
    mapping: StrPath | None = option(None, FILE, "a CSV file that says which junction or edge a name means")
    unlock: bool = option(False, SWITCH, "let plans retime the model's locked controllers")
    skip_bad: bool = option(False, SWITCH, "convert a model's other controllers, where some have bad cells")
