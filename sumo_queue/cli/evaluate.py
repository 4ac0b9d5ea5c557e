"""`sumo-queue evaluate`"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.study import PRESENTATION, add_presentation, print_study


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "evaluate", "test plan files against the present timing")
    options.add_scenario(parser)
    parser.add_argument(
        "plans",
        nargs="*",
        default=[],
        type=Path,
        metavar="PLAN",
        help="an additional file of signal programs",
    )
    parser.add_argument(
        "--baselines",
        action="extend",
        type=options.comma_list,
        metavar="NAMES",
        help="also test any of webster,actuated,max-pressure",
    )
    parser.add_argument(
        "--observed",
        type=Path,
        metavar="FILE",
        help="field travel times and queues, to validate the present timing against",
    )
    options.add_output(parser)
    options.add_comparison(parser)
    options.add_days(parser)
    add_presentation(parser)
    options.add_execution(parser)


def run(args: Namespace) -> None:
    if args.net and args.scenario and not options.is_config(args.scenario):
        # With -n there need be no SCENARIO, and then the first file is a plan.
        args.scenario, args.plans = None, [args.scenario, *args.plans]
    scenario = options.load_scenario(args)
    from sumo_queue.studies.evaluate import evaluate

    keywords = options.given(args, "baselines", "observed", *options.COMPARISON, *options.DAYS, *PRESENTATION)
    with options.running(args) as execution:
        result = evaluate(scenario, args.plans, **keywords, **execution)
        from sumo_queue.report.results import write_results

        written = write_results(result, args.output)
    print_study(result, written)
