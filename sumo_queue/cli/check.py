"""`sumo-queue check`"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import say, warn
from sumo_queue.errors import InputError
from sumo_queue.report.text import plural


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "check", "check that a plan keeps every clearance")
    options.add_scenario(parser)
    text = "an additional file of signal programs (default: the present timing)"
    parser.add_argument("plan", nargs="?", type=Path, metavar="PLAN", help=text)


def run(args: Namespace) -> None:
    if args.net and args.scenario and not args.plan and not options.is_config(args.scenario):
        args.scenario, args.plan = None, args.scenario
    scenario = options.load_scenario(args)
    from sumo_queue.signals.faults import sentences
    from sumo_queue.studies.check import check, present_plan

    result = check(scenario, args.plan or present_plan(scenario))
    for note in result.notes:
        warn(note)
    for defect in sentences(result.warnings):
        warn(f"{defect} The present timing is no better." if args.plan else defect)
    signals = plural(len(result.signals), "signal")
    if result.faults:
        say(*sentences(result.faults))
        raise InputError(
            f"The plan is less safe than the present timing: {plural(len(result.faults), 'fault')}."
        )
    if args.plan:
        say(f"The plan keeps every yellow, least green and intergreen of the present timing, at {signals}.")
    else:
        say(f"The present timing has {plural(len(result.warnings), 'fault')} at {signals}.")
