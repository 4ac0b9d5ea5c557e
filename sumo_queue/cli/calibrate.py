"""`sumo-queue calibrate`"""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import print_table, say, say_written


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "calibrate", "fit the model's parameters to SUMO's measurements")
    options.add_scenario(parser)
    options.add_output(parser)
    parser.add_argument("--budget", type=int, metavar="N", help="SUMO runs, to fit and to check (default 20)")
    options.add_execution(parser)


def run(args: Namespace) -> None:
    scenario = options.load_scenario(args)
    from sumo_queue.report.findings import calibration_finding
    from sumo_queue.report.pages.calibration import parameter_table
    from sumo_queue.report.results import write_results
    from sumo_queue.studies.calibrate import calibrate

    with options.running(args) as execution:
        result = calibrate(scenario, **options.given(args, "budget"), **execution)
        written = write_results(result, args.output)
    finding = calibration_finding(result)
    say(finding.sentence, *finding.notes, "")
    print_table(parameter_table(result))
    say("")
    say_written(written)
