"""Tables whose times run down the page: wide ones with a column for each movement, and long ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.accounts import Account
from sumo_queue.sheets.counts.header import Header, find_headers, has_figures
from sumo_queue.sheets.counts.records import Floats
from sumo_queue.sheets.counts.roles import find_roles, is_count, role_of
from sumo_queue.sheets.counts.rows import RowReader
from sumo_queue.sheets.counts.tables import Column, Row, Table
from sumo_queue.sheets.counts.titles import Title, is_title, read_title
from sumo_queue.sheets.counts.words import NOTHING, Label, joined, read_label
from sumo_queue.sheets.table import Sheet

#: The rows from which the columns' roles are judged.
_SAMPLE = 2000


def fits(sheet: Sheet) -> bool:
    return any(find_headers(sheet))


def tables(sheet: Sheet, title: Title) -> list[Table]:
    headers = list(find_headers(sheet))
    stops = [header.rows[0] for header in headers[1:]] + [len(sheet.rows)]
    every: list[Table] = []
    start, tab = 0, title.of_tab()
    for header, stop in zip(headers, stops, strict=False):
        if lines := [row for row in sheet.rows[start : header.rows[0]] if any(row)]:
            title = read_title(lines, title.carried_on(tab) if every else title)
        body = range(header.rows[-1] + 1, stop)
        found = [_table(header, part, body, title) for part in _side_by_side(header, body)]
        found = [table for table in found if table.rows and table.columns]
        every += found
        last = max((table.rows[-1] for table in found), key=lambda r: r.position, default=None)
        start, title = (last.position + 1, last.title) if last else (header.rows[0], title)
    return every


def _side_by_side(header: Header, body: range) -> Iterator[range]:
    """The columns of each table under the header. A second column of times starts a second table."""
    width = max(len(header.sheet.rows[k]) for k in (*header.rows, *body))
    starts = [
        c
        for c in range(header.first + 1, width)
        if any(role_of(text) == "begin" for _, text in header.texts(c)[:1])
        and any(role_of(text) == "begin" for left in range(c) for _, text in header.texts(left)[:1])
    ]
    return (range(a, b) for a, b in pairwise([0, *starts, width]))


def _table(header: Header, part: range, body: range, title: Title) -> Table:
    sheet = header.sheet
    lines = [k for k in body[:_SAMPLE] if has_figures(sheet.rows[k]) and not _is_note(sheet.rows[k])]
    cells = {c: [text for k in lines if (text := sheet.cell(k, c))] for c in part}
    names = {c: [text for _, text in header.texts(c)] for c in part}
    roles = find_roles(names, cells)
    free = [c for c in part if c not in roles.values()]
    labels = dict(zip(free, header.labels(free), strict=True))
    columns = []
    for c in free:
        heading_row, heading = next(iter(header.texts(c)), (header.rows[-1], ""))
        figures = sum(spelling.figure(text) is not None for text in cells[c])
        texts = sum(not spelling.is_empty(text) for text in cells[c]) - figures
        label = labels[c]
        if heading.lower() == "n" and "turn" in roles:
            label = NOTHING
        elif role_of(heading) and not (label.has_place and role_of(heading) in ("end", "period")):
            label = label._replace(account=Account.LABEL)
        elif c < header.first or (label == NOTHING and not is_count(heading)):
            label = joined(_own_label(heading), label)
        if figures > texts or (heading and (label.turn or (is_count(heading) and c >= header.first))):
            columns.append(Column(c, label, heading, heading_row))
    notes = [c for c in free if all(column.position != c for column in columns)]
    headings = {role: " ".join(names[c][::-1]) for role, c in roles.items()}
    rows = RowReader(sheet, roles, headings, columns, notes, title).read(body)
    _check_width(header, rows)
    labelled = {(row.position, c) for row in rows for c in (*roles.values(), *notes)}
    return Table(sheet, columns, rows, _values(sheet, rows, columns), labels=labelled)


def _own_label(heading: str) -> Label:
    label = read_label(heading)
    return (
        label if label != NOTHING or is_count(heading) else label._replace(unknown=heading or "(no heading)")
    )


def _is_note(cells: Sequence[str]) -> bool:
    return is_title(cells) and sum(spelling.figure(text) is not None for text in cells) <= 2


def _check_width(header: Header, rows: Sequence[Row]) -> None:
    sheet = header.sheet
    for row in rows:
        cells = sheet.rows[row.position]
        if not sheet.tab and row.time is not None and has_figures(cells[header.width :]):
            raise InputError(
                f"{sheet.where(row.position)} has {len(cells)} cells under a header of {header.width}, so "
                "its counts may be in the wrong columns. Is there a separator inside a number or a name?"
            )


def _values(sheet: Sheet, rows: Sequence[Row], columns: Sequence[Column]) -> Floats:
    texts = [[sheet.cell(row.position, column.position) for column in columns] for row in rows]
    counted = [column.label.account is Account.VEHICLES and not column.label.unknown for column in columns]
    decimal = spelling.decimal_marks(
        text
        for row, line in zip(rows, texts, strict=True)
        for text, is_counted in zip(line, counted, strict=True)
        if is_counted and not row.is_total
    )
    values = np.full((len(rows), len(columns)), np.nan)
    for r, (row, line) in enumerate(zip(rows, texts, strict=True)):
        is_share = row.label.account is Account.SHARE
        for c, text in enumerate(line):
            value = spelling.figure(text, ".," if is_share or (not counted[c] and "%" in text) else decimal)
            if value is not None:
                values[r, c] = value
            if counted[c] and not row.is_total and row.label.account is Account.VEHICLES:
                try:
                    spelling.vehicles(text, decimal)
                except ValueError as error:
                    name = columns[c].heading
                    where = sheet.where(row.position, columns[c].position)
                    raise InputError(f"{where}: the {name} '{text}' {error}.") from None
    return values
