"""What each row under a header counts, and when."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TypeVar

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.accounts import Account
from sumo_queue.sheets.counts.half_days import NOON, Reading, UnclearTime, times_of_day
from sumo_queue.sheets.counts.records import DAY, HOUR
from sumo_queue.sheets.counts.tables import Column, Row, doubt
from sumo_queue.sheets.counts.titles import Title, is_title, read_title, stated_length
from sumo_queue.sheets.counts.words import NOTHING, UNMISTAKABLE, Label, joined, opposite, read_label, words
from sumo_queue.sheets.table import Sheet

T = TypeVar("T")
#: The roles that say what is counted, from the general to the particular, and how each reads "North".
_SUBJECTS = {
    "approach": "",
    "from": "leg",
    "entry": "leg",
    "leg": "leg",
    "direction": "direction",
    "to": "exit",
    "exit": "exit",
    "turn": "turn",
    "class": "",
    "unit": "",
}
#: A row that has text and no more numbers than this is a note, if the table is wider.
_FEW = 2


@dataclass
class RowReader:
    sheet: Sheet
    #: The column of each role, and its heading.
    roles: Mapping[str, int]
    headings: Mapping[str, str]
    columns: Sequence[Column]
    #: The other columns of text.
    notes: Sequence[int]
    title: Title
    #: The last entry for each role. Merged cells and pivot tables write it only once.
    last: dict[str, str] = field(default_factory=dict)
    readings: dict[Row, Reading] = field(default_factory=dict)
    #: The seconds that bare numbers among the times count in, unless they are clock times such as 715.
    unit: float | None = None

    def read(self, body: range) -> list[Row]:
        self._start(body)
        rows: list[Row] = []
        lines: list[Sequence[str]] = []
        for k in body:
            if not self._is_table_row(k):
                lines += [self.sheet.rows[k]] if any(self.sheet.rows[k]) else []
                continue
            half = ""
            if lines:
                # A line within a table may start another class, day or junction, or the afternoon.
                half = read_title(lines, Title()).half
                self.title, lines = read_title(lines, replace(self.title, half="")), []
            rows.append(self._row(k, half))
        self._settle_half_days()
        return rows

    def _start(self, body: range) -> None:
        heading = self.headings.get("begin", self.headings.get("end", ""))
        said = read_title([[heading]], Title())
        self.title = replace(
            self.title,
            half=said.half or self.title.half,
            length=stated_length(" ".join(words(heading))) or self.title.length,
            by_end=(self.title.by_end or said.by_end)
            and not re.search("start|begin|from", heading, re.IGNORECASE),
        )
        if "minute" in self.roles and heading.lower() in ("hour", "hh"):
            return
        times = [self._cell(k, role) for k in body for role in ("begin", "end")]
        # SUMO's begin and end are seconds. Other sheets' 900 is nine o'clock.
        in_seconds = (
            "source" in self.roles
            or bool(re.search(r"\(s(ec)?\)", heading.lower()))
            or (heading.lower() == "begin" and all(int(t) % 60 == 0 for t in times if t.isdecimal()))
        )
        self.unit = spelling.time_unit(times, in_seconds)
        bare = {int(text) for text in times if text.isdecimal()}
        if self.unit is None and {1, 2, 3} <= bare and max(bare) < 100 and len(bare) == max(bare):
            raise InputError(
                f"{self.sheet.where(body[0] - 1)}: the column '{heading}' numbers the intervals, but does "
                "not give their times of day. Write each as 07:15."
            )

    def _cell(self, row: int, role: str) -> str:
        return self.sheet.cell(row, self.roles[role]) if role in self.roles else ""

    def _time_text(self, row: int) -> str:
        return self._cell(row, "begin") or self._cell(row, "end")

    def _is_timed(self, row: int) -> bool:
        try:
            spelling.times(self._time_text(row), self.unit)
        except ValueError:
            return False
        return True

    def _is_table_row(self, row: int) -> bool:
        cells = [self.sheet.cell(row, column.position) for column in self.columns]
        figures = sum(spelling.figure(text) is not None for text in cells)
        if self._is_timed(row):
            return bool(figures) or not is_title(self.sheet.rows[row])
        if not figures or (figures <= _FEW and is_title(self.sheet.rows[row])):
            return False
        text = self._time_text(row) or next(filter(None, self.sheet.rows[row]))
        has_words = figures < sum(not spelling.is_empty(cell) for cell in cells)
        is_note = (has_words or bool(read_label(text).unknown)) and not text[0].isdigit()
        is_named = any(self._cell(row, role) for role in _SUBJECTS if self.roles.get(role))
        return is_named or not (is_note and figures <= _FEW < len(cells) / 2)

    def _row(self, k: int, half: str) -> Row:
        time = self._time_text(k)
        said = self._says_total(k)
        if time and not self._is_timed(k):
            if said is None and time[0].isdigit():
                self._parse(k, "begin" if self._cell(k, "begin") else "end", time, spelling.times)
            said = said or read_label(time)
            self.last.update(begin="", end="")
        own = {role: text for role in self.roles if (text := self._cell(k, role))}
        if said is not None:
            # A total is of the rows around it, so nothing but its junction and day carries down to it.
            named = {role: text for role, text in own.items() if role in _SUBJECTS or role == "junction"}
            label = self._label(
                k, {r: t for r, t in named.items() if not read_label(t).is_total or r != "junction"}
            )
            row = Row(k, joined(label, said), self.title, is_total=True)
            if self._is_timed(k):
                self._set_time(row, self.last | own, half)
            return row
        is_named = any(role in own for role in (*_SUBJECTS, "junction", "lane", "source", "target"))
        if "begin" in own or "end" in own:
            self.last.update(begin="", end="", half="")
        self.last.update(own)
        name = self.last.get("name", "")
        if name != self.title.name and "name" in self.roles:
            self.title = replace(self.title, name=name)
        row = Row(k, self._label(k, self.last), self.title)
        if time or (is_named and (self.last.get("begin") or self.last.get("end"))):
            self._set_time(row, self.last, half)
        elif not {"begin", "end"} & set(self.roles) and (span := _titles_span(self.title)):
            row.begin, row.end = span
        else:
            row.is_total = True
        return row

    def _says_total(self, k: int) -> Label | None:
        """What the row's names say, if they make it a total or a summary of other rows."""
        timed = self._is_timed(k)
        for role, c in (*self.roles.items(), *(("note", c) for c in self.notes)):
            text = self.sheet.cell(k, c)
            if not text or text.isdigit() or (timed and role in ("begin", "end")):
                continue
            label = read_label(text)
            is_name = role not in ("turn", "class") and (role not in _SUBJECTS or "turn" in self.roles)
            if is_name and timed and label.unknown:
                continue
            if role in ("class", "unit"):
                is_total = label.summary and not label.rate
            elif role in ("half", "source", "target"):
                is_total = False
            else:
                is_figure = label.summary or label.account in (Account.SHARE, Account.SUMMARY)
                is_total = (label.is_total and not (label.turn and timed)) or (is_figure and not timed)
            if is_total:
                return label._replace(unknown="", compass="")
        return None

    def _label(self, k: int, texts: Mapping[str, str]) -> Label:
        label = Label(
            junction=texts.get("junction", ""), lane=texts.get("lane", ""), street=texts.get("street", "")
        )
        if "source" in texts:
            return Label(approach=texts["source"], turn=texts.get("target", ""), by_edges=True)
        for role, reading in _SUBJECTS.items():
            said = read_label(texts[role], reading) if role in texts else NOTHING
            if said.unknown and said.account not in UNMISTAKABLE:
                said = said._replace(account=Account.VEHICLES)
            if said.unknown and role not in ("turn", "class", "unit"):
                # Beside a movement such as NBL, the approach may be a street's name.
                unknown = "" if said.account is Account.VEHICLES else said.unknown
                said = Label(
                    account=said.account, street="" if reading == "exit" else said.unknown, unknown=unknown
                )
            label = joined(label, said)
        if "entry" in texts and label.exit and label.turn in ("L", "T", "R"):
            by_legs = joined(NOTHING, label._replace(turn="")).turn
            if by_legs and by_legs != label.turn:
                # The entry and the exit are directions of travel, as the turn between them shows.
                label = label._replace(approach=opposite(label.approach))
        return joined(joined(self.title.label, label), Label(days=self._days(k, texts)))

    def _days(self, k: int, texts: Mapping[str, str]) -> frozenset[date]:
        if "date" in texts:
            return self._parse(k, "date", texts["date"], spelling.days)
        if all(texts.get(role, "").isdigit() for role in ("year", "month", "day")):
            return self._parse(k, "day", "{year:0>4}-{month}-{day}".format(**texts), spelling.days)
        return frozenset()

    def _parse(self, k: int, role: str, text: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(text)
        except ValueError as error:
            name = "date" if role in ("date", "day") else "time"
            raise InputError(
                f"{self.sheet.where(k, self.roles[role])}: the {name} '{text}' {error}."
            ) from None

    def _set_time(self, row: Row, texts: Mapping[str, str], half: str) -> None:
        role = "begin" if texts.get("begin") else "end"
        text = texts[role]
        if text.isdigit() and self.headings[role].lower() in ("hour", "hh") and "minute" in texts:
            text = f"{text:0>2}:{texts['minute']:0>2}"
        days, time, to = self._parse(row.position, role, text, lambda t: spelling.times(t, self.unit))
        if role == "begin" and to is None and texts.get("end"):
            to = self._parse(row.position, "end", texts["end"], lambda t: spelling.times(t, self.unit))[1]
        if days and "date" not in texts:
            row.label = row.label._replace(days=days)
        if to is not None:
            row.begin, row.end = time, to if self.unit == 1 else time + _length(time, to)
        elif role == "end" or self.title.by_end:
            row.end = time
        else:
            row.begin = time
        if self.unit != 1 and not row.is_total:
            half = texts.get("half", "").lower().replace(".", "")[:2] or half
            self.readings[row] = Reading(time, text.lower(), half if half in ("am", "pm") else "")

    def _settle_half_days(self) -> None:
        series: dict[Label, list[Row]] = defaultdict(list)
        for row in self.readings:
            series[row.label].append(row)
        settled: dict[float, float] = {}
        is_24_hours = any(reading.is_of_24_hours for reading in self.readings.values())
        for rows in series.values():
            readings = [self.readings[row] for row in rows]
            start = readings[0].seconds
            said = _titles_half(rows[0].title, start)
            if start in settled and not said:
                said = "pm" if settled[start] >= NOON else "am"
            try:
                times = times_of_day(readings, said, is_24_hours=is_24_hours)
            except UnclearTime as error:
                raise self._unclear(rows[error.args[0]], error.args[1]) from None
            for row, reading, time in zip(rows, readings, times, strict=True):
                settled.setdefault(reading.seconds, time)
                shift = time - reading.seconds
                row.begin, row.end = (None if t is None else t + shift for t in (row.begin, row.end))

    def _unclear(self, row: Row, why: str) -> InputError:
        column = self.roles.get("begin", self.roles.get("end", 0))
        where, text = self.sheet.where(row.position, column), self.readings[row].text
        cell = f"{where[where.rindex('cell ') :]} of {self.sheet.tab or self.sheet.path.name}"
        problem = f"the time '{text}' is ambiguous, as {why}. Add AM or PM to it, or use a 24-hour clock."
        return doubt(where, problem, cell, f"{text} PM")


def _length(begin: float, end: float) -> float:
    """07:00-07:14 is a quarter of an hour, and so are 23:45-00:00 and 12:45-1:00."""
    end += next((short for short in (1, 60) if (end + short) % 300 == 0), 0)
    if end > begin:
        return end - begin if end - begin <= NOON or begin < HOUR else (end - begin) % NOON
    return (end - begin) % NOON or (DAY if begin == 0 else 0.0)


def _titles_half(title: Title, start: float) -> str:
    """The half of the day that a title gives a table which starts at `start`."""
    for text in title.times:
        if spelling.is_clock(text):
            time = spelling.times(text)[1]
            if (start - time) % NOON <= HOUR / 4 and Reading(time, text).is_certain:
                return "pm" if (time + (start - time) % NOON) % DAY >= NOON else "am"
    return title.half


def _titles_span(title: Title) -> tuple[float, float] | None:
    """The time of a table that has none of its own, from a title such as "Peak hour 7:30-8:30"."""
    if len(title.times) != 2 or not spelling.is_clock(text := "-".join(title.times)):
        return None
    _, begin, end = spelling.times(text)
    try:
        (start,) = times_of_day([Reading(begin, text)], title.half, is_24_hours=False)
    except UnclearTime:
        return None
    return start, start + _length(begin, end or 0.0)
