"""`sumo-queue predict`"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import print_table, say, say_written, warn
from sumo_queue.models import DEFAULT_MODEL, MODELS

FORECAST = ("plan", "model", "calibration", "slice_seconds", "verify")


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "predict", "predict where and when queues spill back")
    options.add_scenario(parser)
    options.add_output(parser)
    models = [name for name in MODELS if name != "none"]
    add = parser.add_argument_group("prediction").add_argument
    add("--plan", type=Path, metavar="PLAN", help="signal programs to use instead of the scenario's")
    add("--model", choices=models, metavar="NAME", help=f"{', '.join(models)} (default {DEFAULT_MODEL})")
    add("--calibration", type=Path, metavar="FILE", help="a calibration.json from the calibrate command")
    add(
        "--slice",
        dest="slice_seconds",
        type=options.seconds,
        metavar="S",
        help="seconds a time slice (default 300)",
    )
    add("--verify", type=int, metavar="N", help="set what happens in N SUMO runs beside the prediction")
    options.add_execution(parser)


def run(args: Namespace) -> None:
    scenario = options.load_scenario(args)
    from sumo_queue.report.predict_findings import prediction_finding, ranking_table
    from sumo_queue.report.results import write_results
    from sumo_queue.studies.predict import predict

    with options.running(args) as execution:
        result = predict(scenario, **options.given(args, *FORECAST), **execution)
        written = write_results(result, args.output)
    for warning in result.warnings:
        warn(warning)
    finding = prediction_finding(result)
    say(finding.sentence, *finding.notes, "")
    print_table(ranking_table(result))
    say("")
    say_written(written)
