"""A timing sheet's tables as patterns: one signal's phases from one time of day, as rows of text.

A sheet has up to three sorts of table, each with its lines down or across the page: of phases, of patterns
with a split for each phase, and of the times of day at which the patterns start.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.mapping import Corrections
from sumo_queue.sheets.counts.words import words
from sumo_queue.sheets.table import Doubt, Doubts, Sheet, is_empty, number, plain_id, read_sheets

#: A sheet's limits of size, beyond those of any file of cells: its rows, and the seconds of any time.
MAX_ROWS = 100_000
MAX_SECONDS = 7 * 86_400
#: The columns that name movements.
MOVEMENTS = ("protected", "permitted", "turn_on_red")

#: Each column by its name, in lower case and without spaces, punctuation or unit.
_COLUMNS = {
    "signal": "(signal|int|intersection|junction|node|tls?|controller)(id|no|number)?|id",
    "name": "(signal|intersection|junction)?name|location",
    "from": "from(time)?|(start|begin)time|time(ofday)?|tod|starts|begins?",
    "to": "to(time)?|endtime|until|ends?",
    "pattern": "(timing|coord(ination)?)?(pattern|plan|program)(no|number|id|name)?",
    "control": "control(ler)?(type|mode)|control|type|mode|operation",
    "cycle": "cycle(length|time)?",
    "offset": "offset",
    "reference": "(offset)?ref(erence)?(point)?|referencedto",
    "phase": "(nema)?(phase|stage|ph|ø|φ)(no|number)?",
    "protected": "prot(ected)?(movements?)?|movements?|mvmt",
    "permitted": "perm(itted|issive)?(movements?)?",
    "turn_on_red": "(right)?turns?onred|rtor",
    "overlap": "overlap(of)?|parents?(phases)?|includedphases",
    "split": "(total)?splits?",
    "min_split": "min(imum)?split",
    "green": "green",
    "min_green": "min(imum)?(green|grn|initial)?|initial",
    "max_green": "max(imum)?(green|grn)?[1i]?",
    "yellow": "(yellow|yel|amber)(change|clearance|clear|clr)?",
    "red": "(all)?red(clearance|clear|clr)?|ar",
    "gap": "(max)?gap|passage|(veh(icle)?)?ext(ension)?",
    "recall": "recall(mode)?",
    "coordinated": "coord(inated)?(phases?)?",
    "walk": "walk",
    "dont_walk": "(flash(ing)?)?do(nt|not)walk|fdw|dw|ped(clear(ance)?|clr|change)",
    "ring": "ring",
    "barrier": "barrier",
    "position": "position|order",
    "lag": "leadlag|lag(ging)?(phases?)?|sequence",
    "period": "period",
    "days": "days?(ofweek|type|plan)?|dow",
    "start": "start",
    "force_off": "forceoff",
    "pedestrian_clearance": "pedestrianclear(ance)?",
    "crossings": "crossings",
    "state": "state",
    "sumo_phases": "sumophases",
    "sumo_offset": "sumooffset",
    "sumo_program": "sumoprogram",
    "note": r"notes?|comments?|remarks?|description|streets?|direction|warnings|skipped|date"
    r"|(present|formula)\w+",
}
#: Those that hold for a whole pattern. A sheet may write them once, or in a title.
_OF_PATTERN = (
    "name",
    "to",
    "control",
    "cycle",
    "offset",
    "reference",
    "period",
    "sumo_offset",
    "sumo_program",
)
_SECONDS = (
    *("cycle", "offset", "sumo_offset", "split", "min_split", "green", "min_green", "max_green"),
    *("yellow", "red", "gap", "walk", "dont_walk", "start", "force_off"),
)
#: In a typed sheet these names have their everyday sense.
_EVERYDAY = {"pedestrian_clearance": "dont_walk", "start": "from", "period": "pattern"}
#: A heading that stands for one phase, as "Split 2", "Ø2" or just "2".
_PHASE_HEADING = re.compile(r"(?:splits?|sp?)?(?:phase|ph?|ø|φ)?([1-9]|[1-3]\d)(?:split)?(?:s|secs?)?")

#: A cell's row and column.
Cell = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Row:
    """One phase, or one line of a schedule. Only the columns that hold something are in `texts`.

    A time is a plain number, with % after it if it is a share of the cycle.
    """

    where: str
    texts: Mapping[str, str]

    def __getitem__(self, column: str) -> str:
        return self.texts.get(column, "")

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    def seconds(self, column: str, cycle: float | None = None) -> float | None:
        text = self[column]
        if not text.endswith("%"):
            return float(text) if text else None
        if cycle is None:
            raise self.error(
                f"the {column} is in per cent, which only a split or an offset of a cycle can be."
            )
        return round(float(text[:-1]) * cycle / 100, 3)

    def whole(self, column: str) -> int | None:
        if not (text := self[column]):
            return None
        found = re.fullmatch(r"(?:phase|ph|ø|φ|p)? ?(\d{1,4})(?:[.,]0+)?", text.lower())
        if not found or not int(found[1]):
            raise self.error(f"the {column} '{text}' is not a whole number from 1.")
        return int(found[1])

    @property
    def names_movements(self) -> bool:
        return any(self[column] for column in MOVEMENTS)

    @property
    def is_overlap(self) -> bool:
        named = re.fullmatch(r"(ol|overlap) ?[a-z\d]|[a-h]|\d+( ?[+&] ?\d+)+", self["phase"].lower())
        return bool(self["overlap"] or named)


@dataclass(eq=False)
class Pattern:
    signal: str
    #: Its number or name in the sheet, if it has one.
    label: str
    #: The columns of its table.
    columns: frozenset[str]
    rows: list[Row] = field(default_factory=list)
    #: The rows that give its times of day.
    starts: list[Row] = field(default_factory=list)

    @property
    def is_exported(self) -> bool:
        """Whether it is from a sheet that sumo-queue wrote of a SUMO program."""
        return "sumo_phases" in self.columns

    def row_with(self, column: str) -> Row:
        """The row that gives one of the whole pattern's values, or else the first."""
        return next((row for row in self.rows if row[column]), self.rows[0])

    def __getitem__(self, column: str) -> str:
        return self.row_with(column)[column]

    @property
    def cycle(self) -> float | None:
        return None if self["cycle"] == "free" else self.row_with("cycle").seconds("cycle") or None


