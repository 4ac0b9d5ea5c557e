"""The counts in a wide sheet or a long table."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TypeVar

from sumo_queue.errors import InputError
from sumo_queue.sheets.cells import Sheet, read_sheets
from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.header import Header, is_other, long_movement, read_header
from sumo_queue.sheets.counts.records import DAY, Count, Movement

T = TypeVar("T")
_TOTAL = r"(grand|sub|hourly|hour|daily|day)? ?-?totals?|sum|all"
_SUMMARY = re.compile(rf"\b({_TOTAL}|average|avg|mean|peak|phf|max|percent)\b|%", re.IGNORECASE)
_TITLE = re.compile(r"(?:int ?id|intersection|junction|signal|site)(?: id)? ?[:#=] ?(.+)", re.IGNORECASE)


def read_sheet_counts(path: Path, warnings: list[str]) -> list[Count]:
    sheets = [sheet for sheet in read_sheets(path) if any(_headers(sheet.rows))]
    if not sheets:
        raise InputError(
            f"{path} has no row that names the columns of a count. A wide sheet has TIME, INTID, NBL, NBT, "
            "NBR and so on. A long table has TIME, INTID, MOVEMENT and COUNT."
        )
    counts: list[Count] = []
    for sheet in sheets:
        headers = list(_headers(sheet.rows))
        stops = [first for first, _ in headers[1:]] + [len(sheet.rows)]
        junction = sheet.tab if len(sheets) > 1 else ""
        for (first, header), stop in zip(headers, stops, strict=True):
            junction = _titled(sheet.rows[:first]) or junction
            block = _Block(sheet, header, range(first + 1, stop), {"junction": junction})
            counts += block.counts()
            warnings += block.unread()
    return counts


def _headers(rows: Sequence[Sequence[str]]) -> Iterator[tuple[int, Header]]:
    for k, row in enumerate(rows):
        is_data = any(re.fullmatch(r"[\d.,:]+", cell) for cell in row)
        if not is_data and any(row) and (header := read_header(row, rows[k - 1] if k else ())):
            yield k, header


def _titled(rows: Sequence[Sequence[str]]) -> str:
    """The junction of the last title such as "Intersection: 12"."""
    titles = (_TITLE.fullmatch(" ".join(filter(None, row))) for row in reversed(rows))
    return next((title[1] for title in titles if title), "")


@dataclass
class _Block:
    """The rows under one header."""

    sheet: Sheet
    header: Header
    rows: range
    #: The last entry in each column that names a row. Merged cells and pivot tables write it only once.
    last: dict[str, str] = field(default_factory=dict)

    def counts(self) -> list[Count]:
        columns = self.header.columns
        places = [place for place, *_ in self.header.movements] or [columns["count"]]
        decimal = spelling.decimal_marks(self._cell(k, place) for k in self.rows for place in places)
        unit = spelling.time_unit(
            (self._named(k, role) for k in self.rows for role in ("begin", "end")), self._in_seconds()
        )
        counts: list[Count] = []
        for k in self.rows:
            cells = [self._cell(k, place) for place in places]
            if not any(re.search(r"\d", cell) for cell in cells) and not self._has_time(k, unit):
                continue
            if self._is_summary(k, unit) or self._is_bare_total(k, cells, counts, decimal):
                continue
            self._check_width(k)
            for role in columns:
                self.last[role] = self._named(k, role) or self.last.get(role, "")
            days, begin, end = self._when(k, unit)
            for movement, cell in zip(self._movements(k), cells, strict=False):
                vehicles = self._read(k, movement.label, cell, lambda text: spelling.vehicles(text, decimal))
                where = self.sheet.where(k)
                counts.append(Count(movement, begin, end, vehicles, where, days, self.last.get("class", "")))
        return counts

    def unread(self) -> list[str]:
        """A warning if a wide sheet has columns of numbers that could be movements."""
        names = [
            f"'{self.header.names[place]}'"
            for place in self.header.unknown()
            if self.header.movements and any(self._cell(k, place).isdigit() for k in self.rows)
        ]
        where = self.sheet.where(self.rows.start - 1)
        return [f"{where}: these columns are not movements, and were not read: {', '.join(names)}."] * bool(
            names
        )

    def _cell(self, row: int, place: int) -> str:
        cells = self.sheet.rows[row]
        return cells[place] if place < len(cells) else ""

    def _named(self, row: int, role: str) -> str:
        return self._cell(row, self.header.columns[role]) if role in self.header.columns else ""

    def _read(self, row: int, column: str, text: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise InputError(f"{self.sheet.where(row)}: the {column} '{text}' {error}.") from None

    def _in_seconds(self) -> bool:
        """SUMO's begin and end are seconds. Other sheets' 900 is nine o'clock."""
        columns = self.header.columns
        name = self.header.names[columns.get("begin", columns.get("end", 0))].lower()
        times = [self._named(k, role) for k in self.rows for role in ("begin", "end")]
        whole_minutes = all(int(time) % 60 == 0 for time in times if time.isdecimal())
        return (
            "source" in columns or bool(re.search(r"\(s(ec)?\)", name)) or (name == "begin" and whole_minutes)
        )

    def _has_time(self, row: int, unit: float | None) -> bool:
        try:
            spelling.times(self._named(row, "begin") or self._named(row, "end"), unit)
        except ValueError:
            return False
        return True

    def _is_summary(self, row: int, unit: float | None) -> bool:
        if any(is_other(self._named(row, role)) for role in ("approach", "turn", "class")):
            return True
        if any(re.fullmatch(_TOTAL, self._named(row, role), re.IGNORECASE) for role in ("junction", "date")):
            return True
        return not self._has_time(row, unit) and any(map(_SUMMARY.search, self.sheet.rows[row]))

    def _is_bare_total(self, row: int, cells: Sequence[str], counts: Sequence[Count], decimal: str) -> bool:
        """Whether a wide sheet's row has no time, and is the sum of some rows just above it."""
        if (
            not self.header.movements
            or self._named(row, "approach")
            or self._named(row, "begin")
            or self._named(row, "end")
        ):
            return False
        left = [
            self._read(row, "total", cell, lambda text: spelling.vehicles(text, decimal)) for cell in cells
        ]
        for k in reversed(range(len(counts))):
            if counts[k].vehicles > 0:
                left[k % len(cells)] -= counts[k].vehicles
            if k % len(cells) == 0 and not any(abs(rest) > 0.5 for rest in left):
                return True
        raise InputError(
            f"{self.sheet.where(row)} has counts but no time, and is not a total of the rows above."
        )

    def _check_width(self, row: int) -> None:
        cells, width = self.sheet.rows[row], len(self.header.names)
        if not self.sheet.tab and any(cell.isdigit() for cell in cells[width:]):
            raise InputError(
                f"{self.sheet.where(row)} has {len(cells)} cells under a header of {width}, so its counts "
                "may be in the wrong columns. Is there a separator inside a number or a name?"
            )

    def _when(self, row: int, unit: float | None) -> tuple[frozenset[date], float | None, float | None]:
        days: frozenset[date] = frozenset()
        begin = end = None
        if "end" in self.header.columns:
            days, end, _ = self._read(row, "time", self.last["end"], lambda text: spelling.times(text, unit))
        if "begin" in self.header.columns:
            days, begin, to = self._read(row, "time", self.last["begin"], lambda t: spelling.times(t, unit))
            end = end if to is None else to
        if self.last.get("date"):
            days = self._read(row, "date", self.last["date"], spelling.days)
        if begin is not None and end is not None and unit != 1:
            # 07:00-07:14 is a quarter of an hour, and so is 23:45-00:00.
            end += next((short for short in (1, 60) if (end + short) % 300 == 0), 0) + DAY * (end < begin)
        return days, begin, end

    def _movements(self, row: int) -> list[Movement]:
        last = self.last
        if "source" in self.header.columns:
            return [Movement("", last["source"], last["target"], by_edges=True)]

        def in_row(turn: str) -> tuple[str, str]:
            approach = last.get("approach", "")
            text = f"{approach} {turn}".strip()
            return self._read(row, "movement", text, lambda _: long_movement(self.header, approach, turn))

        names = [
            (approach, turn) if approach else in_row(turn) for _, approach, turn in self.header.movements
        ]
        return [Movement(last["junction"], *name) for name in names or [in_row(last.get("turn", ""))]]
