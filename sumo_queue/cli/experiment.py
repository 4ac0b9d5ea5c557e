"""`sumo-queue experiment`"""

from __future__ import annotations

import runpy
from argparse import Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.optimize import SEARCH, add_search
from sumo_queue.cli.terminal import print_table, say, say_written, warn
from sumo_queue.errors import InputError

_DESIGN = (
    "starts",
    "search_seeds",
    "budget",
    "replications",
    "warmup",
    "objective",
    "stop_penalty",
    "scale",
    "variation",
)


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "experiment", "compare methods of search under one budget")
    options.add_scenario(parser)
    parser.add_argument("others", nargs="*", default=[], type=Path, metavar="SCENARIO", help="more of them")
    options.add_output(parser)
    add = parser.add_argument_group("experiment").add_argument
    add(
        "--methods",
        required=True,
        action="extend",
        type=options.comma_list,
        metavar="NAME,...",
        help="models such as cyclic, none for no model, or a function of your own as FILE.py:FUNCTION",
    )
    add("--starts", type=int, metavar="N", help="random plans to start from (default 0: the present timing)")
    add("--search-seeds", type=int, metavar="N", help="searches from each start (default 1)")
    add("--budget", type=int, metavar="N", help="SUMO runs that each search spends (default 50)")
    add("--replications", type=int, metavar="N", help="runs that score each leading plan (default 20)")
    options.add_objective(parser)
    options.add_demand(parser)
    add_search(parser)
    options.add_execution(parser)


def run(args: Namespace) -> None:
    configs = [args.scenario, *args.others]
    scenarios = [options.load_scenario(Namespace(**{**vars(args), "scenario": path})) for path in configs]
    methods = [_function(name) if ".py:" in name else name for name in args.methods]
    from sumo_queue.report.experiment_findings import experiment_sentences, methods_table
    from sumo_queue.report.results import write_results
    from sumo_queue.studies.experiment import experiment

    with options.running(args) as execution:
        result = experiment(scenarios, methods, **options.given(args, *_DESIGN, *SEARCH), **execution)
        written = write_results(result, args.output)
    for warning in result.warnings:
        warn(warning)
    say(*experiment_sentences(result), "")
    print_table(methods_table(result))
    say("")
    say_written(written)


def _function(text: str) -> Any:
    path, _, name = text.rpartition(":")
    if not Path(path).is_file():
        raise InputError(f"The method {text} is in a file that does not exist.")
    function = runpy.run_path(path).get(name)
    if not callable(function):
        raise InputError(f"{path} has no function {name!r}.")
    return function
