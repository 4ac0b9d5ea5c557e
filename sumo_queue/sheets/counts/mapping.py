"""The user's own word on what a name in a sheet means: a place in the network, or another heading."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.words import movement
from sumo_queue.sheets.table import read_sheets

COLUMNS = ("junction", "movement", "network")


@dataclass(frozen=True)
class Mapped:
    """One row of a mapping."""

    junction: str
    #: Empty for the junction itself, NB for an approach, NBL for a movement, or else a part of the sheet.
    movement: str
    #: Junctions' or a signal's id, the approach's edge, the movement's exit, or the words to read in that
    #: part of the sheet. Empty to leave it out.
    ids: tuple[str, ...]
    where: str = ""

    @property
    def is_of_sheet(self) -> bool:
        """Whether it names a heading, a tab, a row, a column or a cell."""
        return bool(self.movement) and not re.fullmatch(r"([NSEW]B|[NS][EW])([ULTR]|[LR]2)?", self.movement)


def read_mapping(path: Path) -> tuple[Mapped, ...]:
    def is_header(row: Sequence[str]) -> bool:
        return set(COLUMNS) <= {cell.lower() for cell in row}

    sheets = [sheet for sheet in read_sheets(path) if any(map(is_header, sheet.rows))]
    if not sheets:
        raise InputError(f"{path} is not a mapping: it has no header with {', '.join(COLUMNS)}.")
    sheet, entries = sheets[0], dict[tuple[str, str], Mapped]()
    first = next(k for k, row in enumerate(sheet.rows) if is_header(row))
    places = [[cell.lower() for cell in sheet.rows[first]].index(name) for name in COLUMNS]
    for k, row in enumerate(sheet.rows[first + 1 :], first + 1):
        junction, name, ids = (sheet.cell(k, place) for place in places)
        if not (junction or name or ids) or is_header(row):
            continue
        if not ids:
            raise InputError(f"{sheet.where(k)} names nothing in the network. To leave it out, write none.")
        meaning = () if ids.lower() == "none" else tuple(ids.split())
        entry = Mapped(junction, "".join(movement(name) or name), meaning, sheet.where(k))
        if entries.setdefault((junction, entry.movement), entry).ids != entry.ids:
            raise InputError(f"{entry.where} contradicts {entries[junction, entry.movement].where}.")
    return tuple(entries.values())


def mapping_text(entries: Iterable[Mapped]) -> str:
    """A file that `read_mapping` reads."""
    text = io.StringIO()
    rows = [(entry.junction, entry.movement, " ".join(entry.ids) or "none") for entry in entries]
    csv.writer(text, lineterminator="\n").writerows([COLUMNS, *rows])
    return text.getvalue()


def advice(name: str, meaning: str) -> str:
    """The end of a refusal: the mapping that reads a part of the sheet as `meaning`."""
    action = "To leave it out, give" if meaning == "none" else "If this is right, give"
    lines = mapping_text([Mapped("", name, (meaning,))]).rstrip()
    return f"{action} these lines as a CSV file with --mapping.\n{lines}"
