"""Entering every number of the count sheets in an account, or refusing the sheet."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.header import find_headers
from sumo_queue.sheets.counts.intervals import complete_intervals
from sumo_queue.sheets.counts.layouts import LAYOUTS, read_sumo_data
from sumo_queue.sheets.counts.mapping import Cell, Corrections, Mapped, filled_cells, in_plain_words
from sumo_queue.sheets.counts.records import Account, Balance
from sumo_queue.sheets.counts.tables import TRAFFIC, Entry, Grid, Table, figure, has_figures
from sumo_queue.sheets.counts.titles import Title, is_title, read_tab, read_title
from sumo_queue.sheets.counts.totals import check_summaries, check_totals, is_drawing
from sumo_queue.sheets.counts.words import ON_RED, Label, joined, read_label, words
from sumo_queue.sheets.table import Doubt, Doubts, Sheet, is_xml, read_sheets
from sumo_queue.sheets.times import is_clock

#: Outside a table, a row with this many numbers may be a count.
_MANY = 3
#: The rows of a tab without a table in which a title is looked for.
_TITLE_ROWS = 40
#: A tab with such a name only shows the counts again, unless it has times of its own.
_SHOWN_AGAIN = re.compile(r"summary|diagram|drawing|\b(chart|graph)", re.IGNORECASE)
_TIMED = (Account.VEHICLES, Account.RATES, Account.PEOPLE, Account.BICYCLES, Account.ZEROS)
_NO_HEADER = (
    "no row that names the columns of a count. A wide sheet has TIME, INTID, NBL, NBT, NBR and so on. A long "
    "table has TIME, INTID, MOVEMENT and COUNT. With --mapping, other headings can be read as these."
)


@dataclass
class Ledger:
    #: The cells of the tables.
    entries: list[Entry] = field(default_factory=list)
    #: The numbers outside them.
    loose: dict[Account, Balance] = field(default_factory=lambda: defaultdict(Balance))
    totals_checked: int = 0
    warnings: list[str] = field(default_factory=list)

    def enter(self, account: Account, numbers: Iterable[float]) -> None:
        values = list(numbers)
        self.loose[account] += Balance(len(values), sum(values))


@dataclass(eq=False)
class _Tab:
    #: As it was saved, and as the mapping and the sheet's key have it.
    saved: Sheet
    sheet: Grid
    name: str
    tables: list[Table] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    #: They count only if the tab is not a summary.
    doubts: Doubts = field(default_factory=Doubts)

    @property
    def has_times(self) -> bool:
        """Whether it has counts at several times, even if they could not be read."""
        timed = (cells for cells in self.sheet.rows if has_figures(cells) and _starts_with_time(cells))
        has_rows = any(len({row.time for row in table.rows} - {None}) > 1 for table in self.tables)
        return has_rows or len(list(timed)) > 1


def read_ledger(paths: Sequence[Path], mapping: Sequence[Mapped]) -> Ledger:
    ledger, corrections = Ledger(), Corrections([entry for entry in mapping if entry.is_of_sheet])
    files: dict[Path, list[Entry]] = {}
    with Doubts() as doubts:
        for path in dict.fromkeys(paths):
            with doubts.noted():
                if is_xml(path):
                    files[path] = list(_entries(read_sumo_data(path, doubts)))
                else:
                    files[path] = _read_workbook(path, corrections, ledger, doubts)
        if files.keys() == set(paths):
            corrections.check_used()
    with Doubts() as doubts:
        for entries in files.values():
            ledger.totals_checked += check_summaries(entries, doubts)
            ledger.entries += entries
        _check_movements(ledger.entries, doubts)
    complete_intervals([entry for entry in ledger.entries if entry.account in _TIMED])
    for path, entries in files.items():
        _check_counted(path, entries, len(files))
    return ledger


def _read_workbook(path: Path, corrections: Corrections, ledger: Ledger, doubts: Doubts) -> list[Entry]:
    sheets = read_sheets(path, hidden=True)
    for sheet in sheets:
        if sheet.hidden and (numbers := _numbers(sheet)):
            ledger.enter(Account.HIDDEN, numbers.values())
            ledger.warnings.append(f"{path}: the tab '{sheet.tab}' is hidden, and was not read.")
    shown = [sheet for sheet in sheets if not sheet.hidden]
    tabs = [
        _Tab(sheet, *plain) for sheet, plain in zip(shown, in_plain_words(shown, corrections), strict=True)
    ]
    _find_tables(path, tabs)
    if not any(tab.tables for tab in tabs):
        for tab in tabs:
            tab.doubts.refuse()
        last_cells = (text for tab in tabs for row in tab.sheet.rows[-1:] for text in row)
        has_header = any(read_label(text).has_place for text in last_cells)
        raise InputError(f"{path} has {'no counts under its header.' if has_header else _NO_HEADER}")
    agreed = {tab: sum(_enter_table(tab, table) for table in tab.tables) for tab in tabs}
    counts = [entry for tab in tabs if tab.has_times for entry in tab.entries]
    entries = []
    for tab in tabs:
        if _is_summary(tab, tabs, counts, ledger):
            ledger.enter(Account.SUMMARY, _numbers(tab.saved).values())
            continue
        with doubts.noted():
            tab.doubts.refuse()
            _enter_loose(tab, counts, ledger, doubts)
        ledger.totals_checked += agreed[tab]
        ledger.warnings += [warning for table in tab.tables for warning in table.warnings]
        entries += tab.entries
    _find_people(entries)
    return entries


def _find_people(entries: Sequence[Entry]) -> None:
    """Under Peds, a tab of bicycles has those on the crossing, unless no other tab has the pedestrians."""
    if any(entry.account is Account.PEOPLE and entry.value > 0 for entry in entries):
        return
    for entry in entries:
        is_unclear = entry.account is Account.BICYCLES and entry.column.label.account is Account.PEOPLE
        if (
            is_unclear
            and re.fullmatch("ped\\w*", entry.column.heading, re.I)
            and "cross" not in entry.table.sheet.tab.lower()
        ):
            entry.account = Account.PEOPLE


def _find_tables(path: Path, tabs: Sequence[_Tab]) -> None:
    def tables(tab: _Tab, title: Title, doubts: Doubts) -> list[Table]:
        with doubts.noted():
            return next(filter(None, (layout(tab.sheet, title, doubts) for layout in LAYOUTS)), [])
        return []

    counted = [tab for tab in tabs if not tabs[1:] or tables(tab, Title(), trial := Doubts()) or trial]
    counted = [tab for tab in counted if not _SHOWN_AGAIN.search(tab.name)] or counted
    # A tab without a table may give the junction and the day of all the others, and so may the file's name.
    about = Title(Label(days=read_title([[path.stem.replace("_", " ")]], Title()).label.days))
    lines = [row for tab in tabs if tab not in counted for row in tab.sheet.rows[:_TITLE_ROWS]]
    about = last = read_title(lines, about)
    for tab in tabs:
        # Unless its name is another junction's, a tab goes on from the one before it.
        own = read_tab(tab.name, among_others=len(counted) > 1 and tab in counted)
        title = (about if own.label.junction else last).carried_on(own)
        tab.tables = tables(tab, _with_footnotes(title, tab.sheet), tab.doubts)
        if own.label.junction and _has_only_people(tab.tables):
            tab.tables = tables(tab, last.carried_on(own.of_tab()), tab.doubts)
        if tab.tables and tab in counted:
            last = tab.tables[-1].rows[-1].title


def _has_only_people(tables: Sequence[Table]) -> bool:
    columns = (column for table in tables for column in table.columns)
    has_people = any(column.label.account is Account.PEOPLE for column in columns)
    return has_people and not any(table.has_vehicles for table in tables)


def _with_footnotes(title: Title, sheet: Sheet) -> Title:
    """A note under the last numbers may give the unit, or say what the times mean."""
    notes = list(takewhile(lambda cells: not has_figures(cells), sheet.rows[::-1]))
    said = read_title(notes[:_TITLE_ROWS], Title())
    label = title.label._replace(rate=title.label.rate or said.label.rate)
    return replace(title, label=label, by_end=title.by_end or said.by_end)


def _enter_table(tab: _Tab, table: Table) -> int:
    """Returns how many of its totals agree with its counts. They cannot while a cell is unread."""
    agreed = check_totals(table, tab.doubts if table.is_read else Doubts())
    # A blank is a zero in a table that never writes one, if its totals bear that out.
    table.blank_is_zero = bool(agreed) and not (table.values == 0).any()
    tab.entries += _entries(table)
    names = [
        f"'{column.heading}'"
        for column, values in zip(table.columns, table.values.T, strict=True)
        if column.label.account is Account.NOT_TRAFFIC
        and not np.isnan(values).all()
        and not re.search(r"\b(u?id|px|code|lat\w*|lo?ng\w*|centreline)\b", " ".join(words(column.heading)))
    ]
    if names:
        where, listed = table.sheet.where(table.columns[0].heading_row), ", ".join(names)
        table.warnings.append(f"{where}: these columns are not traffic, and were not read: {listed}.")
    return agreed


def _entries(table: Table) -> Iterator[Entry]:
    for row, values in zip(table.rows, table.values.tolist(), strict=True):
        is_counted = not all(map(math.isnan, values))
        for column, value in zip(table.columns, values, strict=True):
            label = joined(row.label, column.label)
            account = label.account
            if account is Account.BICYCLES and label.crossing and not label.turn:
                account = label.crossing
            if (row.is_total or column.is_total) and account in (*TRAFFIC[:-1], Account.CAR_UNITS):
                account = Account.TOTAL
            entry = Entry(table, row, column, value, label, account)
            if account is not Account.SKIPPED and table.sheet.skips([row.position], [column.position]):
                yield replace(entry, account=Account.SKIPPED)
                entry.value = math.nan
            elif account is Account.VEHICLES and math.isnan(value) and table.blank_is_zero and is_counted:
                entry.value, entry.is_written = 0.0, False
            if account is Account.VEHICLES or not math.isnan(entry.value):
                yield entry


def _numbers(sheet: Sheet) -> dict[Cell, float]:
    return {cell: value for cell, text in filled_cells(sheet) if (value := figure(text)) is not None}


def _is_summary(tab: _Tab, tabs: Sequence[_Tab], counts: Sequence[Entry], ledger: Ledger) -> bool:
    """Whether a tab only shows the other tabs' counts again, by its name or by its numbers."""
    if words(tab.name) == ["summary"]:
        return any(other.tables for other in tabs if other is not tab)
    if tab.has_times or not counts or not (numbers := set(_numbers(tab.sheet).values())):
        return False
    if not (_SHOWN_AGAIN.search(tab.name) or is_drawing(numbers, counts)):
        return False
    ledger.warnings.append(f"{tab.sheet.path}: the tab '{tab.sheet.tab}' is a summary, and was not read.")
    return True


