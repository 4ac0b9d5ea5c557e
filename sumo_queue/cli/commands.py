"""Each command's arguments, and the library call that it makes.

A command imports the library only when it runs, so that `--help` answers at once.
"""

from __future__ import annotations

import runpy
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sumo_queue as sq
from sumo_queue.cli.flags import (
    add_scenario,
    flag,
    given,
    has_scenario,
    is_config,
    load_scenario,
)
from sumo_queue.cli.terminal import say, show, show_progress, show_warnings
from sumo_queue.errors import InputError
from sumo_queue.examples import NAMES, write_example
from sumo_queue.studies.options import (
    CalibrateOptions,
    CompareOptions,
    ConvertOptions,
    DemandOptions,
    EvaluateOptions,
    ExperimentOptions,
    InspectOptions,
    OneRun,
    OptimizeOptions,
    Options,
    People,
    PredictOptions,
    comma_list,
)

if TYPE_CHECKING:
    from sumo_queue.report.content import Report
    from sumo_queue.scenario import Scenario
    from sumo_queue.studies.turn_lane import Approach

_FLOWS = ("turning", "through", "turning_capacity", "through_capacity")
_GEOMETRY = ("length", "spacing", "signal")


@dataclass(frozen=True)
class Command:
    summary: str
    #: Adds the arguments that are not among its study's `options`.
    add_arguments: Callable[[ArgumentParser], None]
    run: Callable[[Namespace], None]
    options: type[Options] = Options


def _study(args: Namespace, study: Callable[..., object], *arguments: object) -> None:
    """Run it with the flags that were given, and write and show its report."""
    from sumo_queue.simulation import lock_folder

    keywords = given(args, *COMMANDS[args.command].options.keywords())
    with lock_folder(args.output):
        with show_progress() as progress:
            result = study(*arguments, **keywords, progress=progress)
        _publish(result, args)


def _all_but_output(args: Namespace) -> dict[str, Any]:
    """For a function that would write its own folder. The command makes the report once, to show it too."""
    return given(args, *set(COMMANDS[args.command].options.keywords()) - {"output"})


def _publish(result: object, args: Namespace) -> None:
    from sumo_queue.report.results import report_of, write_report

    report = report_of(result)
    show(report, write_report(report, args.output))


def _print(report: Report, args: Namespace) -> None:
    """For a command that writes no folder."""
    from sumo_queue.report.results import record_of, to_json

    if args.json:
        show_warnings(report)
        print(to_json(record_of(report)), end="")
    else:
        show(report)


def _optimize(args: Namespace) -> None:
    scenario = load_scenario(args)
    _study(args, sq.optimize, scenario)


def _evaluate_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    text = "an additional file of signal programs"
    parser.add_argument("plans", nargs="*", default=[], type=Path, metavar="PLAN", help=text)


def _evaluate(args: Namespace) -> None:
    if args.net and args.scenario and not is_config(args.scenario):
        # With -n there need be no SCENARIO, and then the first file is a plan.
        args.scenario, args.plans = None, [args.scenario, *args.plans]
    scenario = load_scenario(args)
    _study(args, sq.evaluate, scenario, args.plans)


def _compare_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    text = "the scenarios to set beside SCENARIO, which is the base"
    parser.add_argument("others", nargs="*", default=[], type=Path, metavar="OTHER", help=text)


def _compare(args: Namespace) -> None:
    _study(args, sq.compare, _load_all(args))


def _load_all(args: Namespace) -> list[Scenario]:
    """SUMO's own options, such as --end, apply to each."""
    scenarios = []
    for path in (args.scenario, *args.others):
        try:
            scenarios.append(load_scenario(Namespace(**{**vars(args), "scenario": path})))
        except InputError as error:
            if not args.others or str(path) in str(error):
                raise
            raise InputError(f"In {path}: {error}") from error
    return scenarios


def _experiment_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument("others", nargs="*", default=[], type=Path, metavar="SCENARIO", help="more of them")
    parser.add_argument(
        "--methods",
        required=True,
        action="extend",
        type=comma_list,
        metavar="NAME,...",
        help="models such as cyclic, none for no model, or a function of your own as FILE.py:FUNCTION",
    )