@dataclass(frozen=True)
class _Table:
    columns: frozenset[str]
    rows: list[Row]


def read_patterns(path: Path, corrections: Corrections) -> list[Pattern]:
    """Each is whole: what a later pattern leaves out is taken from its signal's first."""
    with Doubts() as doubts:
        tables = [table for sheet in read_sheets(path) for table in _tables(corrections.apply(sheet), doubts)]
        corrections.check_used()
    if not any(table.rows for table in tables if "phase" in table.columns):
        raise InputError(
            f"{path} has no table of phases. A timing sheet has a row for each phase, under a header such as "
            "signal, cycle, offset, phase, protected, permitted, split, yellow, red."
        )
    days = {row["days"].casefold(): row for table in tables for row in table.rows if row["days"]}
    for row in list(days.values())[1:]:
        raise row.error(f"'{row['days']}' is a second sort of day. Keep the schedule of the day to simulate.")
    patterns = _grouped([table for table in tables if "phase" in table.columns])
    firsts = {plain_id(p.signal): p for p in reversed(patterns) if any(row.names_movements for row in p.rows)}
    bare = _bare_phases(patterns)
    for pattern in bare:
        pattern.label = "free"
    with Doubts() as doubts:
        for pattern in patterns:
            with doubts.noted():
                _check_agreement(pattern)
        for row in (row for table in tables if "phase" not in table.columns for row in table.rows):
            with doubts.noted():
                _add_to_patterns(row, patterns)
        for pattern in (pattern for pattern in patterns if not pattern.is_exported):
            with doubts.noted():
                pattern.rows = _inherited(pattern, firsts.get(plain_id(pattern.signal), pattern))
    return [pattern for pattern in patterns if pattern.starts or pattern not in bare]


