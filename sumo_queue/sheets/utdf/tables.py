"""The sections of a UTDF file, as cells that are found by name and know where they stand."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sumo_queue.errors import InputError
from sumo_queue.sheets.cells import Sheet, number

SECTIONS = ("network", "nodes", "links", "lanes", "timeplans", "phases")
#: The one row of a node, or of the network, has no name of its own.
ONLY = ""

_ID = re.compile(r"[A-Za-z0-9]{1,20}")


@dataclass(frozen=True, eq=False)
class Table:
    """One node's rows of one section. Names are kept in lower case."""

    sheet: Sheet
    section: str
    node: str
    columns: Mapping[str, int]
    rows: dict[str, int] = field(default_factory=dict)

    def text(self, row: str, column: str = "data") -> str:
        """Empty if the file lacks the row or the column."""
        place = self.place(row, column)
        return self.sheet.cell(*place) if place else ""

    def number(self, row: str, column: str = "data", low: float = 0.0, high: float = 1e6) -> float | None:
        """A value that overrides one of Synchro's own starts with a star."""
        if not (text := self.text(row, column).removeprefix("*")):
            return None
        value = {"true": 1.0, "false": 0.0}.get(text.lower(), number(text))
        if value is None or not low <= value <= high:
            raise self.error(row, column, f"is '{text[:40]}', and must be a number from {low:g} to {high:g}")
        return value

    def needed(self, row: str, column: str = "data", low: float = 0.0, high: float = 1e6) -> float:
        if (value := self.number(row, column, low, high)) is None:
            raise self.error(row, column, "is missing")
        return value

    def whole(self, row: str, column: str = "data", low: int = 0, high: int = 9999) -> int | None:
        value = self.number(row, column, low, high)
        if value is not None and value % 1:
            raise self.error(row, column, f"is {value:g}, and must be a whole number")
        return None if value is None else int(value)

    def id(self, row: str, column: str = "data") -> str:
        """A node's INTID; empty for none."""
        found = node_id(self.text(row, column))
        if found and not _ID.fullmatch(found):
            raise self.error(row, column, f"is '{found[:40]}', which is not the id of a node")
        return "" if found == "0" else found

    def place(self, row: str, column: str = "data") -> tuple[int, int] | None:
        row, column = row.lower(), column.lower()
        return (self.rows[row], self.columns[column]) if row in self.rows and column in self.columns else None

    def error(self, row: str, column: str, problem: str) -> InputError:
        place = self.place(row, column)
        where = self.sheet.where(*place) if place else f"{self.sheet.path}, [{self.section.title()}]"
        name = " of ".join(part for part in (row, "" if column == "data" else column.upper()) if part)
        return InputError(f"{where}: {name}{f' at node {self.node}' if self.node else ''} {problem}.")


Tables = Mapping[str, Mapping[str, Table]]


def is_utdf(sheet: Sheet) -> bool:
    return any(section_of(row) in SECTIONS for row in sheet.rows)


def section_of(row: Sequence[str]) -> str | None:
    """The section that a row opens, in lower case."""
    opens = bool(row) and row[0].startswith("[") and row[0].endswith("]")
    return row[0][1:-1].strip().lower() if opens else None


def node_id(text: str) -> str:
    """A spreadsheet may have made 12 into 12.0."""
    return re.sub(r"[.,]0+$", "", text.removeprefix("*"))


def read_tables(sheet: Sheet) -> Tables:
    """By section and by node. A section that the file lacks is empty."""
    tables: dict[str, dict[str, Table]] = {section: {} for section in SECTIONS}
    for section, columns, k in _data_rows(sheet):
        if section not in SECTIONS:
            tables[section] = {}
            continue
        name = sheet.cell(k, columns["recordname"]).lower() if "recordname" in columns else ONLY
        node = node_id(sheet.cell(k, columns["intid"])) if "intid" in columns else ONLY
        if "intid" in columns and not _ID.fullmatch(node):
            raise InputError(f"{sheet.where(k)}: the INTID '{node[:40]}' is not the id of a node.")
        table = tables[section].setdefault(node, Table(sheet, section, node, columns))
        first = table.rows.setdefault(name, k)
        differs = any(sheet.cell(first, c) != sheet.cell(k, c) for c in columns.values())
        if differs or table.columns != columns:
            earlier = first if differs else min(table.rows.values())
            raise InputError(
                f"{sheet.where(k)} gives other values than row {earlier + 1} does, for the same node. A file "
                "holds one timing plan and one set of volumes."
            )
    return tables


def _data_rows(sheet: Sheet) -> Iterator[tuple[str, dict[str, int], int]]:
    section, columns = "", dict[str, int]()
    for k, row in enumerate(sheet.rows):
        if opened := section_of(row):
            section, columns = opened, {}
        elif not section or not any(row):
            continue
        elif row[0].lower() in ("recordname", "intid"):
            names = [cell.lower() for cell in row]
            if twice := next((name for name in names if name and names.count(name) > 1), None):
                raise InputError(f"{sheet.where(k)} has two columns named {twice.upper()}.")
            columns = {name: place for place, name in enumerate(names) if name}
            if section in SECTIONS[1:] and "intid" not in columns:
                raise InputError(f"{sheet.where(k)}: the header of [{section.title()}] has no INTID.")
        elif columns:
            if section in SECTIONS and any(row[max(columns.values()) + 1 :]):
                raise InputError(f"{sheet.where(k)} has more cells than the header of [{section.title()}].")
            yield section, columns, k
        elif section in SECTIONS and number(sheet.cell(k, 1)) is not None:
            raise InputError(f"{sheet.where(k)}: [{section.title()}] has no header with RECORDNAME or INTID.")
