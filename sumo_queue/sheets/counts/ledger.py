"""Entering every number of the count sheets in an account, or refusing the sheet."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.accounts import Account, Balance
from sumo_queue.sheets.counts.corrections import Corrections
from sumo_queue.sheets.counts.days import with_plain_dates
from sumo_queue.sheets.counts.header import find_headers, has_figures
from sumo_queue.sheets.counts.intervals import complete_intervals
from sumo_queue.sheets.counts.layouts import LAYOUTS
from sumo_queue.sheets.counts.layouts.relations import read_relations
from sumo_queue.sheets.counts.mapping import Mapped
from sumo_queue.sheets.counts.tables import Entry, Table, doubt, line_name
from sumo_queue.sheets.counts.titles import Title, is_title, read_tab, read_title
from sumo_queue.sheets.counts.totals import TRAFFIC, check_totals
from sumo_queue.sheets.counts.words import ON_RED, Label, joined, read_label, words
from sumo_queue.sheets.table import Sheet, is_xml, read_sheets

#: Outside a table, a row with this many numbers may be a count.
_MANY = 3
#: The rows of a tab without a table in which a title is looked for.
_TITLE_ROWS = 40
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


def read_ledger(paths: Sequence[Path], mapping: Sequence[Mapped]) -> Ledger:
    ledger, corrections = Ledger(), Corrections([entry for entry in mapping if entry.is_of_sheet])
    files = {p: [read_relations(p)] if is_xml(p) else _tables(p, corrections, ledger) for p in paths}
    corrections.check_used()
    ledger.loose[Account.SKIPPED] += corrections.skipped
    for table in (table for tables in files.values() for table in tables):
        agreed = check_totals(table)
        ledger.totals_checked += agreed
        ledger.warnings += _not_traffic(table)
        # A blank is a zero in a table that never writes one, if its totals bear that out.
        table.blank_is_zero = bool(agreed) and not (table.values == 0).any()
    complete_intervals([table for tables in files.values() for table in tables])
    for path, tables in files.items():
        entries = [entry for table in tables for entry in _entries(table)]
        _check_counted(path, entries, len(files))
        ledger.entries += entries
    return ledger


def _tables(path: Path, corrections: Corrections, ledger: Ledger) -> list[Table]:
    sheets = []
    for sheet in read_sheets(path, hidden=True):
        if not sheet.hidden:
            sheets.append(with_plain_dates(corrections.apply(sheet)))
        elif (balance := _balance(sheet)).cells:
            ledger.loose[Account.HIDDEN] += balance
            ledger.warnings.append(f"{path}: the tab '{sheet.tab}' is hidden, and was not read.")
    layouts = {sheet: next((one for one in LAYOUTS if one.fits(sheet)), None) for sheet in sheets}
    counted = [sheet for sheet in sheets if layouts[sheet]]
    summaries = [sheet for sheet in sheets if words(corrections.tab(sheet)) == ["summary"]]
    summaries = summaries if set(counted) - set(summaries) else []
    counted = [sheet for sheet in counted if sheet not in summaries]
    # A tab without a table may give the junction and the day of all the others, and so may the file's name.
    about = Title(Label(days=read_title([[path.stem.replace("_", " ")]], Title()).label.days))
    about = read_title(
        [row for sheet in sheets if sheet not in counted for row in sheet.rows[:_TITLE_ROWS]], about
    )
    tables: list[Table] = []
    for sheet in sheets:
        if sheet in summaries:
            ledger.loose[Account.SUMMARY] += _balance(sheet)
            continue
        tab = read_tab(corrections.tab(sheet), among_others=len(counted) > 1)
        is_class = tab.label.vehicles or tab.label.unknown or tab.label.account is not Account.VEHICLES
        # The tab of a class goes on from the one before it.
        tab = (tables[-1].rows[-1].title if tables and is_class else about).carried_on(tab)
        tab = _with_footnotes(tab, sheet)
        own = layout.tables(sheet, tab) if (layout := layouts[sheet]) else []
        tables += own
        if counted:
            _enter_loose(sheet, own, ledger)
    if not tables:
        has_header = any(
            sum(read_label(text).has_place for text in row) for s in sheets for row in s.rows[-1:]
        )
        raise InputError(f"{path} has {'no counts under its header.' if has_header else _NO_HEADER}")
    return tables


def _with_footnotes(title: Title, sheet: Sheet) -> Title:
    """A note under the last numbers may give the unit, or say what the times mean."""
    notes = list(takewhile(lambda cells: not has_figures(cells), sheet.rows[::-1]))
    said = read_title(notes[:_TITLE_ROWS], Title())
    label = title.label._replace(rate=title.label.rate or said.label.rate)
    return replace(title, label=label, by_end=title.by_end or said.by_end)


def _figures(cells: Sequence[str]) -> Iterator[tuple[int, float]]:
    return ((c, value) for c, text in enumerate(cells) if (value := spelling.figure(text)) is not None)


def _balance(sheet: Sheet) -> Balance:
    values = [value for row in sheet.rows for _, value in _figures(row)]
    return Balance(len(values), sum(values))


def _enter_loose(sheet: Sheet, tables: Sequence[Table], ledger: Ledger) -> None:
    """The numbers that are in no table's columns: times, ids, titles and summaries."""
    taken: dict[int, set[int]] = defaultdict(set)
    named: dict[int, set[int]] = defaultdict(set)
    for table in tables:
        for row in table.rows:
            for column in table.columns:
                r, c = table.place(row.position, column.position)
                taken[r].add(c)
        for r, c in (table.place(*cell) for cell in table.labels):
            named[r].add(c)
    lines = [r for r, cells in enumerate(sheet.rows) if any(cells)]
    headed = {r for header in find_headers(sheet) for r in range(header.rows[0], header.rows[-1])}
    for r in lines:
        cells = sheet.rows[r]
        figures = [(c, value) for c, value in _figures(cells) if c not in taken.get(r, ())]
        if not figures:
            continue
        stray = [(c, value) for c, value in figures if c not in named.get(r, ())]
        said = [read_label(text) for text in cells if text and spelling.figure(text) is None]
        account = Account.LABEL
        if stray and r not in taken and any(label.summary or label.is_total for label in said):
            account = Account.SUMMARY
        elif stray and r not in taken and any(label.account is Account.SHARE for label in said):
            account = Account.SHARE
        elif r not in headed and _may_be_traffic(cells, stray, said):
            c, value = next(((c, value) for c, value in stray if value), stray[0])
            problem = f"the {value:g} may be traffic, but it is under no heading that names a movement."
            stop = next(
                (k for k in range(r, len(sheet.rows)) if k in taken or not has_figures(sheet.rows[k])),
                len(sheet.rows),
            )
            name = f"rows {r + 1}-{stop} of {sheet.tab or sheet.path.name}"
            raise doubt(
                sheet.where(r, c), problem, name if stop > r + 1 else line_name(sheet, r, is_row=True)
            )
        ledger.loose[account] += Balance(len(figures), sum(value for _, value in figures))


