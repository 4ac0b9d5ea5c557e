"""Field observations: the travel times of routes, and the queues of approaches."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from sumo_queue.errors import InputError
from sumo_queue.sheets.cells import Sheet, number, read_sheets

#: Each column's headings, without case, spaces or punctuation.
_HEADINGS = {
    "from": ("from", "fromedge", "fromsignal", "origin"),
    "to": ("to", "toedge", "tosignal", "destination"),
    "travel_time": ("traveltime", "journeytime", "observedtraveltime"),
    "name": ("name", "route"),
    "signal": ("signal", "intid", "junction"),
    "direction": ("direction", "approach"),
    "queue": ("queue", "queue95", "queuelength"),
}
#: Seconds or metres in each unit that a heading may end with.
_UNITS = {
    "travel_time": {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "mmss": 1.0, "min": 60.0, "minutes": 60.0},
    "queue": {"": 1.0, "m": 1.0, "metres": 1.0, "meters": 1.0, "ft": 0.3048, "feet": 0.3048},
}
_NEEDS = {"travel_time": ("from", "to"), "queue": ("signal", "direction")}
#: No survey of a corridor takes longer. A spreadsheet that was given 2:35 stores two hours and 35 minutes.
LONGEST_DRIVE = 3600.0


@dataclass(frozen=True)
class ObservedTime:
    """The mean of all the rows for one route, between two edges or two signals."""

    start: str
    end: str
    seconds: float
    name: str
    where: str


@dataclass(frozen=True)
class ObservedQueue:
    """The 95th-percentile back of queue of one approach, which is named by its heading or its edge."""

    signal: str
    approach: str
    metres: float
    where: str


@dataclass(frozen=True)
class Observations:
    times: tuple[ObservedTime, ...]
    queues: tuple[ObservedQueue, ...]
    warnings: tuple[str, ...]


def read_observations(path: Path) -> Observations:
    """A table, or a workbook of them. Every row below a header is an observation or an error."""
    found: dict[str, dict[tuple[str, str], list[tuple[float, str, str]]]] = {
        figure: defaultdict(list) for figure in _NEEDS
    }
    warnings = []
    for sheet in read_sheets(path):
        header = next((row for row in range(len(sheet.rows)) if _is_header(sheet, row)), None)
        if header is None:
            if sheet.tab and any(map(any, sheet.rows)):
                warnings.append(f"The sheet {sheet.tab} of {path} has no observations, and was not used.")
            continue
        columns = _columns(sheet, header)
        used = {column for column, _ in columns.values()}
        if unused := [text for column, text in enumerate(sheet.rows[header]) if text and column not in used]:
            warnings.append(f"{path}: these columns were not used: {', '.join(unused)}.")
        for row in range(header + 1, len(sheet.rows)):
            if any(sheet.rows[row]) and sheet.rows[row] != sheet.rows[header]:
                name = sheet.cell(row, columns["name"][0]) if "name" in columns else ""
                for figure, place, value in _read_row(sheet, row, columns):
                    found[figure][place].append((value, name, sheet.where(row)))
    if not any(found.values()):
        raise InputError(
            f"{path} has no observations. It needs the columns from, to and travel_time, "
            "or signal, direction and queue, with a row for each observation."
        )
    times, queues = (found[figure].items() for figure in _NEEDS)
    return Observations(
        tuple(ObservedTime(*place, fmean(row[0] for row in rows), *rows[0][1:]) for place, rows in times),
        tuple(ObservedQueue(*place, fmean(row[0] for row in rows), rows[0][2]) for place, rows in queues),
        tuple(warnings),
    )


def _meaning(heading: str) -> tuple[str, float] | None:
    """The column that a heading names, and its unit."""
    letters = re.sub(r"[\W_]", "", heading.lower())
    for name, headings in _HEADINGS.items():
        for unit, factor in _UNITS.get(name, {"": 1.0}).items():
            if any(letters == known + unit for known in headings):
                return name, factor
    return None


def _is_header(sheet: Sheet, row: int) -> bool:
    names = {meaning[0] for text in sheet.rows[row] if (meaning := _meaning(text))}
    return any({figure, *needs} <= names for figure, needs in _NEEDS.items())


def _columns(sheet: Sheet, header: int) -> dict[str, tuple[int, float]]:
    columns: dict[str, tuple[int, float]] = {}
    for column, text in enumerate(sheet.rows[header]):
        if meaning := _meaning(text):
            if meaning[0] in columns:
                raise InputError(f"{sheet.where(header, column)}: this is a second column for {meaning[0]}.")
            columns[meaning[0]] = column, meaning[1]
    for figure, needs in _NEEDS.items():
        if figure in columns and not set(needs) <= set(columns):
            raise InputError(f"{sheet.where(header)}: a {figure} needs the columns {' and '.join(needs)}.")
    return columns


def _read_row(
    sheet: Sheet, row: int, columns: dict[str, tuple[int, float]]
) -> Iterator[tuple[str, tuple[str, str], float]]:
    cells = {name: sheet.cell(row, column) for name, (column, _) in columns.items()}
    if not any(cells.get(figure) for figure in _NEEDS):
        raise InputError(
            f"{sheet.where(row)} has no travel time and no queue. Fill it in, or delete the row."
        )
    for figure, (first, second) in _NEEDS.items():
        if not cells.get(figure):
            if cells.get(first) and figure == "travel_time":
                raise InputError(f"{sheet.where(row)} names a route, but gives it no travel time.")
            continue
        if not (cells[first] and cells[second]):
            raise InputError(f"{sheet.where(row)}: a {figure} needs its '{first}' and its '{second}'.")
        column, unit = columns[figure]
        try:
            value = (_seconds if figure == "travel_time" else _metres)(cells[figure], unit)
        except ValueError as error:
            raise InputError(f"{sheet.where(row, column)}: '{cells[figure]}' {error}.") from None
        yield figure, (cells[first], cells[second]), value


def _seconds(text: str, unit: float) -> float:
    if clock := re.fullmatch(r"(?:(\d{1,2}):)?(\d{1,3}):([0-5]\d(?:\.\d+)?)", text):
        seconds = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    else:
        seconds = (number(text) or 0.0) * unit
    if not 0 < seconds < LONGEST_DRIVE:
        raise ValueError("is not a travel time above 0 and under an hour. Write seconds, as in 155")
    return seconds


def _metres(text: str, unit: float) -> float:
    length = number(text)
    if length is None or length < 0 or re.fullmatch(r"\d[.,]\d{3}", text):
        raise ValueError("is not the length of a queue. Write metres, or feet under queue_ft, as in 1200")
    return length * unit
