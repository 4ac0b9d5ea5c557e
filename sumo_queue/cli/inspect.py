"""`sumo-queue inspect`"""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import print_table, say, warn
from sumo_queue.report.text import plural


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "inspect", "show a scenario's queues, corridors and signals")
    options.add_scenario(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    options.add_signals(parser)
    options.add_queues(parser)
    options.add_execution(parser, parallel=False)


def run(args: Namespace) -> None:
    scenario = options.load_scenario(args)
    from sumo_queue.report.files.records import to_json
    from sumo_queue.report.inspection import corridor_table, inspection_record, lane_table, signal_table
    from sumo_queue.studies.inspect import inspect

    record = inspection_record(
        inspect(scenario, **options.given(args, *options.SIGNALS, *options.QUEUES, "seed", "sumo"))
    )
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
