"""Each command's arguments, and the library call that it makes.

A command imports the library only when it runs, so that `--help` answers at once.
"""

from __future__ import annotations

import runpy
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.cli.flags import (
    add_scenario,
    flag,
    given,
    has_scenario,
    is_config,
    load_scenario,
    running,
)
from sumo_queue.cli.terminal import print_table, say, say_written, show_progress, warn
from sumo_queue.errors import InputError
from sumo_queue.examples import NAMES, write_example
from sumo_queue.report.text import plural
from sumo_queue.studies.options import (
    CalibrateOptions,
    EvaluateOptions,
    ExperimentOptions,
    InspectOptions,
    OneRun,
    OptimizeOptions,
    Options,
    PredictOptions,
    comma_list,
)

if TYPE_CHECKING:
    from sumo_queue.scenario import Scenario
    from sumo_queue.studies.evaluate import Evaluation
    from sumo_queue.studies.optimize import Optimization
    from sumo_queue.studies.turn_lane import Approach

#: The most changes and impossible volumes that `convert` prints. The report has them all.
_SHOWN = 12
_FLOWS = ("turning", "through", "turning_capacity", "through_capacity")
_GEOMETRY = ("length", "spacing", "signal")


@dataclass(frozen=True)
class Command:
    summary: str
    #: Adds the arguments that are not among its study's `options`.
    add_arguments: Callable[[ArgumentParser], None]
    run: Callable[[Namespace], None]
    options: type[Options] = Options


def _optimize(args: Namespace) -> None:
    scenario = load_scenario(args)
    from sumo_queue.studies.optimize import optimize

    with running(args, OptimizeOptions) as keywords:
        result = optimize(scenario, **keywords)
        from sumo_queue.report.results import write_results

        written = write_results(result, args.output)
    print_study(result, written)


def print_study(result: Optimization | Evaluation, written: Sequence[Path]) -> None:
    """The warnings, the opening sentences and one table. The scenario's warnings were shown as it loaded."""
    from sumo_queue.report.evidence import brief_table
    from sumo_queue.report.findings import study_finding
    from sumo_queue.report.periods import periods_table
    from sumo_queue.report.study import Study
    from sumo_queue.studies.evaluate import Evaluation

    finding = study_finding(Study.of(result))
    shown = set(result.scenario.warnings)
    if sys.stdout.isatty():
        # Both streams go to one screen, where a warning that is in the opening would stand twice.
        shown.update(finding.notes)
    for warning in dict.fromkeys(result.warnings):
        if warning not in shown:
            warn(warning)
    say(finding.sentence, *finding.notes, "")
    table = result.comparison and brief_table(result.comparison)
    if not isinstance(result, Evaluation) and len(result.periods) > 1:
        table = periods_table(result)
    if table:
        print_table(table)
        say("")
    if not isinstance(result, Evaluation):
        say(result.spending)
    say_written(written)


def _evaluate_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    text = "an additional file of signal programs"
    parser.add_argument("plans", nargs="*", default=[], type=Path, metavar="PLAN", help=text)


def _evaluate(args: Namespace) -> None:
    if args.net and args.scenario and not is_config(args.scenario):
        # With -n there need be no SCENARIO, and then the first file is a plan.
        args.scenario, args.plans = None, [args.scenario, *args.plans]
    scenario = load_scenario(args)
    from sumo_queue.studies.evaluate import evaluate

    with running(args, EvaluateOptions) as keywords:
        result = evaluate(scenario, args.plans, **keywords)
        from sumo_queue.report.results import write_results

        written = write_results(result, args.output)
    print_study(result, written)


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
    configs = [args.scenario, *args.others]
    scenarios = [load_scenario(Namespace(**{**vars(args), "scenario": path})) for path in configs]
    methods = [_function(name) if ".py:" in name else name for name in args.methods]
    from sumo_queue.report.experiment import experiment_sentences, methods_table
    from sumo_queue.report.results import write_results
    from sumo_queue.studies.experiment import experiment

    with running(args, ExperimentOptions) as keywords:
        result = experiment(scenarios, methods, **keywords)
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


def _check_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    text = "an additional file of signal programs (default: the present timing)"
    parser.add_argument("plan", nargs="?", type=Path, metavar="PLAN", help=text)