def _may_be_traffic(
    cells: Sequence[str], figures: Sequence[tuple[int, float]], said: Sequence[Label]
) -> bool:
    if not any(value for _, value in figures) or any(label.account is Account.NOT_TRAFFIC for label in said):
        return False
    if is_title(cells) and len(figures) <= len(said):
        return False
    starts_with_time = spelling.is_clock(next(filter(None, cells)))
    names_a_turn = any(label.approach and label.turn for label in said)
    return len(figures) >= max(_MANY, len(said) + 1) or starts_with_time or names_a_turn


def _not_traffic(table: Table) -> list[str]:
    names = [
        f"'{column.heading}'"
        for c, column in enumerate(table.columns)
        if column.label.account is Account.NOT_TRAFFIC
        and not np.isnan(table.values[:, c]).all()
        and not re.search(r"\b(u?id|px|code|lat\w*|lo?ng\w*|centreline)\b", " ".join(words(column.heading)))
    ]
    where = table.where(table.columns[0].heading_row, table.columns[0].position).rpartition(", cell")[0]
    return (
        [f"{where}: these columns are not traffic, and were not read: {', '.join(names)}."] if names else []
    )


def _entries(table: Table) -> Iterator[Entry]:
    for row, values in zip(table.rows, table.values.tolist(), strict=True):
        is_counted = not all(map(math.isnan, values))
        for column, value in zip(table.columns, values, strict=True):
            label = joined(row.label, column.label)
            account = label.account
            if (row.is_total or column.is_total) and account in (*TRAFFIC[:-1], Account.CAR_UNITS):
                account = Account.TOTAL
            entry = Entry(table, row, column, value, label, account)
            if account is Account.VEHICLES:
                _check_movement(entry)
                if math.isnan(value) and table.blank_is_zero and is_counted:
                    entry.value, entry.is_written = 0.0, False
            elif math.isnan(value):
                continue
            yield entry


def _check_movement(entry: Entry) -> None:
    """Refuse a count that lacks its approach or its turn, unless it is nothing."""
    label, table = entry.label, entry.table
    if label.approach and label.turn and label.lane != ON_RED:
        if label.rate:
            entry.account = Account.RATES
        return
    if not entry.value > 0:
        entry.account = Account.ZEROS
    elif label.approach and label.turn:
        if label.relation == "included":
            entry.account = Account.PART
        elif not label.relation:
            text = entry.column.heading if entry.column.label.lane else "RTOR"
            problem = (
                "no total shows whether the other right turns include those on red. If they do, write "
                "included in place of added below."
            )
            raise doubt(entry.where, problem, text, f"{text} added")
    elif label.compass and not label.approach:
        raise InputError(
            f"{entry.where}: the approach of this count could be the leg or the direction of travel. Write "
            "NB for northbound traffic, or From South, or name the column Direction or Leg."
        )
    else:
        lacks = "turn" if label.approach else "approach"
        name = label.unknown or label.street
        problem = (
            f"the {entry.value:g} may be traffic, but {f'{name!r} names' if name else 'it has'} no {lacks}. "
            "To count it, write what it means in place of none below, such as NB, Left or NBL."
        )
        raise doubt(entry.where, problem, name or table.row_name(entry.row))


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