def _enter_loose(tab: _Tab, counts: Sequence[Entry], ledger: Ledger, doubts: Doubts) -> None:
    """The numbers that are in no table's columns: times, ids, titles, summaries and drawings."""
    sheet, numbers, in_tables = tab.sheet, _numbers(tab.saved), set()
    for table in tab.tables:
        for row in table.rows:
            for column in table.columns:
                cell = table.sheet.place(row.position, column.position)
                numbers.pop(cell, None)
                in_tables.add(cell[0])
        names = (table.sheet.place(row.position, c) for row in table.rows for c in table.labels)
        ledger.enter(Account.LABEL, [numbers.pop(cell) for cell in names if cell in numbers])
    by_row: dict[int, dict[int, float]] = defaultdict(dict)
    headed = {r for header in find_headers(sheet) for r in range(header.rows[0], header.rows[-1])}
    for (r, c), value in numbers.items():
        if (r, c) in sheet.skipped:
            ledger.enter(Account.SKIPPED, [value])
        elif r in headed or figure(sheet.cell(r, c)) is None:
            ledger.enter(Account.LABEL, [value])
        else:
            by_row[r][c] = value
    unclear = []
    for r, own in by_row.items():
        account = _loose_account(sheet.rows[r], list(own.values()), is_in_table=r in in_tables)
        ledger.enter(account or Account.SUMMARY, own.values())
        unclear += [] if account else [r]
    has_times = any(_starts_with_time(sheet.rows[r]) for r in unclear if r not in in_tables)
    if unclear and not has_times and is_drawing({n for own in by_row.values() for n in own.values()}, counts):
        ledger.warnings.append(f"{sheet.where(unclear[0])}: these numbers are a summary, and were not read.")
        return
    stop = 0
    for r in (r for r in unclear if r >= stop):
        c, value = next((c, value) for c, value in by_row[r].items() if value)
        stop = next(k for k in range(r + 1, len(sheet.rows) + 1) if k in in_tables or k not in by_row)
        name = sheet.name(f"rows {r + 1}-{stop}") if stop > r + 1 else sheet.row_name(r)
        problem = f"the {value:g} may be traffic, but it is under no heading that names a movement."
        doubts.add(Doubt(sheet.where(r, c), problem, sheet.cell_name(r, c) if r in in_tables else name))


