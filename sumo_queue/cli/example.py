"""`sumo-queue example`"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import say
from sumo_queue.examples import NAMES, write_example


def add_parser(subparsers: Any) -> None:
    parser = options.add_command(subparsers, "example", "write an example scenario to try")
    parser.add_argument("name", choices=NAMES, metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder for its files")


def run(args: Namespace) -> None:
    config = str(write_example(args.name, args.folder))
    quoted = f'"{config}"' if " " in config else config
    say(f"Wrote the {args.name} example to {args.folder}. Try:", f"  sumo-queue optimize {quoted} -o out")
