"""`sumo-queue calibrate`"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import print_table, say, say_written, warn


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "calibrate", "fit the model to SUMO, or SUMO to the street")
    options.add_scenario(parser)
    options.add_output(parser)
    parser.add_argument("--budget", type=int, metavar="N", help="SUMO runs, to fit and to check (default 20)")
    parser.add_argument("--model", metavar="NAME", help="the queueing model to fit (default cyclic)")
    add = parser.add_argument_group("fitting SUMO to the street").add_argument
    add("--observed", type=Path, metavar="FILE", help="field travel times: fit SUMO's drivers to them")
    add("--warmup", metavar="TIME", help="time no vehicle until this long has passed (default 0)")
    options.add_execution(parser)


def run(args: Namespace) -> None:
    scenario = options.load_scenario(args)
    from sumo_queue.report.calibration_findings import calibration_finding, parameter_table
    from sumo_queue.report.field_findings import drivers_table, field_sentences, routes_table
    from sumo_queue.report.results import write_results
    from sumo_queue.studies.calibrate import calibrate
    from sumo_queue.studies.field import FieldCalibration

    with options.running(args) as execution:
        result = calibrate(
            scenario, **options.given(args, "budget", "model", "observed", "warmup"), **execution
        )
        written = write_results(result, args.output)
    if isinstance(result, FieldCalibration):
        for warning in result.survey.warnings:
            warn(warning)
        sentences, tables = field_sentences(result), [drivers_table(result), routes_table(result)]
    else:
        finding = calibration_finding(result)
        sentences, tables = [finding.sentence, *finding.notes], [parameter_table(result)]
    say(*sentences, "")
    for table in tables:
        print_table(table)
        say("")
    say_written(written)