def _grouped(tables: Sequence[_Table]) -> list[Pattern]:
    """A table that names no signal is of the sheet's only one."""
    named = {
        plain_id(row["signal"]): row["signal"] for table in tables for row in table.rows if row["signal"]
    }
    only = next(iter(named.values())) if len(named) == 1 else ""
    patterns: dict[tuple[str, str, str], Pattern] = {}
    for table in tables:
        for row in table.rows:
            signal = row["signal"] or only
            key = plain_id(signal), row["pattern"].casefold(), row["from"]
            if "sumo_phases" in table.columns:
                key = signal, "", row["from"]
            if key not in patterns:
                patterns[key] = Pattern(
                    signal, row["pattern"], table.columns, starts=[row] if row["from"] else []
                )
            patterns[key].rows.append(row)
    return list(patterns.values())


def _bare_phases(patterns: list[Pattern]) -> list[Pattern]:
    """Beside a table of patterns, phases without splits only run where the schedule says "free"."""
    labelled = {plain_id(pattern.signal) for pattern in patterns if pattern.label and not pattern.is_exported}
    untimed = (p for p in patterns if not (p.label or p.starts or p["split"] or p["green"] or p.is_exported))
    return [pattern for pattern in untimed if plain_id(pattern.signal) in labelled]


def _add_to_patterns(row: Row, patterns: Sequence[Pattern]) -> None:
    """A line about a pattern holds at its signal or, if it names none, at every signal."""
    signal, label = plain_id(row["signal"]), plain_id(row["pattern"])
    own = [p for p in patterns if plain_id(p.label) == label and signal in ("", plain_id(p.signal))]
    if not own or not (row["from"] or row["cycle"] or row["offset"]):
        raise row.error(
            f"the schedule needs a time, and a pattern that has phases. It has '{row['from']}' and "
            f"'{row['pattern']}'."
        )
    for pattern in own:
        if row["from"]:
            pattern.starts.append(row)
        for column in ("cycle", "offset", "control", "reference", "coordinated"):
            if row[column] and not pattern[column]:
                pattern.rows[0] = replace(
                    pattern.rows[0], texts={**pattern.rows[0].texts, column: row[column]}
                )
            elif row[column] and column in _SECONDS and row[column] != pattern[column]:
                raise row.error(
                    f"the {column} is {row[column]} here, but {pattern[column]} in "
                    f"{pattern.row_with(column).where}."
                )


def _check_agreement(pattern: Pattern) -> None:
    for column in _OF_PATTERN:
        first = pattern.row_with(column)
        for row in pattern.rows:
            if row[column] and row[column].casefold() != first[column].casefold():
                raise row.error(
                    f"the {column} is {row[column]} here, but {first[column]} in {first.where}. If these are "
                    "two patterns, give each its time of day in a column 'from'."
                )


def _inherited(pattern: Pattern, first: Pattern) -> list[Row]:
    """The pattern's rows, with what it leaves out from the signal's first."""
    if pattern is first:
        return pattern.rows
    usual = {row.whole("phase"): row for row in first.rows if not row.is_overlap}
    taken = ["min_green", "min_split", "yellow", "red", "gap", "walk", "dont_walk", "ring", "barrier"]
    if not any(row.names_movements for row in pattern.rows):
        taken += [] if pattern["lag"] or pattern["position"] else ["lag", "position"]
        taken += [] if pattern["coordinated"] else ["coordinated"]
    whole = {
        column: first[column] for column in ("name", "reference") if first[column] and not pattern[column]
    }
    # A pattern with a cycle does not run free, even if the first does.
    if first["control"] and not pattern["control"]:
        whole["control"] = re.sub(r"(?i)free|uncoord\w*|coord\w*", "actuated", first["control"])
    rows = []
    for row in pattern.rows:
        before = row if row.is_overlap else usual.get(row.whole("phase"), row)
        names = taken if row.names_movements else [*taken, *MOVEMENTS, "crossings", "recall"]
        if pattern["cycle"] == "free" and not (row["split"] or row["green"]):
            names = [*names, "max_green"]
        rows.append(replace(row, texts=whole | {n: before[n] for n in names if before[n]} | dict(row.texts)))
    if "splits" in pattern.columns:
        order = list(usual)
        rows.sort(
            key=lambda row: order.index(row.whole("phase")) if row.whole("phase") in order else len(order)
        )
    if not any(row.is_overlap for row in rows):
        for row in (row for row in first.rows if row.is_overlap):
            texts = {name: text for name, text in row.texts.items() if name not in _OF_PATTERN}
            rows.append(Row(row.where, texts | {"inherited": "yes"}))
    return rows


