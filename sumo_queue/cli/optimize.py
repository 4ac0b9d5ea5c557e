"""`sumo-queue optimize`"""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.study import PRESENTATION, add_presentation, print_study
from sumo_queue.models import DEFAULT_MODEL, MODELS

#: The library's keywords that `add_search` sets, and those of the flags that only this command has.
SEARCH = ("vary", "control", "cycle_range", "keep_gaps", "calibration", *options.SIGNALS, *options.QUEUES)
OWN = ("model", "periods", "budget", "spend_all", "start")


def add_parser(subparsers: Any) -> None:
    summary = "find better signal timings, and test them against the present ones"
    parser = options.add_command(subparsers, "optimize", summary)
    options.add_scenario(parser)
    options.add_output(parser)
    add = parser.add_argument_group("search").add_argument
    add("--model", choices=MODELS, metavar="NAME", help=f"{', '.join(MODELS)} (default {DEFAULT_MODEL})")
    add("--periods", metavar="TIMES", help="plans by time of day: auto, or breaks such as 6:30,9:00")
    add("--budget", type=int, metavar="N", help="the most SUMO runs before the comparison (default 50)")
    add("--spend-all", action="store_true", default=None, help="never stop before the budget is spent")
    add("--start", metavar="PLAN", help="a plan file, or 'random' (default: the present timing)")
    add_search(parser)
    options.add_comparison(parser)
    options.add_days(parser, default_days="two fifths of --replications")
    add_presentation(parser)
    options.add_execution(parser)


def add_search(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what may change").add_argument
    add(
        "--vary",
        type=options.comma_list,
        metavar="WHAT",
        help="any of splits,offsets,cycle,phases,groups (default splits)",
    )
    add("--control", metavar="KIND", help="keep, fixed or actuated: the plan's controllers (default keep)")
    add(
        "--cycle-range",
        type=_range,
        metavar="MIN,MAX",
        help="seconds, for --vary cycle (default 30,120, or up to 1.25 times the longest present cycle)",
    )
    add("--keep-gaps", action="store_true", default=None, help="with --control keep, change no passage time")
    add("--calibration", type=Path, metavar="FILE", help="a calibration.json from the calibrate command")
    options.add_signals(parser)
    options.add_queues(parser)


def keywords(args: Namespace) -> dict[str, Any]:
    return options.given(args, *OWN, *SEARCH, *options.COMPARISON, *options.DAYS, *PRESENTATION)


def run(args: Namespace) -> None:
    scenario = options.load_scenario(args)
    from sumo_queue.studies.optimize import optimize

    with options.running(args) as execution:
        result = optimize(scenario, **keywords(args), **execution)
        from sumo_queue.report.results import write_results

        written = write_results(result, args.output)
    print_study(result, written)


def _range(text: str) -> tuple[float, float]:
    try:
        least, most = map(float, re.split(r"[,:-]", text))
    except ValueError:
        raise ArgumentTypeError(
            f"write the shortest and the longest cycle, as in 40,90, not {text!r}"
        ) from None
    return least, most
