"""`sumo-queue optimize`"""

from __future__ import annotations

import re
from argparse import ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import print_table, say, say_written, warn
from sumo_queue.models import DEFAULT_MODEL, MODELS
from sumo_queue.report.text import plural

SEARCH = ("model", "vary", "control", "periods", "budget", "start", "cycle_range", "calibration")


def add_parser(subparsers: Any) -> None:
    summary = "find better signal timings, and test them against the present ones"
    parser = options.add_command(subparsers, "optimize", summary)
    options.add_scenario(parser)
    options.add_output(parser)
    add = parser.add_argument_group("search").add_argument
    add("--model", choices=MODELS, metavar="NAME", help=f"{', '.join(MODELS)} (default {DEFAULT_MODEL})")
    add(
        "--vary",
        type=options.comma_list,
        metavar="WHAT",
        help="any of splits,offsets,cycle,phases,groups (default splits)",
    )
    add("--control", metavar="KIND", help="fixed, keep or actuated: the plan's controllers (default fixed)")
    add("--periods", metavar="TIMES", help="plans by time of day: auto, or breaks such as 6:30,9:00")
    add("--budget", type=int, metavar="N", help="SUMO runs before the comparison (default 50)")
    add("--start", metavar="PLAN", help="a plan file, or 'random' (default: the present timing)")
    add(
        "--cycle-range",
        type=_range,
        metavar="MIN,MAX",
        help="seconds, for --vary cycle (default 30,120, or up to 1.25 times the longest present cycle)",
    )
    add("--calibration", type=Path, metavar="FILE", help="a calibration.json from the calibrate command")
    options.add_comparison(parser)
    options.add_signals(parser)
    options.add_queues(parser)
    options.add_execution(parser)


def keywords(args: Namespace) -> dict[str, Any]:
    return options.given(args, *SEARCH, *options.COMPARISON, *options.SIGNALS, *options.QUEUES)


def run(args: Namespace) -> None:
    scenario = options.load_scenario(args)
    from sumo_queue.studies.optimize import optimize

    with options.running(args) as execution:
        result = optimize(scenario, **keywords(args), **execution)
        from sumo_queue.report.findings import optimization_finding
        from sumo_queue.report.pages.evidence import comparison_tables
        from sumo_queue.report.periods import periods_table
        from sumo_queue.report.results import write_results

        written = write_results(result, args.output)
    for warning in result.warnings:
        if warning not in scenario.warnings:
            warn(warning)
    finding = optimization_finding(result)
    say(finding.sentence, *finding.notes, "")
    for table in comparison_tables(result.comparison) if result.comparison else ():
        print_table(table)
        say("")
    if len(result.periods) > 1:
        print_table(periods_table(result))
        say("")
    runs = plural(result.sumo_runs, "SUMO run")
    changed = sum(outcome.changed for outcome in result.outcomes)
    budget = result.settings["budget"]
    early = f" of {budget}, and stopped early: more runs were unlikely to pay" * (result.sumo_runs < budget)
    say(f"The search spent {runs}{early}. Signals retimed: {changed} of {len(result.outcomes)}.")
    say_written(written)


def _range(text: str) -> tuple[float, float]:
    try:
        least, most = map(float, re.split(r"[,:-]", text))
    except ValueError:
        raise ArgumentTypeError(
            f"write the shortest and the longest cycle, as in 40,90, not {text!r}"
        ) from None
    return least, most