@lru_cache(maxsize=1024)
def _letters(heading: str) -> str:
    return "".join(word for word in words(re.sub(r"\(.*\)|\[.*\]", "", heading) or heading) if word != "%")


@lru_cache(maxsize=1024)
def _column_of(heading: str) -> str:
    """Empty for a heading that is not known."""
    letters = _letters(heading)
    for name in (letters, re.sub("(time)?(s|secs?|seconds)?$", "", letters, count=1)):
        for column, pattern in _COLUMNS.items():
            if re.fullmatch(pattern, name):
                return column
    return ""


def _phase_of(heading: str) -> int:
    """The phase that a heading stands for, or 0."""
    found = _PHASE_HEADING.fullmatch(re.sub(r"\(.*\)|\[.*\]|[\s_#%-]", "", heading.lower()))
    return int(found[1]) if found else 0


def _tables(sheet: Sheet, doubts: Doubts) -> Iterator[_Table]:
    if len(sheet.rows) > MAX_ROWS:
        raise InputError(
            f"{sheet.path} has more than {MAX_ROWS:,} rows, which is the limit for a timing sheet."
        )
    tops = [
        k
        for k, cells in enumerate(sheet.rows)
        if any(cells) and (_runs_across(sheet, k) or _is_header(cells))
    ]
    titled: dict[str, str] = {}
    start = 0
    for top, stop in pairwise([*tops, len(sheet.rows)]):
        titles = {name: text for k in range(start, top) for name, text in _title(sheet, k).items()}
        if "signal" in titles:
            titled = {name: text for name, text in titled.items() if name not in ("name", "pattern", "from")}
        titled |= titles
        across = _runs_across(sheet, top)
        body = [k for k in range(top + 1, stop) if any(sheet.rows[k])]
        while body and _is_aside(sheet.rows[body[-1]], across=across):
            body.pop()
        headings, lines = (_lines_across if across else _lines_down)(sheet, top, body, doubts)
        yield _table(sheet, headings, lines, titled, doubts)
        start = max(body, default=top) + 1


def _is_header(cells: Sequence[str]) -> bool:
    """Whether these are the headings of a table whose lines run down the page."""
    columns, phases = {_column_of(text) for text in cells if text}, list(map(_phase_of, cells))
    has_splits = any(0 < one < other for one, other in pairwise(phases))
    if any(number(text) is not None and not (has_splits and _phase_of(text)) for text in cells):
        return False
    if "phase" in columns:
        return bool(columns & {"split", "green", "max_green", "yellow", "protected"})
    if "pattern" in columns:
        return has_splits or "from" in columns or {"cycle", "offset"} <= columns
    return has_splits and "cycle" in columns


def _runs_across(sheet: Sheet, row: int) -> bool:
    """Whether a row names the phases or the patterns of a table that has a column for each."""
    name, *others = [text for text in sheet.rows[row] if text]
    if _column_of(name) == "pattern":
        below = next(filter(None, sheet.rows[row + 1]), "") if row + 1 < len(sheet.rows) else ""
        has_headings = _column_of(below) in ("cycle", "offset") or (_phase_of(below) and not below.isdigit())
        return bool(has_headings) and len(others) > 1 and not any(map(_column_of, others))
    if len(others) < 2 or not all(map(_phase_of, others)):
        return False
    # As in "Interval, Ø1, Ø2" or ", Phase 1, Phase 2".
    are_named = all(re.match(r"(?i)ph|ø|φ", text) for text in others) and not _column_of(name)
    return _column_of(name) == "phase" or are_named


