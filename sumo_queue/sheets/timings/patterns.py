"""A timing sheet as rows of text, in patterns: one signal's phases from one time of day."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.sheets.cells import Sheet, number, read_sheets
from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.corrections import Corrections
from sumo_queue.sheets.counts.tables import doubt, line_name
from sumo_queue.sheets.timings.columns import OF_PATTERN, column_of

#: A sheet's limits of size, beyond those of any file of cells: its rows, and the seconds of any time.
MAX_ROWS = 100_000
MAX_SECONDS = 7 * 86_400


@dataclass(frozen=True, eq=False)
class Row:
    """One phase, or one line of a schedule. Only the columns that hold something are in `texts`."""

    where: str
    texts: Mapping[str, str]
    #: The columns that are in per cent of the cycle.
    in_percent: frozenset[str] = frozenset()

    def __getitem__(self, column: str) -> str:
        return self.texts.get(column, "")

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    def seconds(self, column: str, cycle: float | None = None) -> float | None:
        if not (text := self[column]):
            return None
        value = number(re.sub(r" ?(%|s|sec)$", "", text))
        if value is None or not 0 <= value <= MAX_SECONDS:
            raise self.error(f"the {column} '{text}' is not a number of seconds, from 0 to {MAX_SECONDS:,}.")
        if text.endswith("%") or column in self.in_percent:
            if cycle is None:
                raise self.error(
                    f"the {column} is in per cent, which only a split or an offset of a cycle can be."
                )
            value *= cycle / 100
        return round(value, 3)

    def whole(self, column: str) -> int | None:
        if not (text := self[column]):
            return None
        found = re.fullmatch(r"(?:phase|ph|ø|φ|p)? ?(\d{1,4})(?:[.,]0+)?", text.lower())
        if not found or not int(found[1]):
            raise self.error(f"the {column} '{text}' is not a whole number from 1.")
        return int(found[1])


@dataclass(eq=False)
class Pattern:
    signal: str
    #: Its number or name in the sheet, if it has one.
    label: str
    #: Whether it is from a sheet that sumo-queue wrote of a SUMO program.
    is_exported: bool
    rows: list[Row] = field(default_factory=list)
    #: The rows that give its times of day.
    starts: list[Row] = field(default_factory=list)

    def row_with(self, column: str) -> Row:
        """The row that gives one of the whole pattern's values, or else the first."""
        return next((row for row in self.rows if row[column]), self.rows[0])

    def __getitem__(self, column: str) -> str:
        return self.row_with(column)[column]

    @property
    def cycle(self) -> float | None:
        is_free = self["cycle"].lower() == "free"
        return None if is_free else self.row_with("cycle").seconds("cycle") or None


def read_patterns(path: Path, corrections: Corrections) -> list[Pattern]:
    tables = [table for sheet in read_sheets(path) for table in _tables(corrections.apply(sheet))]
    corrections.check_used()
    phases = [(columns, rows) for columns, rows in tables if "phase" in columns]
    if not any(rows for _, rows in phases):
        raise InputError(
            f"{path} has no table of phases. A timing sheet has a row for each phase, under a header such as "
            "signal, cycle, offset, phase, protected, permitted, split, yellow, red."
        )
    patterns: dict[tuple[str, str, str], Pattern] = {}
    for columns, rows in phases:
        for row in rows:
            key = spelling.plain_id(row["signal"]), row["pattern"].casefold(), row["from"]
            if "sumo_phases" in columns:
                key = row["signal"], "", row["from"]
            if key not in patterns:
                starts = [row] if row["from"] else []
                patterns[key] = Pattern(
                    row["signal"], row["pattern"], "sumo_phases" in columns, starts=starts
                )
            patterns[key].rows.append(row)
    found = list(patterns.values())
    for pattern in found:
        _check_agreement(pattern)
    for row in (row for columns, rows in tables if "phase" not in columns for row in rows):
        _schedule(row, found)
    return found


