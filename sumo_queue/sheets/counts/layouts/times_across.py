"""Tables whose times run across the page, with a row for each movement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.header import has_figures
from sumo_queue.sheets.counts.layouts import times_down
from sumo_queue.sheets.counts.roles import role_of
from sumo_queue.sheets.counts.tables import Table
from sumo_queue.sheets.counts.titles import Title, is_title, read_title
from sumo_queue.sheets.counts.words import read_label
from sumo_queue.sheets.table import Sheet


@dataclass(frozen=True, eq=False)
class _Turned(Sheet):
    """A sheet with its rows as columns, whose messages still name the cells that the user sees."""

    def where(self, row: int, column: int | None = None) -> str:
        return super().where(column or 0, row)


def fits(sheet: Sheet) -> bool:
    return bool(_tops(sheet))


def tables(sheet: Sheet, title: Title) -> list[Table]:
    """Each block is turned on its side, and read as a table whose times run down."""
    tops = _tops(sheet)
    every: list[Table] = []
    start, tab = 0, title.of_tab()
    for top, stop in zip(tops, [*tops[1:], len(sheet.rows)], strict=False):
        title = read_title(sheet.rows[start:top], title.carried_on(tab) if every else title)
        first = next(c for c, text in enumerate(sheet.rows[top]) if spelling.is_clock(text))
        body = [k for k in range(top + 1, stop) if has_figures(sheet.rows[k][first:])]
        body = [k for k in body if not is_title(sheet.rows[k][:1]) or len(body) == 1]
        found = times_down.tables(_turned(sheet, top, first, body), title)
        every += [replace(table, sheet=sheet, turned=True) for table in found]
        start = max(body, default=top) + 1
    return every


def _tops(sheet: Sheet) -> list[int]:
    lines = [k for k, row in enumerate(sheet.rows) if any(row)]
    return [k for k, below in pairwise(lines) if _is_top(sheet.rows[k], sheet.rows[below])]


def _is_top(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row is one of times, over a movement's numbers."""
    times = [c for c, text in enumerate(cells) if spelling.is_clock(text)]
    if len(times) < 2 or has_figures(cells):
        return False
    names = [read_label(text) for text in below[: times[0]]]
    return any(name.has_place for name in names) and has_figures(below[times[0] : times[-1] + 1])


def _turned(sheet: Sheet, top: int, first: int, body: Sequence[int]) -> Sheet:
    width = max(len(sheet.rows[k]) for k in (top, *body))
    rows = [[""] * (max(body, default=top) + 1) for _ in range(width)]
    for c in range(width):
        rows[c][top] = sheet.cell(top, c)
        role = role_of(rows[c][top]) if c < first else ""
        for k in body:
            text = sheet.cell(k, c)
            rows[c][k] = f"Intersection: {text}" if text and role in ("junction", "name") else text
    return _Turned(sheet.path, sheet.tab, rows)