def _check(args: Namespace) -> None:
    if args.net and args.scenario and not args.plan and not is_config(args.scenario):
        args.scenario, args.plan = None, args.scenario
    scenario = load_scenario(args, needs_demand=False)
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


def _inspect_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")


def _inspect(args: Namespace) -> None:
    scenario = load_scenario(args)
    from sumo_queue.report.inspection import corridor_table, inspection_record, lane_table, signal_table
    from sumo_queue.report.results import to_json
    from sumo_queue.studies.inspect import inspect

    record = inspection_record(inspect(scenario, **given(args, *InspectOptions.keywords())))
    for warning in record["warnings"]:
        if warning not in scenario.warnings:
            warn(warning)
    if args.json:
        print(to_json(record), end="")
        return
    demand, corridors = record["demand"], corridor_table(record)
    say(
        f"{record['scenario']}: {plural(len(record['lanes']), 'lane')} in use, "
        f"{plural(len(corridors.rows), 'corridor')} and {plural(len(record['signals']), 'signal')}.",
        f"Demand: {demand['flow']:,.0f} veh/h from {demand['begin']:.10g} s to {demand['end']:.10g} s.",
        f"Vehicles are {record['vehicle_length']:.3g} m long and stop {record['min_gap']:.3g} m apart. "
        f"The saturation flow is {record['saturation_flow']:,.0f} veh/h.",
    )
    if any(signal["kind"] != "static" and signal["mean_cycle"] for signal in record["signals"]):
        say("At actuated and NEMA signals, service rates and loads come from estimated mean greens.")
    for table in (signal_table(record), lane_table(record), corridors):
        if table.rows:
            say("")
            print_table(table)


def _calibrate(args: Namespace) -> None:
    scenario = load_scenario(args)
    from sumo_queue.report.calibrate import (
        calibration_finding,
        drivers_table,
        field_sentences,
        parameter_table,
        routes_table,
    )
    from sumo_queue.report.results import write_results
    from sumo_queue.studies.calibrate import calibrate
    from sumo_queue.studies.field import FieldCalibration

    with running(args, CalibrateOptions) as keywords:
        result = calibrate(scenario, **keywords)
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


def _predict_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--plan", type=Path, metavar="PLAN", help="signal programs to use instead of the scenario's"
    )


def _predict(args: Namespace) -> None:
    scenario = load_scenario(args)
    from sumo_queue.report.predict import prediction_finding, ranking_table
    from sumo_queue.report.results import write_results
    from sumo_queue.studies.predict import predict

    with running(args, PredictOptions) as keywords:
        result = predict(scenario, args.plan, **keywords)
        written = write_results(result, args.output)
    for warning in result.warnings:
        warn(warning)
    finding = prediction_finding(result)
    say(finding.sentence, *finding.notes, "")
    print_table(ranking_table(result))
    say("")
    say_written(written)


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
    files: dict[str, Any] = {"action": "extend", "type": comma_list, "metavar": "FILES"}
    add("-a", "--additional-files", dest="additional", help="signal programs and so on", **files)
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder for the scenario and its report",
    )
    add = parser.add_argument_group("counts").add_argument
    add(
        "--mapping",
        type=Path,
        metavar="FILE",
        help="a CSV file that says which junction, edge or heading a name means",
    )
    add(
        "--date",
        action="append",
        metavar="DAYS",
        help="the day to use, as 2024-03-19, or days to average: a list, FIRST..LAST or weekdays",
    )
    add("-b", "--begin", metavar="TIME", help="leave out the counts before this time, such as 7:30")
    add("-e", "--end", metavar="TIME", help="leave out the counts from this time on")
    add(
        "--dead",
        choices=("keep", "fill"),
        help="keep a dead detector's counts (default), or fill in estimates",
    )
    add(
        "--classes",
        action="store_true",
        default=None,
        help="run the counted trucks, buses and pedestrians as such",
    )
    add = parser.add_argument_group("running SUMO").add_argument
    add("--simulate", action=BooleanOptionalAction, help="check the scenario in one SUMO run (default: yes)")
    add("--seed", type=int, metavar="N", help="the source of that run's seed (default 0)")