def _schedule(row: Row, patterns: Sequence[Pattern]) -> None:
    """A line of a schedule starts a pattern at its signal or, if it names none, at every signal."""
    signal, label = spelling.plain_id(row["signal"]), spelling.plain_id(row["pattern"])
    own = [
        pattern
        for pattern in patterns
        if spelling.plain_id(pattern.label) == label and signal in ("", spelling.plain_id(pattern.signal))
    ]
    if not own or not row["from"]:
        raise row.error(
            f"the schedule needs a time, and a pattern that has phases. It has '{row['from']}' and "
            f"'{row['pattern']}'."
        )
    for pattern in own:
        pattern.starts.append(row)
        for column in ("cycle", "offset"):
            if row[column] and not pattern[column]:
                first = pattern.rows[0]
                pattern.rows[0] = replace(first, texts={**first.texts, column: row[column]})
            elif row[column] and number(row[column]) != number(pattern[column]):
                raise row.error(
                    f"the {column} is {row[column]} here, but {pattern[column]} in "
                    f"{pattern.row_with(column).where}."
                )


def _check_agreement(pattern: Pattern) -> None:
    for column in OF_PATTERN:
        first = pattern.row_with(column)
        for row in pattern.rows:
            one, other = (
                text.casefold() if number(text) is None else number(text)
                for text in (row[column], first[column])
            )
            if row[column] and one != other:
                raise row.error(
                    f"the {column} is {row[column]} here, but {first[column]} in {first.where}. If these are "
                    "two patterns, give each its time of day in a column 'from'."
                )


def _tables(sheet: Sheet) -> Iterator[tuple[set[str], list[Row]]]:
    """Each table's columns and rows."""
    if len(sheet.rows) > MAX_ROWS:
        raise InputError(
            f"{sheet.path} has more than {MAX_ROWS:,} rows, which is the limit for a timing sheet."
        )
    tops = [k for k, cells in enumerate(sheet.rows) if _is_header(cells) or _has_phases_across(cells)]
    titled: dict[str, str] = {}
    start = 0
    for top, stop in zip(tops, [*tops[1:], len(sheet.rows)], strict=False):
        for k in range(start, top):
            titled |= _title(sheet, k)
        across = _has_phases_across(sheet.rows[top])
        body = [k for k in range(top + 1, stop) if any(sheet.rows[k])]
        while body and _is_aside(sheet.rows[body[-1]], across=across):
            body.pop()
        if across:
            yield _phases_across(sheet, top, body, titled)
        else:
            yield _phases_down(sheet, top, body, titled)
        start = max(body, default=top) + 1


def _is_header(cells: Sequence[str]) -> bool:
    columns = {column_of(text) for text in cells if text}
    has_times = bool(columns & {"split", "green", "max_green", "yellow", "protected"})
    is_table = ("phase" in columns and has_times) or {"pattern", "from"} <= columns
    return is_table and not any(number(text) is not None for text in cells)


def _has_phases_across(cells: Sequence[str]) -> bool:
    name, *phases = [text for text in cells if text] or [""]
    return column_of(name) == "phase" and len(phases) > 1 and all(text.isdigit() for text in phases)


def _is_aside(cells: Sequence[str], *, across: bool) -> bool:
    """Whether a row is a note, or the title of the next table."""
    first, *others = [text for text in cells if text]
    if across:
        return column_of(first.partition(":")[0]) in ("signal", "pattern", "from") or not (
            others or column_of(first)
        )
    return (
        ":" in re.sub(r"\d:\d", "", first)
        or column_of(first) in (*OF_PATTERN, "signal")
        or not (others or first.isdigit())
    )


def _title(sheet: Sheet, row: int) -> dict[str, str]:
    """What a line such as "Signal: 12, Cycle: 100" says."""
    parts = [part.strip() for text in sheet.rows[row] for part in re.split(r"(?<!\d)[:=]", text, maxsplit=1)]
    parts = [part for part in parts if part]
    found = {
        column_of(key): value
        for key, value in pairwise(parts)
        if not column_of(value) or column_of(key) == "reference"
    }
    if sum(number(text) is not None for text in parts) > max(len(found), 3):
        raise doubt(
            sheet.where(row), "these numbers are under no header.", line_name(sheet, row, is_row=True)
        )
    return {
        column: value
        for column, value in found.items()
        if column in (*OF_PATTERN, "signal", "pattern", "from")
    }


