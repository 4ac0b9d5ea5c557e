"""Field observations: the travel times of routes, and the queues of approaches."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from sumo_queue.errors import InputError
from sumo_queue.sheets.table import Doubts, Row, Table, find_table, letters, read_sheets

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
    with Doubts() as doubts:
        for sheet in read_sheets(path):
            table = find_table(sheet, lambda heading: _meaning(heading)[0], _is_header)
            if table is None:
                if sheet.tab and any(map(any, sheet.rows)):
                    warnings.append(f"The sheet {sheet.tab} of {path} has no observations, and was not used.")
                continue
            if table.unused:
                warnings.append(f"{path}: these columns were not used: {', '.join(table.unused)}.")
            for figure, needs in _NEEDS.items():
                if figure in table.columns and not set(needs) <= set(table.columns):
                    raise sheet.error(
                        table.header, None, f"a {figure} needs the columns {' and '.join(needs)}."
                    )
            for row in table.rows():
                with doubts.noted():
                    for figure, place, value in _read_row(table, row):
                        found[figure][place].append((value, row["name"], row.where()))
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


def _meaning(heading: str) -> tuple[str, float]:
    """The column that a heading names, and its unit."""
    for name, headings in _HEADINGS.items():
        for unit, factor in _UNITS.get(name, {"": 1.0}).items():
            if letters(heading) in (known + unit for known in headings):
                return name, factor
    return "", 1.0


def _is_header(names: Collection[str]) -> bool:
    return any({figure, *needs} <= set(names) for figure, needs in _NEEDS.items())


def _read_row(table: Table, row: Row) -> Iterator[tuple[str, tuple[str, str], float]]:
    if not any(row[figure] for figure in _NEEDS):
        raise InputError(f"{row.where()} has no travel time and no queue. Fill it in, or delete the row.")
    for figure, (first, second) in _NEEDS.items():
        if not row[figure]:
            if row[first] and figure == "travel_time":
                raise InputError(f"{row.where()} names a route, but gives it no travel time.")
            continue
        if not (row[first] and row[second]):
            raise row.error(f"a {figure} needs its '{first}' and its '{second}'.")
        _, unit = _meaning(table.heading(figure))
        read = _seconds if figure == "travel_time" else _metres
        yield figure, (row[first], row[second]), read(row, unit)


def _seconds(row: Row, unit: float) -> float:
    text = row["travel_time"]
    if clock := re.fullmatch(r"(?:(\d{1,2}):)?(\d{1,3}):([0-5]\d(?:\.\d+)?)", text):
        seconds = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    else:
        seconds = (row.number("travel_time") or 0.0) * unit
    if not 0 < seconds < LONGEST_DRIVE:
        problem = f"'{text}' is not a travel time above 0 and under an hour. Write seconds, as in 155."
        raise row.error(problem, "travel_time")
    return seconds


def _metres(row: Row, unit: float) -> float:
    length = row.number("queue")
    if length is None or length < 0:
        advice = "Write metres, or feet under queue_ft, as in 1200."
        raise row.error(f"'{row['queue']}' is not the length of a queue. {advice}", "queue")
    return length * unit
