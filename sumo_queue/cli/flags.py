"""The flags that commands share.

A flag that is not given is not passed on, so the library's default is the only one.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.cli.terminal import tell, warn
from sumo_queue.errors import InputError
from sumo_queue.studies.options import Options

if TYPE_CHECKING:
    from sumo_queue.scenario import Scenario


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


def add_options(parser: ArgumentParser, options: type[Options]) -> None:
    """A flag for each of a study's options."""
    for heading, members in options.declared().items():
        add = parser.add_argument_group(heading[0].lower() + heading[1:]).add_argument
        for one in members:
            if not (form := one.metadata["form"]):
                continue
            value = {"type": form.read, "metavar": form.placeholder} if form.placeholder else {}
            add(
                *(one.metadata["flags"].split() or [flag(one.name)]),
                dest=one.name,
                action=form.action,
                default=None,
                # A function returns its result, but a command would have nowhere to put it.
                required=one.name == "output",
                help=one.metadata["text"].replace("%", "%%"),
                **value,
            )


def flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The keywords for those of the flags that the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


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
