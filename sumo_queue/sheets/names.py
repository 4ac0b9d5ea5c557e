"""The table of `--names`: an id and a name in each row, for signals and for roads."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.scenario import Scenario
from sumo_queue.scenario.names import Names
from sumo_queue.sheets.cells import Sheet, read_sheets
from sumo_queue.writing import StrPath

SIGNAL = "signal"
ROAD = "road"
#: The words that say what an id belongs to, as a column's heading or in the column `kind`.
_KINDS = {
    **dict.fromkeys(("signal", "junction", "intersection", "tl", "tls"), SIGNAL),
    **dict.fromkeys(("road", "edge", "street"), ROAD),
    **dict.fromkeys(("id", ""), ""),
}
_LAYOUT = "Each row needs the id of a signal or an edge and then its name, under the heading id,name."


@dataclass(frozen=True)
class _Entry:
    where: str
    id: str
    name: str
    #: SIGNAL, ROAD, or empty if the scenario has to tell.
    kind: str = ""


def read_names(source: StrPath | Mapping[str, str], scenario: Scenario) -> Names:
    """From a CSV file or a workbook, or from a mapping of ids to names. Every id must be the scenario's."""
    ids = {
        SIGNAL: set(scenario.control),
        ROAD: {lane.edge for lane in scenario.roads.lanes.values() if not lane.internal},
    }
    found: dict[str, dict[str, str]] = {SIGNAL: {}, ROAD: {}}
    for entry in _entries(source):
        earlier = found[_kind_of(entry, ids)].setdefault(entry.id, entry.name)
        if earlier != entry.name:
            raise InputError(f"{entry.where}: '{entry.id}' already has the name '{earlier}'.")
    return Names(found[SIGNAL], found[ROAD])


def _kind_of(entry: _Entry, ids: Mapping[str, set[str]]) -> str:
    possible = [entry.kind] if entry.kind else list(ids)
    kinds = [kind for kind in possible if entry.id in ids[kind]]
    if len(kinds) > 1:
        raise InputError(
            f"{entry.where}: '{entry.id}' is the id of both a signal and an edge. "
            "Give the names as a table with the columns id, name and kind, which says signal or road."
        )
    if not kinds:
        near = difflib.get_close_matches(entry.id, sorted(set().union(*(ids[kind] for kind in possible))))
        hint = f"Did you mean {' or '.join(map(repr, near))}?" if near else "`inspect` lists the ids."
        raise InputError(f"{entry.where}: the scenario has no {' or '.join(possible)} '{entry.id}'. {hint}")
    return kinds[0]


def _entries(source: object) -> list[_Entry]:
    if isinstance(source, Mapping):
        if not all(isinstance(text, str) and text.strip() for pair in source.items() for text in pair):
            raise InputError("In names, every id and every name must be text.")
        return [_Entry("In names", id, name) for id, name in source.items()]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"names takes a file, or a mapping of ids to names, not {type(source).__name__}.")
    entries = [entry for sheet in read_sheets(Path(source)) for entry in _rows(sheet)]
    if not entries:
        raise InputError(f"{source} holds no names. {_LAYOUT}")
    return entries


def _rows(sheet: Sheet) -> Iterator[_Entry]:
    """A row whose name is left empty names nothing, so that a list of all ids can be filled in by part."""
    rows = [(sheet.where(number), row) for number, row in enumerate(sheet.rows) if any(row)]
    # A line with one cell above the table is a title or a comment.
    rows = list(dropwhile(lambda pair: not any(pair[1][1:]), rows))
    header = [_heading(cell) for cell in rows[0][1]] if rows else []
    if "name" in header and any(heading and heading in _KINDS for heading in header):
        rows = rows[1:]
    else:
        header = ["id", "name"]
    for where, row in rows:
        if any(row[len(header) :]):
            raise InputError(f"{where} has too many cells. {_LAYOUT} Put a name with a comma in quotes.")
        cells = dict(zip(header, row, strict=False))
        given = [(heading, id) for heading, id in cells.items() if heading and heading in _KINDS and id]
        if len(given) != 1:
            raise InputError(f"{where} has {'more than one' if given else 'no'} id. {_LAYOUT}")
        ((heading, id),) = given
        kind = cells.get("kind") or cells.get("type") or heading
        if kind.lower() not in _KINDS:
            raise InputError(f"{where}: the kind is '{kind}', and must be signal or road.")
        if name := cells.get("name"):
            yield _Entry(where, id, name, _KINDS[kind.lower()])


def _heading(cell: str) -> str:
    """As in "street name", which is the name, or "edge_id", which is an edge."""
    words = re.findall("[a-z]+", cell.lower())
    if {"name", "label"} & set(words):
        return "name"
    return " ".join(word for word in words if word not in ("sumo", "id")) or ("id" if words else "")
