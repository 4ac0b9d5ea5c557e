"""A table as every layout gives it: named rows, named columns, and the numbers where they meet."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.accounts import Account
from sumo_queue.sheets.counts.mapping import advice
from sumo_queue.sheets.counts.records import Floats, Movement
from sumo_queue.sheets.counts.titles import Title
from sumo_queue.sheets.counts.words import Label
from sumo_queue.sheets.table import Sheet
from sumo_queue.sheets.workbooks import cell_name


@dataclass(eq=False, slots=True)
class Column:
    position: int
    label: Label
    #: The lowest heading's text and row.
    heading: str
    heading_row: int
    is_total: bool = False


@dataclass(eq=False, slots=True)
class Row:
    position: int
    label: Label
    title: Title
    #: Seconds from midnight. A sheet may give only one of the two, and a total neither.
    begin: float | None = None
    end: float | None = None
    is_total: bool = False

    @property
    def time(self) -> float | None:
        return self.end if self.begin is None else self.begin


@dataclass(eq=False)
class Table:
    """Each row is one interval. A sheet whose times run across is `turned` to make it so."""

    sheet: Sheet
    columns: list[Column]
    rows: list[Row]
    #: (row, column), with NaN where a cell holds no number.
    values: Floats
    turned: bool = False
    blank_is_zero: bool = False
    #: The cells that hold the rows' times and ids.
    labels: set[tuple[int, int]] = field(default_factory=set)

    def place(self, row: int, column: int) -> tuple[int, int]:
        """The row and column in the sheet."""
        return (column, row) if self.turned else (row, column)

    def where(self, row: int, column: int) -> str:
        return self.sheet.where(*self.place(row, column))

    @cached_property
    def is_blank(self) -> bool:
        return not (self.values > 0).any()

    @cached_property
    def is_untimed(self) -> bool:
        return all(row.time is None for row in self.rows)

    def name(self) -> str:
        """As a mapping names it. So do the methods below."""
        lines = self.columns if self.turned else self.rows
        return part_name(self.sheet, f"rows {lines[0].position + 1}-{lines[-1].position + 1}")

    def row_name(self, row: Row) -> str:
        return line_name(self.sheet, row.position, is_row=not self.turned)

    def column_name(self, column: Column) -> str:
        return line_name(self.sheet, column.position, is_row=self.turned)

    def heading_name(self, column: Column) -> str:
        name = cell_name(*self.place(column.heading_row, column.position))
        return part_name(self.sheet, f"cell {name}")


@dataclass(eq=False, slots=True)
class Entry:
    """One cell of a table. It is NaN where a count is missing."""

    table: Table
    row: Row
    column: Column
    value: float
    label: Label
    account: Account
    #: False for a zero that the sheet leaves blank.
    is_written: bool = True

    @property
    def where(self) -> str:
        return self.table.where(self.row.position, self.column.position)

    @property
    def movement(self) -> Movement:
        label = self.label
        return Movement(label.junction, label.approach, label.turn, label.by_edges)

    @property
    def span(self) -> tuple[float, float]:
        return self.row.begin or 0.0, self.row.end or 0.0


def line_name(sheet: Sheet, position: int, *, is_row: bool) -> str:
    line = f"row {position + 1}" if is_row else f"column {cell_name(0, position)[:-1]}"
    return part_name(sheet, line)


def part_name(sheet: Sheet, part: str) -> str:
    return f"{part} of {sheet.tab or sheet.path.name}"


def doubt(where: str, problem: str, name: str, meaning: str = "none") -> InputError:
    """A refusal that ends with a mapping which would settle it."""
    return InputError(f"{where}: {problem}\n{advice(name, meaning)}")
