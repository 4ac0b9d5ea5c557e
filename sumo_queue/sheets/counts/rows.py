"""What each row under a header counts, and when: the columns that name it, and what they say."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TypeVar

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.records import Account
from sumo_queue.sheets.counts.tables import Column, Grid, Row, figure
from sumo_queue.sheets.counts.titles import Title, is_title, read_title, stated_length
from sumo_queue.sheets.counts.words import (
    NOTHING,
    ON_RED,
    UNMISTAKABLE,
    Label,
    joined,
    opposite,
    read_label,
    role_of,
    words,
)
from sumo_queue.sheets.table import Doubt, Doubts, is_empty, plain_id
from sumo_queue.sheets.times import (
    DATE,
    NOON,
    Reading,
    UnclearTime,
    half_a_day_out,
    is_clock,
    length,
    read_date,
    read_time,
    time_unit,
    times_of_day,
)
from sumo_queue.text import DAY, HOUR, time_of_day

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
_YES, _NO = {"true", "t", "yes", "y", "1", "x"}, {"false", "f", "no", "n", "0"}


def find_roles(names: Mapping[int, Sequence[str]], cells: Mapping[int, Sequence[str]]) -> dict[str, int]:
    """The column of each role. `names` has each column's headings from the lowest, and `cells` its entries.

    A name alone does not settle it: "From" may hold times, legs or edges, and a column may have no name.
    """
    named = {
        c: role_of(" ".join(texts[::-1])) or "".join(map(role_of, texts[:1])) for c, texts in names.items()
    }
    roles = _time_roles(named, names, cells)
    for c, role in named.items():
        if c not in roles.values() and cells[c]:
            role = role if role not in ("begin", "end", "period", "") else _by_content(cells[c])
            # Beside a code or a street's name, another column may say the same in words that are known.
            is_clearer = role in roles and _known(cells[c]) > _known(cells[roles[role]])
            if role not in roles or (role in _SUBJECTS and is_clearer):
                roles[role] = c
    roles.pop("", None)
    if "source" in roles and "target" not in roles and roles.keys() & _SUBJECTS.keys() - {"class", "unit"}:
        # Beside a direction, a link's id is the counter's and not the network's.
        roles.setdefault("name", roles.pop("source"))
    if {"from", "to"} <= set(roles) and "turn" not in roles and not _are_ways(cells[roles["from"]]):
        roles["source"], roles["target"] = roles.pop("from"), roles.pop("to")
    if "day" in roles and "date" not in roles and all(map(DATE.search, cells[roles["day"]][:1])):
        roles["date"] = roles.pop("day")
    junction = next((roles[role] for role in ("junction", "name", "id") if role in roles), None)
    if junction is not None and (
        junction != roles.get("id") or len(set(cells[junction])) < len(cells[junction])
    ):
        roles["junction"] = junction
    return roles


def _time_roles(
    named: Mapping[int, str], names: Mapping[int, Sequence[str]], cells: Mapping[int, Sequence[str]]
) -> dict[str, int]:
    clocks = [c for c in named if 2 * sum(map(is_clock, cells[c])) >= max(len(cells[c]) / 2, 1)]
    timed = [c for c in named if c in clocks or any(text[:1].isdigit() for text in cells[c])]
    roles: dict[str, int] = {}
    for role in ("begin", "end"):
        found = [c for c in timed if named[c] == role]
        if found:
            # "Start date and time" may stand beside the time of each row.
            roles[role] = max(found, key=lambda c: len(set(cells[c])))
    edges = "turn" not in named.values() and {"from", "to"} <= set(named.values()) and bool(roles)
    for role, name in (("begin", "from"), ("end", "to")):
        for c in timed:
            if named[c] == name and not edges:
                roles.setdefault(role, c)
    unnamed = [c for c in clocks if c not in roles.values()]
    if not roles:
        periods = [c for c in timed if named[c] == "period"]
        dates = [c for c in timed if named[c] == "date" and not all(map(str.isdigit, cells[c]))]
        bare = [c for c in timed[:1] if not names[c] and _are_bare_times(cells[c])]
        found = sorted(unnamed, key=lambda c: named[c] == "date") + periods + bare
        found += [c for c in dates if any(figure(text) for text in cells[c])]
        roles = {"begin": found[0]} if found else {}
    if "begin" in roles and "end" not in roles:
        for c in unnamed:
            if 0 < c - roles["begin"] <= 2 and not names[c]:
                roles.setdefault("end", c)
    return roles


def _are_bare_times(cells: Sequence[str]) -> bool:
    digits = [text for text in cells if text.isdigit()]
    return len(digits) > 1 and all(re.fullmatch(r"[012]?\d[0-5][05]", text) for text in digits)


def _known(cells: Sequence[str]) -> int:
    return sum(figure(text) is None and not read_label(text).unknown for text in set(cells))


def _are_ways(cells: Sequence[str]) -> bool:
    """Whether they are legs. Main_NB is an edge's id, which has no spaces."""
    labels = {text: read_label(text, "leg") for text in cells}
    return all(label.approach and (" " in text or not label.street) for text, label in labels.items())


