"""The user's own word on which junction or edge a name in the counts means."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.sheets.cells import read_sheets
from sumo_queue.sheets.counts.header import movement

COLUMNS = ("junction", "movement", "network")


@dataclass(frozen=True)
class Mapped:
    """One row of a mapping."""

    junction: str
    #: Empty for the junction itself, NB for an approach, or NBL for a movement.
    movement: str
    #: Junctions' or a signal's id, the approach's edge, or the movement's exit. Empty to leave it out.
    ids: tuple[str, ...]
    where: str = ""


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
        junction, name, ids = (row[place] if place < len(row) else "" for place in places)
        if not (junction or name or ids):
            continue
        if (found := movement(name) if name else ("", "")) is None:
            raise InputError(
                f"{sheet.where(k)}: '{name}' is not an approach such as NB, or a movement such as NBL."
            )
        if not ids:
            raise InputError(f"{sheet.where(k)} names nothing in the network. To leave it out, write none.")
        entry = Mapped(
            junction, "".join(found), () if ids.lower() == "none" else tuple(ids.split()), sheet.where(k)
        )
        if entries.setdefault((junction, entry.movement), entry).ids != entry.ids:
            raise InputError(f"{entry.where} contradicts {entries[junction, entry.movement].where}.")
    return tuple(entries.values())


def mapping_text(entries: Iterable[Mapped]) -> str:
    """A file that `read_mapping` reads."""
    text = io.StringIO()
    rows = [(entry.junction, entry.movement, " ".join(entry.ids) or "none") for entry in entries]
    csv.writer(text, lineterminator="\n").writerows([COLUMNS, *rows])
    return text.getvalue()