def _experiment(args: Namespace) -> None:
    scenarios = _load_all(args)
    methods = [_function(name) if ".py:" in name else name for name in args.methods]
    _study(args, sq.experiment, scenarios, methods)


def _function(text: str) -> Any:
    path, _, name = text.rpartition(":")
    if not Path(path).is_file():
        raise InputError(f"The method {text} is in a file that does not exist.")
    function = runpy.run_path(path).get(name)
    if not callable(function):
        raise InputError(f"{path} has no function {name!r}.")
    return function


def _check_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    text = "an additional file of signal programs (default: the present timing)"
    parser.add_argument("plan", nargs="?", type=Path, metavar="PLAN", help=text)


def _check(args: Namespace) -> None:
    if args.net and args.scenario and not args.plan and not is_config(args.scenario):
        args.scenario, args.plan = None, args.scenario
    scenario = load_scenario(args, needs_demand=False)
    from sumo_queue.report.check import plan_check_report, present_check_report, refusal

    if not args.plan:
        show(present_check_report(scenario.with_walks(People(**given(args, "walks")).walks)))
        return
    result = sq.check(scenario, args.plan, **given(args, "walks"))
    show(plan_check_report(scenario, result))
    if not result.safe:
        raise InputError(refusal(result))


def _inspect_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")


def _inspect(args: Namespace) -> None:
    scenario = load_scenario(args)
    from sumo_queue.report.results import report_of

    _print(report_of(sq.inspect(scenario, **given(args, *InspectOptions.keywords()))), args)


def _calibrate(args: Namespace) -> None:
    scenario = load_scenario(args)
    _study(args, sq.calibrate, scenario)


def _predict_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--plan", type=Path, metavar="PLAN", help="signal programs to use instead of the scenario's"
    )


def _predict(args: Namespace) -> None:
    scenario = load_scenario(args)
    _study(args, sq.predict, scenario, args.plan)


def _demand_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("counts", nargs="+", type=Path, metavar="COUNTS", help="CSV, a workbook or SUMO's edgeRelation data")
    add(
        "-n",
        "--net-file",
        "--net",
        dest="net",
        type=Path,
        required=True,
        metavar="FILE",
        help="the road network",
    )


def _demand(args: Namespace) -> None:
    from sumo_queue.report.results import check_output
    from sumo_queue.simulation import lock_folder

    with lock_folder(args.output):
        # The run may take minutes, so a folder that will be refused is refused first.
        check_output(args.output, [args.net, *args.counts, *map(Path, args.additional or ())])
        with show_progress() as progress:
            result = sq.demand(args.net, args.counts, progress=progress, **_all_but_output(args))
        _publish(result, args)


def _convert_arguments(parser: ArgumentParser) -> None:
    text = "a UTDF file, or a timing sheet; with none, a sheet to fill in is written"
    parser.add_argument("source", nargs="?", type=Path, metavar="FILE", help=text)


def _convert(args: Namespace) -> None:
    _publish(sq.convert(args.source, **_all_but_output(args)), args)


