"""The sections of a UTDF file, as cells that are found by name and know where they stand."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sumo_queue.errors import InputError
from sumo_queue.sheets.table import Doubts, Sheet, number
from sumo_queue.text import plural

SECTIONS = ("network", "nodes", "links", "lanes", "timeplans", "phases")
#: The one row of a node, or of the network, has no name of its own.
ONLY = ""

_ID = re.compile(r"[A-Za-z0-9]{1,20}")
#: What some rows are for, to be said where we do not use them.
_MEANINGS = {
    "peds": "pedestrian volumes",
    "pedcalls": "pedestrian calls",
    "bicycles": "bicycle volumes",
    "busstops": "buses that stop in the lane",
    "parkingmaneuvers": "parking manoeuvres",
    "midblock": "shares of traffic from mid-block",
    "grade": "grades",
    "add lanes": "lanes that a channelised turn adds",
    "switchphase": "detectors that switch phase",
    "detectdelay1": "detector delays",
    "detectextend1": "detector extensions",
    "timetoreduce": "gap reduction",
    "dualentry": "phases that start with the other ring's, uncalled",
}
#: The value with which a row says nothing, where that is not 0.
_USUAL = {"headwayfact": 1.0}
_RESULTS = (
    "actgreen",
    "satflow",
    "satflowperm",
    "satflowrtor",
    "lane group flow",
    "losttime",
    "traveltime",
    "time",
)
#: These follow from times that we do use, and the export keeps them in step.
_FOLLOWING = ("yield", "yield170", "localstart", "localyield", "localyield170", "mingap")


#: Without these the roads cannot be drawn, so a node cannot be left out for a bad cell in them.
_ROAD_SECTIONS = ("network", "nodes", "links")
_ROAD_ROWS = ("lanes", "shared", "up node", "dest node")


@dataclass(eq=False)
class Reading:
    """What the tables of one file have been asked for, and what they could not answer."""

    #: Each section and row or, for the nodes, column.
    used: set[tuple[str, str]] = field(default_factory=set)
    #: By node and message.
    bad: dict[str, dict[str, InputError]] = field(default_factory=dict)
    spoils_roads: bool = False

    def add(self, node: str, error: InputError) -> None:
        self.bad.setdefault(node, {})[str(error)] = error

    def refuse(self, *, skip_bad: bool) -> None:
        """Names every bad cell at once."""
        if not self.bad or (skip_bad and not self.spoils_roads):
            return
        try:
            with Doubts() as doubts:
                for error in (error for own in self.bad.values() for error in own.values()):
                    doubts.add(error)
        except InputError as refusal:
            if self.spoils_roads:
                raise
            advice = "Correct the file, or add --skip-bad to convert the other controllers."
            raise InputError(f"{refusal}\n{advice}") from None


@dataclass(frozen=True, eq=False)
class Table:
    """One node's rows of one section. Names are kept in lower case."""

    sheet: Sheet
    section: str
    node: str
    columns: Mapping[str, int]
    reading: Reading
    rows: dict[str, int] = field(default_factory=dict)

    @property
    def is_bad(self) -> bool:
        """Whether something of its node could not be read."""
        return self.node in self.reading.bad

    def text(self, row: str, column: str = "data") -> str:
        """Empty if the file lacks the row or the column."""
        self.reading.used.add((self.section, (row or column).lower()))
        place = self.place(row, column)
        return self.sheet.cell(*place) if place else ""

    def number(self, row: str, column: str = "data", low: float = 0.0, high: float = 1e6) -> float | None:
        """None for an empty cell, and for a bad one, which is noted. A star marks a user's override."""
        text, place = self.text(row, column).removeprefix("*"), self.place(row, column)
        if not (text and place):
            return None
        try:
            value = {"true": 1.0, "false": 0.0}.get(text.lower(), self.sheet.number(*place, text))
        except InputError as error:
            self._note(row, error)
            return None
        if value is None or not low <= value <= high:
            self.doubt(row, column, f"is '{text[:40]}', and must be a number from {low:g} to {high:g}")
            return None
        return value

    def needed(self, row: str, column: str = "data", low: float = 0.0, high: float = 1e6) -> float:
        """`low` stands in for a cell that is bad or missing, until the file is refused."""
        if not self.text(row, column).removeprefix("*"):
            self.doubt(row, column, "is missing")
        value = self.number(row, column, low, high)
        return low if value is None else value

    def whole(self, row: str, column: str = "data", low: int = 0, high: int = 9999) -> int | None:
        value = self.number(row, column, low, high)
        if value is not None and value % 1:
            self.doubt(row, column, f"is {value:g}, and must be a whole number")
        return None if value is None else int(value)

    def needed_whole(self, row: str, column: str = "data", low: int = 0, high: int = 9999) -> int:
        self.whole(row, column, low, high)
        return int(self.needed(row, column, low, high))

    def id(self, row: str, column: str = "data") -> str:
        """A node's INTID; empty for none."""
        found = node_id(self.text(row, column))
        if found and not _ID.fullmatch(found):
            self.doubt(row, column, f"is '{found[:40]}', which is not the id of a node")
            return ""
        return "" if found == "0" else found

    def doubt(self, row: str, column: str, problem: str) -> None:
        self._note(row, self.error(row, column, problem))

    def _note(self, row: str, error: InputError) -> None:
        self.reading.add(self.node, error)
        self.reading.spoils_roads |= self.section in _ROAD_SECTIONS or row.lower() in _ROAD_ROWS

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


