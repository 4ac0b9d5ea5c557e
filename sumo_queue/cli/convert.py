"""`sumo-queue convert`"""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from sumo_queue.cli import options
from sumo_queue.cli.terminal import say, say_written, warn

#: The most changes and impossible volumes that are printed. The report has them all.
_SHOWN = 12


def add_parser(subparsers: Any) -> None:
    summary = "make a scenario from a Synchro (UTDF) model, or signal programs from a timing sheet"
    add = options.add_command(subparsers, "convert", summary).add_argument
    text = "a UTDF file, or a timing sheet; with none, a sheet to fill in is written"
    add("source", nargs="?", type=Path, metavar="FILE", help=text)
    text = "your road network; a timing sheet needs one"
    add("-n", "--net-file", dest="net", type=Path, metavar="FILE", help=text)
    files: dict[str, Any] = {"action": "extend", "type": options.comma_list, "metavar": "FILES"}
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


def run(args: Namespace) -> None:
    from sumo_queue.report.conversion import finding, note_table, volume_table
    from sumo_queue.report.convert import convert
    from sumo_queue.simulation.store import RESULT_FILES

    result = convert(args.source, **options.given(args, "net", "output", "additional", "mapping", "unlock"))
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
