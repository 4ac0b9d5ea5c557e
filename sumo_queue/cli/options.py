"""The flags that commands share.

A flag that is not given is not passed on, so the library's default is the only one.
"""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.cli.terminal import show_progress, tell, warn
from sumo_queue.errors import InputError

if TYPE_CHECKING:
    from sumo_queue.scenario import Scenario

#: The library's keywords that each group of flags sets, for `given`.
EXECUTION = ("seed", "jobs", "scheduler", "sumo")
COMPARISON = ("objective", "stop_penalty", "max_delay", "replications", "warmup", "corridor")
DAYS = ("scale", "variation", "other_days")
QUEUES = ("vehicle_length", "min_gap", "saturation_flow")
SIGNALS = ("min_green", "signals", "skip")


def add_command(subparsers: Any, name: str, summary: str) -> ArgumentParser:
    parser: ArgumentParser = subparsers.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
    )
    return parser


def add_scenario(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", type=Path, metavar="SCENARIO", help="a .sumocfg file")
    add = parser.add_argument_group(
        "scenario", "SUMO's own options, instead of SCENARIO or on top of it"
    ).add_argument
    add("-n", "--net-file", dest="net", type=Path, metavar="FILE", help="the road network")
    files: dict[str, Any] = {"action": "append", "metavar": "FILES"}
    add("-r", "--route-files", dest="routes", help="the demand", **files)
    add(
        "-a",
        "--additional-files",
        dest="additional",
        help="signal programs, vehicle types and so on",
        **files,
    )
    add("-b", "--begin", metavar="TIME", help="in seconds, or as 17:00, 17:00:30 or 5pm")
    add("-e", "--end", metavar="TIME", help="likewise")


def add_output(parser: ArgumentParser, required: bool = True) -> None:
    text = "the folder for the results; the same command resumes from it"
    parser.add_argument("-o", "--output", type=Path, required=required, metavar="DIR", help=text)


def add_execution(parser: ArgumentParser, parallel: bool = True) -> None:
    add = parser.add_argument_group("running SUMO").add_argument
    add("--seed", type=int, metavar="N", help="the source of every run's seed (default 0)")
    if parallel:
        add("-j", "--jobs", type=int, metavar="N", help="runs at a time (default: one a core)")
        add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add("--sumo", metavar="BINARY", help="drive this sumo or sumo-gui over a TraCI socket")


def add_objective(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("objective").add_argument
    add(
        "--objective",
        metavar="NAME",
        help="trip-time, person-delay, reliability, stops or co2 (default trip-time)",
    )
    add("--stop-penalty", type=float, metavar="SECONDS", help="add so many seconds for each stop (default 0)")
    add(
        "--warmup",
        type=seconds,
        metavar="S",
        help="leave out the vehicles due in the first S seconds (default 0)",
    )


def add_comparison(parser: ArgumentParser) -> None:
    add_objective(parser)
    add = parser.add_argument_group("comparison").add_argument
    add("--max-delay", type=float, metavar="S", help="a limit on every movement's mean delay (default: none)")
    add("--replications", type=int, metavar="N", help="paired runs of each plan (default 50)")
    add(
        "--corridor",
        action="append",
        metavar="FIRST,LAST",
        help="report on the corridor between these two signals (default: the busiest ones)",
    )


def add_demand(parser: ArgumentParser) -> Any:
    """It returns the group of these flags."""
    group = parser.add_argument_group("demand")
    add = group.add_argument
    add("--scale", type=float, metavar="F", help="multiply all demand by this factor (default 1)")
    add(
        "--variation",
        type=float,
        metavar="PERCENT",
        help="make every seed a made-up day, whose volumes vary by so much (default 0)",
    )
    return group


def add_days(parser: ArgumentParser, default_days: str = "0") -> None:
    add_demand(parser).add_argument(
        "--other-days",
        type=int,
        metavar="N",
        help=f"afterwards, test the plans on N made-up days that vary by 10%% (default {default_days})",
    )


def add_queues(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("queues").add_argument
    add("--vehicle-length", type=float, metavar="M", help="metres (default: the scenario's mean)")
    add(
        "--min-gap",
        type=float,
        metavar="M",
        help="metres between stopped vehicles (default: the scenario's mean)",
    )
    add("--saturation-flow", type=float, metavar="VEH/H", help="a lane's flow in green (default 1800)")


def add_signals(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("signals").add_argument
    add("--min-green", type=float, metavar="S", help="the shortest green (default 4)")
    ids: dict[str, Any] = {"action": "extend", "type": comma_list, "metavar": "IDS"}
    add("--signals", help="retime only these signals (ids with commas between)", **ids)
    add("--skip", help="leave these signals alone", **ids)


def seconds(text: str) -> float:
    from sumo_queue.scenario.times import given_time

    try:
        return given_time(text, "The value")
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def comma_list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The keywords for those of the flags that the user gave."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def is_config(path: Path) -> bool:
    return bool({".sumocfg", ".cfg"} & set(path.suffixes))


def has_scenario(args: Namespace) -> bool:
    return bool(args.scenario or args.net)


def load_scenario(args: Namespace, **keywords: Any) -> Scenario:
    """Load it, and show its warnings."""
    if not has_scenario(args):
        raise InputError("Name a scenario: a .sumocfg file, or a network with -n and its demand with -r.")
    from sumo_queue.scenario import load

    scenario = load(args.scenario, **given(args, "net", "routes", "additional", "begin", "end"), **keywords)
    end = "until the last vehicle arrives" if scenario.end is None else f"to {scenario.end:.10g} s"
    tell(f"Scenario {scenario.name}: from {scenario.begin:.10g} s {end}")
    for warning in scenario.warnings:
        warn(warning)
    return scenario


@contextmanager
def running(args: Namespace) -> Iterator[dict[str, Any]]:
    """A study's keywords for its execution, `output` and `progress`.

    The output folder stays locked through the block, so write the results inside it.
    """
    from sumo_queue.simulation import lock_folder

    with lock_folder(args.output), show_progress() as progress:
        yield {**given(args, *EXECUTION), "output": args.output, "progress": progress}