def _turn_lane_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add = parser.add_argument_group(
        "typed flows", "one approach, instead of a scenario's pockets"
    ).add_argument
    add("--turning", type=float, metavar="VEH/H", help="the flow that turns")
    add("--through", type=float, metavar="VEH/H", help="the flow that goes on")
    add(
        "--turning-capacity",
        type=float,
        metavar="VEH/H",
        help="what the turn could carry on a lane of its own",
    )
    add("--through-capacity", type=float, metavar="VEH/H", help="the same for the through movement")
    add("--length", type=float, metavar="M", help="today's turn lane, in metres")
    add("--spacing", type=float, metavar="M", help="metres a queued vehicle (default 7.5)")
    add("--signal", action="store_true", default=None, help="the junction has a signal")
    add = parser.add_argument_group("threshold", "--blockage 0.05, unless one or both are given").add_argument
    add("--blockage", type=float, metavar="P", help="the share of time that one movement may block the other")
    add(
        "--queue", type=int, metavar="N", help="the vehicles that the queue may reach back from the stop line"
    )
    add("--risk", type=float, metavar="P", help="the share of time that it may be longer (default 0.05)")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def _turn_lane(args: Namespace) -> None:
    from sumo_queue.report.turn_lane import turn_lane_report
    from sumo_queue.studies.turn_lane import Threshold, size_pockets, size_turn_lane

    if args.risk is not None and args.queue is None:
        raise InputError("--risk is the risk of exceeding --queue. Give --queue too.")
    limits = given(args, "queue", "risk")
    threshold = Threshold(args.blockage, **limits) if limits else Threshold(**given(args, "blockage"))
    if has_scenario(args):
        if typed := list(given(args, *_FLOWS, *_GEOMETRY)):
            raise InputError(
                f"A scenario has its own flows and lanes. Leave out {_flags(typed)}, or the scenario."
            )
        scenario = load_scenario(args)
        with show_progress() as progress:
            sizings = size_pockets(scenario, threshold, progress=progress, **given(args, "seed", "sumo"))
        _print(turn_lane_report(sizings, threshold, scenario), args)
    else:
        _print(turn_lane_report([size_turn_lane(_approach(args), threshold)], threshold), args)


def _approach(args: Namespace) -> Approach:
    from sumo_queue.studies.turn_lane import Approach

    if missing := [name for name in _FLOWS if getattr(args, name) is None]:
        raise InputError(f"Name a scenario, or give {_flags(missing)} in vehicles an hour.")
    flows: dict[str, Any] = {name: getattr(args, name) / 3600 for name in _FLOWS}
    return Approach(**flows, **given(args, "spacing"), metres=args.length, signalised=bool(args.signal))


def _flags(names: Iterable[str]) -> str:
    return ", ".join(map(flag, names))


def _example_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", choices=NAMES, metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder for its files")


def _example(args: Namespace) -> None:
    main = write_example(args.name, args.folder)
    if args.name == "utdf":
        command = f"convert {_quoted(main)} -o scenario"
    elif main.suffix == ".csv":
        command = f"demand -n {_quoted(args.folder / f'{args.name}.net.xml')} {_quoted(main)} -o scenario"
    else:
        command = f"optimize {_quoted(main)} -o out"
    say(f"Wrote the {args.name} example to {args.folder}. Try:", f"  sumo-queue {command}")


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)


COMMANDS = {
    "optimize": Command(
        "find better signal timings, and test them against the present ones",
        add_scenario,
        _optimize,
        OptimizeOptions,
    ),
    "evaluate": Command(
        "test plan files against the present timing", _evaluate_arguments, _evaluate, EvaluateOptions
    ),
    "compare": Command(
        "compare scenarios, such as build and no-build", _compare_arguments, _compare, CompareOptions
    ),
    "experiment": Command(
        "compare methods of search under one budget", _experiment_arguments, _experiment, ExperimentOptions
    ),
    "check": Command("check that a plan keeps every clearance", _check_arguments, _check, People),
    "inspect": Command(
        "show a scenario's queues, corridors and signals", _inspect_arguments, _inspect, InspectOptions
    ),
    "calibrate": Command(
        "fit the model to SUMO, or SUMO to the street", add_scenario, _calibrate, CalibrateOptions
    ),
    "predict": Command(
        "predict where and when queues spill back", _predict_arguments, _predict, PredictOptions
    ),
    "demand": Command("make a scenario from turning counts", _demand_arguments, _demand, DemandOptions),
    "convert": Command(
        "make a scenario from a Synchro (UTDF) model, or signal programs from a timing sheet",
        _convert_arguments,
        _convert,
        ConvertOptions,
    ),
    "turn-lane": Command("find how long a turn lane has to be", _turn_lane_arguments, _turn_lane, OneRun),
    "example": Command("write an example scenario to try", _example_arguments, _example),
}