def read_tables(sheet: Sheet, reading: Reading) -> Tables:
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
        table = tables[section].setdefault(node, Table(sheet, section, node, columns, reading))
        first = table.rows.setdefault(name, k)
        differs = any(sheet.cell(first, c) != sheet.cell(k, c) for c in columns.values())
        if differs or table.columns != columns:
            earlier = first if differs else min(table.rows.values())
            raise InputError(
                f"{sheet.where(k)} gives other values than row {earlier + 1} does, for the same node. A file "
                "holds one timing plan and one set of volumes."
            )
    return tables


def unused_rows(tables: Tables, reading: Reading) -> Iterator[str]:
    """A sentence for all that the file holds and that nothing has asked for."""
    for section in SECTIONS:
        nodes: dict[str, list[str]] = {}
        for table in tables[section].values():
            for name in _filled(table):
                if (section, name.lower()) not in reading.used and name.lower() not in _FOLLOWING:
                    nodes.setdefault(name, []).append(table.node)
        results, others = list[str](), list[str]()
        for name, own in nodes.items():
            if section != "network" and name.lower() in _MEANINGS:
                yield f"{name}, at {plural(len(own), 'node')}: {_MEANINGS[name.lower()]}."
            else:
                (results if name.lower() in _RESULTS else others).append(name)
        if results:
            yield f"Synchro's own results in [{section.title()}]: {', '.join(results)}."
        if others:
            yield f"In [{section.title()}]: {', '.join(others)}."
    for section in sorted(tables.keys() - set(SECTIONS)):
        yield f"The whole section [{section}]."


def _filled(table: Table) -> Iterator[str]:
    """As the file spells them, the rows that say something. A node's own row has its names above it."""
    sheet = table.sheet
    columns = {name: c for name, c in table.columns.items() if name not in ("recordname", "intid")}
    for name, row in table.rows.items():
        usual = _USUAL.get(name, 0.0)
        texts = {column: sheet.cell(row, c).removeprefix("*") for column, c in columns.items()}
        filled = [
            column
            for column, text in texts.items()
            if text and number(text) != usual and text.lower() != "false"
        ]
        if name == ONLY:
            yield from (column.title() for column in filled)
        elif filled:
            yield sheet.cell(row, table.columns["recordname"])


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
