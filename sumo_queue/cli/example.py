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
