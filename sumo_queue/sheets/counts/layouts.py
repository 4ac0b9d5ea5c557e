"""The layouts of count files. Each gives tables, and only says which cells are numbers of what.

The checks of totals and classes are the same for all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.scenario.xml import Element, Reader
from sumo_queue.sheets.counts.header import Header, find_headers
from sumo_queue.sheets.counts.records import Account, Floats
from sumo_queue.sheets.counts.rows import RowReader, find_flags, find_roles
from sumo_queue.sheets.counts.tables import TRAFFIC, Column, Grid, Row, Table, figure, has_figures
from sumo_queue.sheets.counts.titles import Title, is_title, read_title
from sumo_queue.sheets.counts.words import NOTHING, SKIPPED, Label, is_count, joined, read_label, role_of
from sumo_queue.sheets.table import Doubts, decimal_marks, is_empty, is_error
from sumo_queue.sheets.times import is_clock

#: The rows from which the columns' roles are judged.
_SAMPLE = 2000


def times_down(sheet: Grid, title: Title, doubts: Doubts) -> list[Table]:
    """Wide tables, with a column for each movement, and long ones. `title` is what the tab's name says."""
    headers = list(find_headers(sheet))
    stops = [header.rows[0] for header in headers[1:]] + [len(sheet.rows)]
    every: list[Table] = []
    start, tab = 0, title.of_tab()
    for header, stop in zip(headers, stops, strict=False):
        above, body = range(start, header.rows[0]), range(header.rows[-1] + 1, stop)
        parts = _side_by_side(header, body)
        found: list[Table] = []
        if parts[1:]:
            # Whichever table the junction's name or the date stands over, it is that of all.
            whole = read_title([sheet.rows[k] for k in above], title).label
            title = replace(title, label=title.label._replace(junction=whole.junction, days=whole.days))
        for part in parts:
            block = _block(sheet, range(start, stop), part) if parts[1:] else sheet
            own = next(find_headers(block), None) if parts[1:] else header
            if own is None:
                continue
            if lines := [row for row in block.rows[start : own.rows[0]] if any(row)]:
                title = read_title(lines, title.carried_on(tab) if every or found else title)
            table = _table(own, range(own.rows[-1] + 1, stop), title, doubts)
            if table.rows and table.columns:
                found.append(replace(table, sheet=sheet))
        every += found
        last = max((table.rows[-1] for table in found), key=lambda row: row.position, default=None)
        start, title = (last.position + 1, last.title) if last else (header.rows[0], title)
    return every


def times_across(sheet: Grid, title: Title, doubts: Doubts) -> list[Table]:
    """Tables with a row for each movement. Each is turned on its side, so that its times run down."""
    lines = [k for k, row in enumerate(sheet.rows) if any(row)]
    tops = [k for k, below in pairwise(lines) if _is_row_of_times(sheet.rows[k], sheet.rows[below])]
    every: list[Table] = []
    start, tab = 0, title.of_tab()
    for top, stop in zip(tops, [*tops[1:], len(sheet.rows)], strict=False):
        title = read_title(sheet.rows[start:top], title.carried_on(tab) if every else title)
        first = next(c for c, text in enumerate(sheet.rows[top]) if is_clock(text))
        body = [k for k in range(top + 1, stop) if has_figures(sheet.rows[k][first:])]
        body = [k for k in body if not is_title(sheet.rows[k][:1]) or len(body) == 1]
        every += times_down(_turned(sheet, top, first, body), title, doubts)
        start = max(body, default=top) + 1
    return every


#: The first that finds a table reads the sheet.
LAYOUTS: tuple[Callable[[Grid, Title, Doubts], list[Table]], ...] = (times_across, times_down)


def _side_by_side(header: Header, body: range) -> list[range]:
    """The columns of each table under the header. Times that follow some counts start another table."""
    sheet = header.sheet
    width = max(len(sheet.rows[k]) for k in (*header.rows, *body))
    starts, has_times, has_counts = [0], False, False
    for c in range(width):
        heading = next((text for _, text in header.texts(c)), "")
        if role_of(heading) == "begin" or any(is_clock(sheet.cell(k, c)) for k in body[:8]):
            has_more = any(read_label(text).has_place for k in header.rows for text in sheet.rows[k][c + 1 :])
            if has_times and has_counts and has_more:
                named = (k for k in range(c - 1, 0, -1) if not role_of(sheet.cell(header.rows[-1], k)))
                starts.append(next(named, c - 1) + 1)
            has_times, has_counts = True, False
        elif c >= header.first and heading and not role_of(heading):
            has_counts = True
    return [range(start, stop) for start, stop in pairwise([*starts, width])]


