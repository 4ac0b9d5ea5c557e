"""`sumo-queue turn-lane`"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import print_table, say, show_progress
from sumo_queue.errors import InputError

if TYPE_CHECKING:
    from sumo_queue.studies.turn_lane import Approach

FLOWS = ("turning", "through", "turning_capacity", "through_capacity")
GEOMETRY = ("length", "spacing", "signal")


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "turn-lane", "find how long a turn lane has to be")
    options.add_scenario(parser)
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
    options.add_execution(parser, parallel=False)


def run(args: Namespace) -> None:
    from sumo_queue.report.text import plural
    from sumo_queue.report.turn_lane import sizing_record, sizing_table, threshold_text, trust, verdict
    from sumo_queue.studies.turn_lane import Threshold, size_pockets, size_turn_lane

    if args.risk is not None and args.queue is None:
        raise InputError("--risk is the risk of exceeding --queue. Give --queue too.")
    limits = options.given(args, "queue", "risk")
    threshold = Threshold(args.blockage, **limits) if limits else Threshold(**options.given(args, "blockage"))
    if options.has_scenario(args):
        if typed := list(options.given(args, *FLOWS, *GEOMETRY)):
            raise InputError(
                f"A scenario has its own flows and lanes. Leave out {_flags(typed)}, or the scenario."
            )
        scenario = options.load_scenario(args)
        with show_progress() as progress:
            sizings = size_pockets(
                scenario, threshold, progress=progress, **options.given(args, "seed", "sumo")
            )
        short = sum(not threshold.met_by(sizing.today) for sizing in sizings)
        lines = [
            f"{scenario.name} has {plural(len(sizings), 'turn pocket')} in use; {short} over the threshold."
        ]
        lines += [f"{sizing.approach.name}: {verdict(sizing)}" for sizing in sizings]
    else:
        sizings = [size_turn_lane(_approach(args), threshold)]
        lines = [verdict(sizings[0])]
    if args.json:
        from sumo_queue.report.files.records import to_json

        print(to_json(sizing_record(sizings, threshold)), end="")
    elif sizings:
        say(*lines, threshold_text(threshold), "")
        print_table(sizing_table(sizings))
        say("", *trust(sizings))
    else:
        say("The scenario has no turn pocket in use: no turn-only lane that opens from the one beside it.")
        say(f"To size a new one, give {_flags(FLOWS)} instead.")


def _approach(args: Namespace) -> Approach:
    from sumo_queue.studies.turn_lane import Approach

    if missing := [name for name in FLOWS if getattr(args, name) is None]:
        raise InputError(f"Name a scenario, or give {_flags(missing)} in vehicles an hour.")
    flows: dict[str, Any] = {name: getattr(args, name) / 3600 for name in FLOWS}
    return Approach(
        **flows, **options.given(args, "spacing"), metres=args.length, signalised=bool(args.signal)
    )


def _flags(names: Iterable[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)