def _is_aside(cells: Sequence[str], *, across: bool) -> bool:
    """Whether a row is a note, or the title of the next table."""
    first, *others = [text for text in cells if text]
    if across:
        return (
            not others or _column_of(first.partition(":")[0]) in ("signal", "name", "pattern") or ":" in first
        )
    has_colon = ":" in re.sub(r"\d:\d", "", first)
    return has_colon or _column_of(first) in (*_OF_PATTERN, "signal") or not (others or first.isdigit())


def _title(sheet: Sheet, row: int) -> dict[str, str]:
    """What a line such as "Signal: 12, Cycle: 100" says."""
    parts = [part.strip() for text in sheet.rows[row] for part in re.split(r"(?<!\d)[:=]", text, maxsplit=1)]
    parts = [part for part in parts if part]
    found = {
        _column_of(key): value
        for key, value in pairwise(parts)
        if not _column_of(value) or _column_of(key) == "reference"
    }
    if sum(number(text) is not None for text in parts) > max(len(found), 3):
        raise Doubt(sheet.where(row), "these numbers are under no header.", sheet.row_name(row))
    return {
        column: _seconds(sheet, (row, 0), column, text) if column in _SECONDS else text
        for column, text in found.items()
        if column in (*_OF_PATTERN, "signal", "pattern", "from")
    }


Lines = tuple[list[str], list[tuple[str, list[Cell]]]]


def _lines_down(sheet: Sheet, top: int, body: Sequence[int], doubts: Doubts) -> Lines:
    """The headings, and each line's place and cells."""
    # A second row of the header may give the units.
    body = [k for k in body if not _is_aside(sheet.rows[k], across=False) and not _gives_units(sheet.rows[k])]
    columns = range(max(len(sheet.rows[k]) for k in (top, *body)))
    has_phases = "phase" in map(_column_of, sheet.rows[top])
    for c in columns:
        heading, filled = sheet.cell(top, c), [k for k in body if not is_empty(sheet.cell(k, c))]
        if filled and not _column_of(heading) and (has_phases or not _phase_of(heading)):
            doubts.add(_unknown(sheet.where(filled[0], c), heading, sheet.column_name(c)))
    return [sheet.cell(top, c) for c in columns], [(sheet.where(k), [(k, c) for c in columns]) for k in body]


def _lines_across(sheet: Sheet, top: int, body: Sequence[int], doubts: Doubts) -> Lines:
    """As on a controller's own sheet, with a column for each phase or each pattern."""
    first, *places = [c for c, text in enumerate(sheet.rows[top]) if text]
    of_patterns = _column_of(sheet.cell(top, first)) == "pattern"
    if _phase_of(sheet.cell(top, first)):
        first, places = first - 1, [first, *places]
    body = [k for k in body if any(sheet.cell(k, c) for c in places)]
    for k in body:
        heading = sheet.cell(k, first)
        if not _column_of(heading) and not (of_patterns and _phase_of(heading)):
            doubts.add(_unknown(sheet.where(k), heading, sheet.row_name(k)))
    headings = ["pattern" if of_patterns else "phase", *(sheet.cell(k, first) for k in body)]
    return headings, [(sheet.where(top, c), [(k, c) for k in (top, *body)]) for c in places]


