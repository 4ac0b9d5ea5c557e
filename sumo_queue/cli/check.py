"""`sumo-queue check`"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import say, warn
from sumo_queue.errors import InputError
from sumo_queue.report.text import plural

if TYPE_CHECKING:
    from sumo_queue.scenario import Scenario


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "check", "check that a plan keeps every clearance")
    options.add_scenario(parser)
    text = "an additional file of signal programs (default: the present timing)"
    parser.add_argument("plan", nargs="?", type=Path, metavar="PLAN", help=text)


def run(args: Namespace) -> None:
    if args.net and args.scenario and not args.plan and not options.is_config(args.scenario):
        args.scenario, args.plan = None, args.scenario
    scenario = options.load_scenario(args, needs_demand=False)
    if args.plan:
        _check_plan(scenario, args.plan)
    else:
        _list_present_faults(scenario)


def _check_plan(scenario: Scenario, plan: Path) -> None:
    from sumo_queue.signals.safety import UNLOADABLE, UNVERIFIED, sentences
    from sumo_queue.studies.check import check

    result = check(scenario, plan)
    for note in result.notes:
        warn(note)
    for defect in sentences(result.warnings):
        warn(f"{defect} The present timing is no better.")
    if result.safe:
        say(f"The plan is as safe as the present timing, at {plural(len(result.signals), 'signal')}.")
        say(str(result.shortened or "It shortens no green."), result.tested, result.not_tested)
        return
    say(*sentences(result.faults))
    if result.shortened:
        say(str(result.shortened))
    kinds = {fault.kind for fault in result.faults}
    if UNLOADABLE in kinds:
        raise InputError("The plan does not load in SUMO after the scenario's own files.")
    say(result.tested, result.not_tested)
    if kinds == {UNVERIFIED}:
        raise InputError(
            "Cannot verify that the plan is safe. `evaluate` still runs it, under the conflict monitor."
        )
    raise InputError(f"The plan is less safe than the present timing: {plural(len(result.faults), 'fault')}.")


def _list_present_faults(scenario: Scenario) -> None:
    from sumo_queue.signals.safety import sentences
    from sumo_queue.studies.check import present_control, present_faults, unverified_today

    found, signals = present_faults(scenario), plural(len(present_control(scenario)), "signal")
    for text in (*sentences(found), *unverified_today(scenario, present_control(scenario))):
        warn(text)
    say(
        f"The present timing has {plural(len(found), 'fault')} at {signals}.",
        "Tested: that each green ends with a yellow and an intergreen, that no two conflicting movements "
        "have priority together, the time to walk each crossing, and each switch of program.",
        "Not tested: whether the times are long enough for the roads' speeds.",
    )