def _block(sheet: Grid, rows: range, columns: range) -> Grid:
    """Only these cells, each in its place."""
    margin = [""] * columns.start
    cells = [[*margin, *sheet.rows[k][columns.start : columns.stop]] for k in rows]
    return replace(sheet, rows=[*[()] * rows.start, *cells])


def _is_row_of_times(cells: Sequence[str], below: Sequence[str]) -> bool:
    times = [c for c, text in enumerate(cells) if is_clock(text)]
    if len(times) < 2 or has_figures(cells):
        return False
    names = [read_label(text) for text in below[: times[0]]]
    return any(name.has_place for name in names) and has_figures(below[times[0] : times[-1] + 1])


def _turned(sheet: Grid, top: int, first: int, body: Sequence[int]) -> Grid:
    width = max(len(sheet.rows[k]) for k in (top, *body))
    rows = [[""] * (max(body, default=top) + 1) for _ in range(width)]
    for c in range(width):
        rows[c][top] = sheet.cell(top, c)
        role = role_of(rows[c][top]) if c < first else ""
        for k in body:
            text = sheet.cell(k, c)
            rows[c][k] = f"Intersection: {text}" if text and role in ("junction", "name") else text
    return replace(sheet, rows=rows, merged={}, turned=True)


def _table(header: Header, body: range, title: Title, doubts: Doubts) -> Table:
    sheet = header.sheet
    every = range(max(len(sheet.rows[k]) for k in (*header.rows, *body)))
    lines = [k for k in body[:_SAMPLE] if has_figures(sheet.rows[k]) and not _is_note(sheet.rows[k])]
    sample = [[sheet.cell(k, c) for c in every] for k in lines]
    cells = {c: [row[c] for row in sample if row[c]] for c in every}
    skipped = {c for c in every if sheet.skips(lines, [c]) and not sheet.skips(lines, every)}
    names = {c: [text for _, text in header.texts(c)] for c in every if c not in skipped}
    roles = find_roles(names, cells)
    lowest = {c: "".join(own[:1]) for c, own in names.items() if c not in roles.values()}
    flags = find_flags(lowest, sample, roles)
    free = [c for c in every if c not in roles.values() and c not in flags]
    columns = []
    for c, label in zip(free, header.labels(free), strict=True):
        heading_row, heading = next(iter(header.texts(c)), (header.rows[-1], ""))
        if c in skipped:
            label = label._replace(account=Account.SKIPPED, unknown=heading)
        elif heading.lower() == "n" and "turn" in roles:
            label = NOTHING
        elif role_of(heading) and not (label.has_place and role_of(heading) in ("end", "period")):
            label = label._replace(account=Account.LABEL)
        elif c < header.first or (label == NOTHING and not is_count(heading)):
            label = joined(_own_label(heading), label)
        if label.unknown and any(_is_code(sample, c, roles.get(role)) for role in ("class", "turn")):
            label = label._replace(account=Account.LABEL)
        figures = sum(figure(text) is not None for text in cells[c])
        texts = sum(not is_empty(text) and not is_error(text) for text in cells[c]) - figures
        if figures > texts or (heading and (label.turn or (is_count(heading) and c >= header.first))):
            columns.append(Column(c, label, heading, heading_row))
    notes = [c for c in free if c not in skipped and all(column.position != c for column in columns)]
    headings = {role: " ".join(names[c][::-1]) for role, c in roles.items()}
    refused = len(doubts)
    reader = RowReader(sheet, roles, headings, columns, notes, flags, title, doubts)
    rows = reader.read(body)
    _check_width(header, rows, doubts)
    labels = [*roles.values(), *notes, *flags]
    table = Table(sheet, columns, rows, np.empty(0), labels=labels, warnings=reader.warnings)
    table.values = _values(table, doubts)
    table.is_read = len(doubts) == refused
    return table


def _own_label(heading: str) -> Label:
    label = read_label(heading)
    if label == NOTHING and not is_count(heading):
        return Label(unknown=heading or "(no heading)")
    return label


def _is_note(cells: Sequence[str]) -> bool:
    return is_title(cells) and sum(figure(text) is not None for text in cells) <= 2


def _is_code(rows: Sequence[Sequence[str]], column: int, named: int | None) -> bool:
    """Whether a column gives each name in another column a number of its own, again and again."""
    if named is None:
        return False
    pairs = [(row[column], row[named]) for row in rows if row[column] and row[named]]
    codes, names = {code for code, _ in pairs}, {name for _, name in pairs}
    return 1 < len(codes) == len(names) == len(set(pairs)) <= len(pairs) / 2


