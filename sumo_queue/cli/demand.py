"""`sumo-queue demand`"""

from __future__ import annotations

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import print_table, say, say_written, show_progress, warn

SETTINGS = ("additional", "mapping", "date", "begin", "end", "dead", "classes", "simulate", "seed")


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "demand", "make a scenario from turning counts")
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
    files: dict[str, Any] = {"action": "extend", "type": options.comma_list, "metavar": "FILES"}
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


def run(args: Namespace) -> None:
    from sumo_queue.report.demand import demand
    from sumo_queue.report.demand_findings import demand_finding
    from sumo_queue.report.demand_tables import TABLES
    from sumo_queue.simulation import lock_folder
    from sumo_queue.simulation.store import RESULT_FILES

    with lock_folder(args.output), show_progress() as progress:
        settings = options.given(args, *SETTINGS)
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