def _demand(args: Namespace) -> None:
    from sumo_queue.report.demand import TABLES, demand, demand_finding
    from sumo_queue.simulation import lock_folder
    from sumo_queue.simulation.store import RESULT_FILES

    with lock_folder(args.output), show_progress() as progress:
        settings = given(
            args, "additional", "mapping", "date", "begin", "end", "dead", "classes", "simulate", "seed"
        )
        result = demand(args.net, args.counts, output=args.output, progress=progress, **settings)
    for warning in result.warnings:
        warn(warning)
    finding = demand_finding(result)
    say(finding.sentence, *finding.notes, "")
    for table in (make(result) for make in TABLES):
        if table.rows:
            print_table(table)
            say("")
    say_written([args.output / name for name in RESULT_FILES if (args.output / name).exists()])


def _convert_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    text = "a UTDF file, or a timing sheet; with none, a sheet to fill in is written"
    add("source", nargs="?", type=Path, metavar="FILE", help=text)
    text = "your road network; a timing sheet needs one"
    add("-n", "--net-file", dest="net", type=Path, metavar="FILE", help=text)
    files: dict[str, Any] = {"action": "extend", "type": comma_list, "metavar": "FILES"}
    add(
        "-a",
        "--additional-files",
        dest="additional",
        help="for a sheet: the network's other programs",
        **files,
    )
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the new files")
    text = "a CSV file that says which junction or edge a name means"
    add("--mapping", type=Path, metavar="FILE", help=text)
    add("--unlock", action="store_true", default=None, help="let plans retime the model's locked controllers")


def _convert(args: Namespace) -> None:
    from sumo_queue.report.convert import convert, finding, note_table, volume_table
    from sumo_queue.simulation.store import RESULT_FILES

    result = convert(args.source, **given(args, "net", "output", "additional", "mapping", "unlock"))
    for warning in result.warnings:
        warn(warning)
    sentence, notes = finding(result)
    say(sentence, *notes, "")
    changes = [f"{junction}: {text}" for junction, _, text in note_table(result, changes=True).rows]
    volumes = ["{} {}, {} vehicles an hour: {}".format(*row) for row in volume_table(result).rows]
    for lines in filter(None, (changes, volumes)):
        more = [f"... and {len(lines) - _SHOWN:,} more, in report.html."] if lines[_SHOWN:] else []
        say(*lines[:_SHOWN], *more, "")
    names = dict.fromkeys([*result.files, *RESULT_FILES])
    say_written([args.output / name for name in names if (args.output / name).exists()])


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
    from sumo_queue.report.turn_lane import sizing_record, sizing_table, threshold_text, trust, verdict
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
        short = sum(not threshold.met_by(sizing.today) for sizing in sizings)
        lines = [
            f"{scenario.name} has {plural(len(sizings), 'turn pocket')} in use; {short} over the threshold."
        ]
        lines += [f"{sizing.approach.name}: {verdict(sizing)}" for sizing in sizings]
    else:
        sizings = [size_turn_lane(_approach(args), threshold)]
        lines = [verdict(sizings[0])]
    if args.json:
        from sumo_queue.report.results import to_json

        print(to_json(sizing_record(sizings, threshold)), end="")
    elif sizings:
        say(*lines, threshold_text(threshold), "")
        print_table(sizing_table(sizings))
        say("", *trust(sizings))
    else:
        say("The scenario has no turn pocket in use: no turn-only lane that opens from the one beside it.")
        say(f"To size a new one, give {_flags(_FLOWS)} instead.")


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
    "experiment": Command(
        "compare methods of search under one budget", _experiment_arguments, _experiment, ExperimentOptions
    ),
    "check": Command("check that a plan keeps every clearance", _check_arguments, _check),
    "inspect": Command(
        "show a scenario's queues, corridors and signals", _inspect_arguments, _inspect, InspectOptions
    ),
    "calibrate": Command(
        "fit the model to SUMO, or SUMO to the street", add_scenario, _calibrate, CalibrateOptions
    ),
    "predict": Command(
        "predict where and when queues spill back", _predict_arguments, _predict, PredictOptions
    ),
    "demand": Command("make a scenario from turning counts", _demand_arguments, _demand),
    "convert": Command(
        "make a scenario from a Synchro (UTDF) model, or signal programs from a timing sheet",
        _convert_arguments,
        _convert,
    ),
    "turn-lane": Command("find how long a turn lane has to be", _turn_lane_arguments, _turn_lane, OneRun),
    "example": Command("write an example scenario to try", _example_arguments, _example),
}