def _starts_with_time(cells: Sequence[str]) -> bool:
    return is_clock(next(filter(None, cells)))


def _loose_account(cells: Sequence[str], values: Sequence[float], *, is_in_table: bool) -> Account | None:
    """The account of a row's numbers that are in no table. None if they may be traffic."""
    said = [read_label(text) for text in cells if text and figure(text) is None]
    if not is_in_table and any(label.summary or label.is_total for label in said):
        return Account.SUMMARY
    if not is_in_table and any(label.account is Account.SHARE for label in said):
        return Account.SHARE
    if not any(values) or any(label.account is Account.NOT_TRAFFIC for label in said):
        return Account.LABEL
    if is_title(cells) and len(values) <= len(said):
        return Account.LABEL
    names_a_turn = any(label.approach and label.turn for label in said)
    may_be_traffic = len(values) >= max(_MANY, len(said) + 1) or _starts_with_time(cells) or names_a_turn
    return None if may_be_traffic else Account.LABEL


def _check_movements(entries: Sequence[Entry], doubts: Doubts) -> None:
    """Refuse a count that is of no movement and no road, unless it is nothing. Each name is refused once."""
    refused = set()
    for entry in (entry for entry in entries if entry.account is Account.VEHICLES):
        label = entry.label
        is_of_road = not (label.turn or label.exit or label.unknown)
        if label.approach and (label.turn or is_of_road) and label.lane != ON_RED:
            entry.account = Account.RATES if label.rate else Account.VEHICLES
        elif not entry.value > 0:
            entry.account = Account.ZEROS
        elif label.approach and label.turn and label.relation:
            entry.account = Account.PART if label.relation == "included" else Account.VEHICLES
        elif (cause := label.unknown or label.street or label.lane or entry.table) not in refused:
            refused.add(cause)
            doubts.add(_no_movement(entry))