def _by_content(cells: Sequence[str]) -> str:
    """The role of a column whose heading does not give one."""
    texts = set(cells)
    if all(re.fullmatch(r"[ap]\.?m\.?( peak)?", text, re.IGNORECASE) for text in texts):
        return "half"
    if 2 * sum(bool(DATE.search(text)) and len(text) < 30 for text in cells) > len(cells):
        return "" if any(map(is_clock, cells)) else "date"
    if any(text[0].isdigit() for text in texts):
        return ""
    labels = [read_label(text) for text in texts]
    said = [label for label in labels if not label.unknown]
    if len(said) == len(labels) or len(said) > max(len(labels) / 2, 1):
        if sum(bool(label.turn) for label in said) > 1:
            return "turn"
        if sum(bool(label.approach or label.compass) for label in said) > 1:
            return "approach"
        if len(said) > 1 and any(label.type for label in said):
            return "class"
        if all(label.rate for label in said):
            return "unit"
    return ""


def find_flags(
    headings: Mapping[int, str], rows: Sequence[Sequence[str]], roles: Mapping[str, int]
) -> dict[int, Label]:
    """The columns that say yes or no to a class, as "Heavy vehicle" may, and the class of each."""
    flags = {}
    for c, heading in headings.items():
        label, answers = read_label(heading), {plain_id(row[c]) for row in rows if row[c]}
        is_class = label.type or label.lane == ON_RED or label.account in (Account.PEOPLE, Account.BICYCLES)
        if not (is_class and answers and answers <= _YES | _NO) or label.unknown or label.approach:
            continue
        # Zeros and ones may be counts. They are answers if the same time and movement has a row for each.
        names = [(plain_id(row[c]), tuple(row[k] for k in roles.values())) for row in rows]
        ones, zeros = ({name for said, name in names if said == answer and all(name)} for answer in "10")
        if not answers <= {"0", "1", "x"} or len(ones & zeros) > max(0.75 * len(ones), 1):
            flags[c] = label._replace(relation="added") if label.lane else label
    return flags