def _check_width(header: Header, rows: Sequence[Row], doubts: Doubts) -> None:
    sheet = header.sheet
    for row in rows:
        cells = sheet.rows[row.position]
        if not sheet.tab and row.time is not None and has_figures(cells[header.width :]):
            problem = (
                f"has {len(cells)} cells under a header of {header.width}, so its counts may be in the wrong "
                "columns. Is there a separator inside a number or a name?"
            )
            doubts.add(InputError(f"{sheet.where(row.position)} {problem}"))


def _values(table: Table, doubts: Doubts) -> Floats:
    sheet, rows, columns = table.sheet, table.rows, table.columns
    texts = [[sheet.cell(row.position, column.position) for column in columns] for row in rows]
    counted = [column.label.account in TRAFFIC[:-1] and not column.label.unknown for column in columns]
    counts = {
        text
        for row, line in zip(rows, texts, strict=True)
        for text, is_counted in zip(line, counted, strict=True)
        if is_counted and not row.is_total
    }
    decimal = decimal_marks(counts)
    is_clear = decimal or any(map(str.isdecimal, counts))
    values = np.full((len(rows), len(columns)), np.nan)
    for r, (row, line) in enumerate(zip(rows, texts, strict=True)):
        marks = ".," if row.label.account is Account.SHARE else decimal
        for c, text in enumerate(line):
            value = figure(text, marks)
            if value is not None:
                values[r, c] = value
            is_plain = is_clear and value is not None and value >= 0 and text[-1] != "%"
            if text and not is_plain and counted[c] and row.label.account in TRAFFIC[:-1]:
                with doubts.noted():
                    values[r, c] = _unusual_count(table, row, columns[c], values[r, c])
    return values


def _unusual_count(table: Table, row: Row, column: Column, value: float) -> float:
    """A cell of traffic that is not plainly a count. Where that may hide some vehicles, it is refused."""
    sheet, cell = table.sheet, (row.position, column.position)
    text = sheet.cell(*cell)
    if is_empty(text) or text == SKIPPED or sheet.skips([row.position], [column.position]):
        return value
    if row.is_total:
        if is_error(text):
            table.warnings.append(f"{sheet.where(*cell)}: the total is '{text}', and was not checked.")
        return value
    count = sheet.number(*cell)
    if count is not None and count >= 0:
        return count
    if column.label.account is not Account.VEHICLES and count is None and not text[0].isdigit():
        return value
    problem = "is not a number of vehicles. Write 0 or more, or leave the cell empty."
    raise sheet.error(*cell, f"the {column.heading} '{text}' {problem}")


@dataclass(frozen=True, eq=False)
class _Lines(Grid):
    def where(self, row: int, column: int | None = None) -> str:
        return f"{self.path}, line {row + 1}"


def read_sumo_data(path: Path, doubts: Doubts) -> Table:
    """SUMO's own form of counts: <edgeRelation> or <edge> elements within <interval>s."""
    rows, values, interval, title = [], [], None, Title()
    for element in Reader().read(path):
        if element.tag == "interval":
            interval = element
        elif element.tag == "edgeRelation" or (element.tag == "edge" and interval):
            if interval is None:
                raise element.error("an <edgeRelation> stands outside any <interval>.")
            with doubts.noted():
                label, vehicles = _sumo_count(element)
                rows.append(Row(element.line - 1, label, title, interval.time("begin"), interval.time("end")))
                values.append([vehicles])
    if not rows:
        doubts.refuse()
        raise InputError(
            f"{path} is XML or HTML, but holds no <edgeRelation> or <edge> with a count. If it is a "
            "spreadsheet, save it as .xlsx or CSV."
        )
    return Table(_Lines(path, "", ()), [Column(0, NOTHING, "count", 0)], rows, np.array(values))


def _sumo_count(element: Element) -> tuple[Label, float]:
    given = element.attributes
    if element.tag == "edgeRelation":
        if "count" not in given and "probability" in given:
            raise element.error("this is a turning share. A demand needs vehicles, as count='120'.")
        label, names = Label(approach=element["from"], turn=element["to"], by_edges=True), ["count"]
    else:
        # In SUMO's own output, a vehicle that starts on an edge has not entered it.
        forms = (["count"], ["entered", "departed"], ["left", "arrived"])
        names = next(([name for name in form if name in given] for form in forms if form[0] in given), [])
        if not names:
            raise element.error("this <edge> has no count. Give it as entered='120'.")
        label = Label(approach=element["id"], by_edges=True)
    if (vehicles := sum(map(element.number, names))) < 0:
        raise element.error(f"the count {vehicles:g} is negative.")
    return label, vehicles