def _gives_units(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[(\[]?(s|secs?|seconds)?[)\]]?", text, re.IGNORECASE) for text in cells)


def _unknown(where: str, heading: str, name: str) -> Doubt:
    problem = f"{heading!r} is no heading of a timing sheet" if heading else "this cell is under no heading"
    return Doubt(where, f"{problem}. Rename it, as to yellow, red, min_green or notes.", name)


def _table(
    sheet: Sheet,
    headings: Sequence[str],
    lines: Sequence[tuple[str, Sequence[Cell]]],
    titled: Mapping[str, str],
    doubts: Doubts,
) -> _Table:
    """A line of a table of patterns becomes a row for each phase that has a split."""
    columns = [_column_of(heading) for heading in headings]
    if "sumo_phases" not in columns:
        columns = [_EVERYDAY[c] if c in _EVERYDAY and _EVERYDAY[c] not in columns else c for c in columns]
    if "phase" not in columns:
        columns = [
            c or (f"split {n}" if (n := _phase_of(h)) else "") for c, h in zip(columns, headings, strict=True)
        ]
    if twice := [name for name in columns if name not in ("", "note") and columns.count(name) > 1]:
        names = " and ".join(f"'{h}'" for h, name in zip(headings, columns, strict=True) if name == twice[0])
        where = lines[0][0] if lines else sheet.path
        raise InputError(f"{where}: {names} both give the {twice[0]}. Remove or rename one.")
    has_splits = any(name.startswith("split ") for name in columns)
    lists_lags = any(name == "lag" and "lag" in h.lower() for name, h in zip(columns, headings, strict=True))
    rows, above = list[Row](), dict(titled)
    for place, cells in lines:
        own: dict[str, str] = {}
        for name, heading, cell in zip(columns, headings, cells, strict=True):
            with doubts.noted():
                own |= _value(sheet, cell, name, heading) if name else {}
        if own.get("signal", above.get("signal")) != above.get("signal"):
            above = dict(titled) | {"signal": own["signal"]}
        if own.get("pattern", above.get("pattern")) != above.get("pattern") and "from" in columns:
            above.pop("from", None)
        above |= {name: own[name] for name in ("signal", "pattern", "from") if name in own}
        if has_splits:
            rows += _phases_of_pattern(Row(place, above | own), lists_lags=lists_lags)
        elif own.keys() - {"note", "signal", "phase"}:
            rows.append(Row(place, above | own))
    return _Table(frozenset([*columns, "phase", "splits"] if has_splits else columns), rows)


def _phases_of_pattern(line: Row, *, lists_lags: bool) -> Iterator[Row]:
    whole = {name: text for name, text in line.texts.items() if not name.startswith("split ")}
    lagging = re.findall(r"\d+", line["lag"])
    if line["lag"] and not (lagging and lists_lags):
        raise line.error(f"'{line['lag']}' does not say which phases lag. List them under 'lag', as in 1+5.")
    for name, split in line.texts.items():
        if name.startswith("split "):
            phase = name.removeprefix("split ")
            lag = {"lag": "lag" if phase in lagging else "no"} if lists_lags else {}
            yield Row(line.where, whole | lag | {"phase": phase, "split": split})


def _value(sheet: Sheet, cell: Cell, column: str, heading: str) -> dict[str, str]:
    """Nothing for an empty cell. A cross marks a yes, in a column such as "coordinated"."""
    text = sheet.cell(*cell) if column == "note" else sheet.text(*cell)
    if column.partition(" ")[0] in _SECONDS and not is_empty(text):
        seconds = _seconds(sheet, cell, column, text)
        return {column: f"{seconds}%" if "%" in heading and seconds[-1].isdigit() else seconds}
    is_yes = text.lower() == "x" and column.partition(" ")[0] not in _SECONDS
    return {column: text} if is_yes or not is_empty(text) else {}


def _seconds(sheet: Sheet, cell: Cell, column: str, text: str) -> str:
    if column == "cycle" and text.lower() == "free":
        return "free"
    value = sheet.number(*cell, re.sub(r" ?(%|s|sec)$", "", text))
    if value is None or not 0 <= value <= MAX_SECONDS:
        problem = f"the {column} '{text}' is not a number of seconds, from 0 to {MAX_SECONDS:,}."
        raise sheet.error(*cell, problem)
    return f"{round(value, 3):.10g}" + ("%" if text.endswith("%") else "")