@dataclass
class RowReader:
    sheet: Grid
    #: The column of each role, and its heading.
    roles: Mapping[str, int]
    headings: Mapping[str, str]
    columns: Sequence[Column]
    #: The other columns of text.
    notes: Sequence[int]
    flags: Mapping[int, Label]
    title: Title
    doubts: Doubts
    warnings: list[str] = field(default_factory=list)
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
            if not self._is_table_row(k, follows=not rows or rows[-1].position == k - 1):
                lines += [self.sheet.rows[k]] if any(self.sheet.rows[k]) else []
                continue
            half = ""
            if lines:
                # A line within a table may start another class, day or junction, or the afternoon.
                half = read_title(lines, Title()).half
                self.title, lines = read_title(lines, replace(self.title, half="")), []
            if self.sheet.skips([k], range(len(self.sheet.rows[k]))):
                rows.append(self._skipped_row(k))
                continue
            with self.doubts.noted():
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
        self.unit = time_unit(times, in_seconds)
        bare = {int(text) for text in times if text.isdecimal()}
        if self.unit is None and {1, 2, 3} <= bare and max(bare) < 100 and len(bare) == max(bare):
            problem = f"the column '{heading}' numbers the intervals, but does not give their times of day."
            raise self.sheet.error(body[0] - 1, None, f"{problem} Write each as 07:15.")

    def _cell(self, row: int, role: str) -> str:
        return self.sheet.cell(row, self.roles[role]) if role in self.roles else ""

    def _time_text(self, row: int) -> str:
        return self._cell(row, "begin") or self._cell(row, "end")

    def _is_timed(self, row: int) -> bool:
        try:
            read_time(self._time_text(row), self.unit)
        except ValueError:
            return False
        return True

    def _is_table_row(self, row: int, *, follows: bool) -> bool:
        cells = [self.sheet.cell(row, column.position) for column in self.columns]
        figures = sum(figure(text) is not None for text in cells)
        if self._is_timed(row):
            return bool(figures) or not is_title(self.sheet.rows[row])
        if not figures or (figures <= _FEW and is_title(self.sheet.rows[row])):
            return False
        text = self._time_text(row) or next(filter(None, self.sheet.rows[row]))
        label = read_label(text)
        if any(self._cell(row, role) for role in _SUBJECTS if self.roles.get(role)):
            return True
        if not follows and not self._time_text(row) and not label.is_total and figures <= len(cells) / 2:
            # A few numbers that stand apart from the table may be a drawing of the junction.
            return len(cells) < 2 * _FEW
        has_words = figures < sum(not is_empty(cell) for cell in cells)
        is_note = (has_words or bool(label.unknown)) and not text[0].isdigit()
        return not (is_note and figures <= _FEW < len(cells) / 2)

    def _skipped_row(self, k: int) -> Row:
        """Its names still carry down to the rows below, and a total may still include it."""
        label = NOTHING
        with suppress(InputError):
            row = self._row(k, "")
            self.readings.pop(row, None)
            label = row.label
        return Row(k, label._replace(account=Account.SKIPPED), self.title)

    def _row(self, k: int, half: str) -> Row:
        time = self._time_text(k)
        said = self._says_total(k)
        if time and not self._is_timed(k):
            if said is None and time[0].isdigit():
                self._parse(k, "begin" if self._cell(k, "begin") else "end", time, read_time)
            said = said or read_label(time)
            self.last.update(begin="", end="")
        own = {role: text for role, c in self.roles.items() if (text := self.sheet.text(k, c))}
        if said is not None:
            # A total is of the rows around it, so nothing but its junction and day carries down to it.
            named = {role: text for role, text in own.items() if role in _SUBJECTS}
            if "junction" in own and not read_label(own["junction"]).is_total:
                named["junction"] = own["junction"]
            row = Row(k, joined(self._label(k, named), _as_summary(said)), self.title, is_total=True)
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
            label = Label(approach=texts["source"], turn=texts.get("target", ""), by_edges=True)
        for role, reading in _SUBJECTS.items():
            if role not in texts:
                continue
            is_fhwa = texts[role].isdecimal() and "fhwa" in self.headings[role].lower()
            said = read_label(f"FHWA {texts[role]}" if is_fhwa else texts[role], reading)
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
        label = joined(joined(self._titles_label(), self._flagged(k)), label)
        return joined(label, Label(days=self._days(k, texts)))

    def _titles_label(self) -> Label:
        """A title gives the approach or the turn only where the table does not. It may say "No U-turns"."""
        label = self.title.label
        if label.turn and ("turn" in self.roles or any(column.label.turn for column in self.columns)):
            label = label._replace(turn="", exit="")
        if label.approach and any(column.label.approach for column in self.columns):
            label = label._replace(approach="", street="", turn="", exit="")
        return label

    def _flagged(self, k: int) -> Label:
        """What is not a truck is a car, and what is not a car is a truck."""
        answers = {label: plain_id(self.sheet.text(k, c)) in _YES for c, label in self.flags.items()}
        types = {label.type for label in answers if label.type}
        others = Label(vehicles="others", type="truck" if "car" in types else "car") if types else NOTHING
        return next((label for label, is_yes in answers.items() if is_yes), others)

    def _days(self, k: int, texts: Mapping[str, str]) -> frozenset[date]:
        if "date" in texts:
            return self._parse(k, "date", texts["date"], read_date)
        if all(texts.get(role, "").isdigit() for role in ("year", "month", "day")):
            return self._parse(k, "day", "{year:0>4}-{month}-{day}".format(**texts), read_date)
        return frozenset()

    def _parse(self, k: int, role: str, text: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(text)
        except ValueError as error:
            name = "date" if role in ("date", "day") else "time"
            raise self.sheet.error(k, self.roles[role], f"the {name} '{text}' {error}.") from None

    def _set_time(self, row: Row, texts: Mapping[str, str], half: str) -> None:
        role = "begin" if texts.get("begin") else "end"
        text = texts[role]
        if text.isdigit() and self.headings[role].lower() in ("hour", "hh") and "minute" in texts:
            text = f"{text:0>2}:{texts['minute']:0>2}"
        days, time, to = self._parse(row.position, role, text, lambda t: read_time(t, self.unit))
        if role == "begin" and to is None and texts.get("end"):
            to = self._parse(row.position, "end", texts["end"], lambda t: read_time(t, self.unit))[1]
        if days and "date" not in texts:
            row.label = row.label._replace(days=days)
        if to is not None:
            row.begin, row.end = time, to if self.unit == 1 else time + length(time, to)
        elif role == "end" or self.title.by_end:
            row.end = time
        else:
            row.begin = time
        if self.unit != 1 and not row.is_total:
            half = texts.get("half", "").lower().replace(".", "")[:2] or half
            self.readings[row] = Reading(time, text, half if half in ("am", "pm") else "")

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
                row, why = rows[error.args[0]], error.args[1]
                text = self.readings[row].text
                problem = f"is ambiguous, as {why}. Add AM or PM to it, or use a 24-hour clock."
                raise self._doubt(row, problem, f"{text} PM") from None
            for run in list(half_a_day_out(times)):
                times[run.start : run.stop] = self._other_half([(rows[k], times[k]) for k in run])
            for row, reading, time in zip(rows, readings, times, strict=True):
                settled.setdefault(reading.seconds, time)
                shift = time - reading.seconds
                row.begin, row.end = (None if t is None else t + shift for t in (row.begin, row.end))

    def _other_half(self, run: Sequence[tuple[Row, float]]) -> list[float]:
        """People mistake 12:00 AM for noon, and 12:00 PM for midnight. Any other slip is theirs to settle."""
        meant = [(time + NOON) % DAY for _, time in run]
        if all(time % NOON < HOUR for time in meant):
            row = run[0][0]
            self.warnings.append(
                f"{self.sheet.where(row.position, self._time_column)}: '{self.readings[row].text}' is read "
                f"as {time_of_day(meant[0])}, as the rows around it show."
            )
            return meant
        for (row, _), time in zip(run, meant, strict=True):
            self.doubts.add(self._doubt(row, "is half a day from the rows around it.", time_of_day(time)))
        return meant

    @property
    def _time_column(self) -> int:
        return self.roles.get("begin", self.roles.get("end", 0))

    def _doubt(self, row: Row, problem: str, meaning: str) -> Doubt:
        cell, text = (row.position, self._time_column), self.readings[row].text
        return Doubt(
            self.sheet.where(*cell), f"the time '{text}' {problem}", self.sheet.cell_name(*cell), meaning
        )


def _as_summary(said: Label) -> Label:
    """A total has to add up. A peak, a mean or a figure by the hour need not."""
    is_summary = said.peak or (said.summary and not said.is_total)
    return said._replace(account=Account.SUMMARY) if is_summary and said.account is Account.VEHICLES else said


def _titles_half(title: Title, start: float) -> str:
    """The half of the day that a title gives a table which starts at `start`."""
    for text in title.times:
        if is_clock(text):
            time = read_time(text)[1]
            if (start - time) % NOON <= HOUR / 4 and Reading(time, text).is_certain:
                return "pm" if (time + (start - time) % NOON) % DAY >= NOON else "am"
    return title.half


def _titles_span(title: Title) -> tuple[float, float] | None:
    """The time of a table that has none of its own, from a title such as "Peak hour 7:30-8:30"."""
    if len(title.times) != 2 or not is_clock(text := "-".join(title.times)):
        return None
    _, begin, end = read_time(text)
    try:
        (start,) = times_of_day([Reading(begin, text)], title.half, is_24_hours=False)
    except UnclearTime:
        return None
    return start, start + length(begin, end or 0.0)