def _phases_down(
    sheet: Sheet, top: int, body: Sequence[int], titled: Mapping[str, str]
) -> tuple[set[str], list[Row]]:
    headings = sheet.rows[top]
    # A second row of the header may give the units.
    body = [k for k in body if not _is_aside(sheet.rows[k], across=False) and not _gives_units(sheet.rows[k])]
    for c in range(max(len(sheet.rows[k]) for k in (top, *body))):
        filled = [k for k in body if not spelling.is_empty(sheet.cell(k, c))]
        if filled and not column_of(sheet.cell(top, c)):
            raise _unknown(sheet.where(filled[0], c), sheet.cell(top, c), line_name(sheet, c, is_row=False))
    lines = [(sheet.where(k), [sheet.cell(k, c) for c in range(len(headings))]) for k in body]
    return _rows(sheet.where(top), headings, lines, titled)


def _phases_across(
    sheet: Sheet, top: int, body: Sequence[int], titled: Mapping[str, str]
) -> tuple[set[str], list[Row]]:
    """As on a controller's own sheet, with a column for each phase."""
    first, *places = [c for c, text in enumerate(sheet.rows[top]) if text]
    for k in body:
        if not column_of(sheet.cell(k, first)) and any(sheet.cell(k, c) for c in places):
            raise _unknown(sheet.where(k), sheet.cell(k, first), line_name(sheet, k, is_row=True))
    headings = [sheet.cell(k, first) for k in (top, *body)]
    lines = [(sheet.where(top, c), [sheet.cell(k, c) for k in (top, *body)]) for c in places]
    return _rows(sheet.where(top), headings, lines, titled)


def _gives_units(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[(\[]?(s|secs?|seconds)?[)\]]?", text, re.IGNORECASE) for text in cells)


def _unknown(where: str, heading: str, name: str) -> InputError:
    problem = (
        f"{f'{heading!r} is no heading of a timing sheet' if heading else 'this cell is under no heading'}. "
        "Rename it, as to yellow, red, min_green or notes."
    )
    return doubt(where, problem, name)


def _rows(
    where: str, headings: Sequence[str], lines: Sequence[tuple[str, Sequence[str]]], titled: Mapping[str, str]
) -> tuple[set[str], list[Row]]:
    columns = [column_of(heading) for heading in headings]
    if "sumo_phases" not in columns:
        # In a typed sheet these names have their everyday sense.
        everyday = {"pedestrian_clearance": "dont_walk", "start": "from", "period": "pattern"}
        columns = [
            everyday[name] if name in everyday and everyday[name] not in columns else name for name in columns
        ]
    if twice := [name for name in columns if name not in ("", "note") and columns.count(name) > 1]:
        names = " and ".join(f"'{h}'" for h, name in zip(headings, columns, strict=True) if name == twice[0])
        raise InputError(f"{where}: {names} both give the {twice[0]}. Remove or rename one.")
    in_percent = frozenset(name for name, heading in zip(columns, headings, strict=True) if "%" in heading)
    rows, above = [], dict(titled)
    for place, cells in lines:
        # A cross marks a yes, in a column such as "coordinated".
        own = {
            name: text
            for name, text in zip(columns, cells, strict=True)
            if text.lower() == "x" or not spelling.is_empty(text)
        }
        if own.get("signal", above.get("signal")) != above.get("signal"):
            above = {"signal": own["signal"]} | {k: v for k, v in titled.items() if k != "signal"}
        if own.get("pattern", above.get("pattern")) != above.get("pattern") and "from" in columns:
            above.pop("from", None)
        above |= {name: own[name] for name in ("signal", "pattern", "from") if name in own}
        if own.keys() - {"note", "signal", "phase"}:
            rows.append(Row(place, above | own, in_percent))
    return set(columns), rows