def _no_movement(entry: Entry) -> InputError:
    label, table = entry.label, entry.table
    if label.approach and label.turn:
        text = entry.column.heading if entry.column.label.lane else "RTOR"
        problem = (
            "no total shows whether the other right turns include those on red. If they do, write "
            "included in place of added below."
        )
        return Doubt(entry.where, problem, text, f"{text} added")
    if label.compass and not label.approach:
        return InputError(
            f"{entry.where}: the approach of this count could be the leg or the direction of travel. Write "
            "NB for northbound traffic, or From South, or name the column Direction or Leg."
        )
    lacks = "turn" if label.approach else "approach"
    name = label.unknown or label.street
    problem = (
        f"the {entry.value:g} may be traffic, but {f'{name!r} names' if name else 'it has'} no {lacks}. "
        "To count it, write what it means in place of none below, such as NB, Left or NBL."
    )
    is_placed = any(row.label.approach for row in table.rows)
    whole = table.sheet.tab or table.name()
    return Doubt(entry.where, problem, name or (entry.row_name if is_placed else whole))


def _check_counted(path: Path, entries: Sequence[Entry], files: int) -> None:
    """A file must hold vehicles' counts or, beside other files, those of pedestrians or bicycles."""
    wanted = [Account.VEHICLES, Account.RATES] + ([Account.PEOPLE, Account.BICYCLES] if files > 1 else [])
    if any(entry.account in wanted and not math.isnan(entry.value) for entry in entries):
        return
    figures = [entry for entry in entries if entry.value > 0]
    if not figures:
        raise InputError(f"{path} has no counts under its header.")
    if all(entry.row.time is None for entry in figures):
        raise InputError(
            f"{figures[0].where}: this count has no time of day. Add a TIME column, or a title that gives "
            "the hour, such as 07:00-08:00."
        )
    kinds = dict.fromkeys(entry.account.value.removeprefix("Left out: ").lower() for entry in figures)
    raise InputError(
        f"{path} has no counts of motor vehicles by movement, only: {'; '.join(kinds)}. With --mapping, a "
        "heading can be read as vehicles."
    )
