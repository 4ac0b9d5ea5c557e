"""One signal's patterns by time of day."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from sumo_queue.sheets.controllers import Note
from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.records import DAY
from sumo_queue.sheets.timings.patterns import MAX_SECONDS, Pattern, Row
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds.timetable import Switch, Timetable
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.program import Program
from sumo_queue.signals.safety import SHORTEST_GREEN, Safety
from sumo_queue.signals.schedule import safe_switches, time_of_day

#: The most changes of pattern in a typed sheet's day.
MAX_STARTS = 100


@dataclass(frozen=True)
class _Start:
    time: float
    row: Row
    pattern: Pattern


def timetable(
    programs: Mapping[Pattern, Program], junction: Junction, step: float
) -> tuple[Timetable, list[Note]]:
    starts, notes = _starts(list(programs))
    if not starts[1:]:
        return Timetable(programs[starts[0].pattern], ()), notes
    if starts[0].pattern.is_exported:
        switches = [Switch(start.time, programs[start.pattern]) for start in starts[1:]]
        return Timetable(programs[starts[0].pattern], tuple(switches)), notes
    if len(starts) > MAX_STARTS:
        raise starts[MAX_STARTS].row.error(
            f"a signal may change its pattern {MAX_STARTS} times a day at most."
        )
    # As in a cabinet, the last pattern of the day runs on through the night.
    first = running = programs[starts[-1 if starts[0].time else 0].pattern]
    switches, jumps = [], []
    for start in (start for start in starts if start.time):
        new, found = programs[start.pattern], None
        time = max(start.time, switches[-1].time + step) if switches else start.time
        if running.kind == new.kind == "static":
            safety = Safety.of(junction, running, Clock(step, 0.0, time + DAY))
            found = safe_switches(running, new, time, safety, SHORTEST_GREEN)
        if found is None and new != running:
            jumps.append(time_of_day(time))
        switches += found or [Switch(time, new)]
        running = new
    if jumps:
        said = (
            f"SUMO has no transition between these patterns. At {', '.join(jumps)} it jumps from one to the "
            "next, which may cut a green or a clearance short."
        )
        notes.append(Note("change", said))
    return Timetable(first, tuple(switches)), notes


def _starts(patterns: list[Pattern]) -> tuple[list[_Start], list[Note]]:
    starts = [_Start(_time(row, "from"), row, pattern) for pattern in patterns for row in pattern.starts]
    starts.sort(key=lambda start: start.time)
    idle = [pattern for pattern in patterns if not pattern.starts]
    if idle and patterns[1:] and not starts:
        raise (
            patterns[1]
            .rows[0]
            .error(
                f"signal '{patterns[1].signal}' has several patterns, but no times of day. Add a "
                "column 'from', or a table with the columns pattern and from."
            )
        )
    notes = []
    if ([pattern.label for pattern in idle] == [""] and not (starts and starts[0].time == 0)) or not starts:
        starts.insert(0, _Start(0.0, idle[0].rows[0], idle[0]))
    elif idle:
        names = ", ".join(f"'{pattern.label}'" for pattern in idle)
        notes.append(
            Note("change", f"The schedule never starts these patterns, so they are left out: {names}.")
        )
    for one, following in pairwise(starts):
        if one.time == following.time:
            raise following.row.error(
                f"two patterns start at {time_of_day(one.time)}. The other is in {one.row.where}."
            )
        ends = (_time(one.row, "to") or DAY) if one.row["to"] else following.time
        if ends > following.time:
            raise following.row.error(
                f"this pattern starts at {time_of_day(following.time)}, but the one in {one.row.where} lasts "
                f"until {time_of_day(ends)}."
            )
        if following.time - ends > 60:
            gap = f"from {time_of_day(ends)} to {time_of_day(following.time)}"
            said = f"No pattern runs {gap}, so the one before goes on."
            notes.append(Note("change", said))
    return starts, notes


def _time(row: Row, column: str) -> float:
    """A simulation's clock may run past 24:00."""
    if late := re.fullmatch(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", row[column]):
        return min(int(late[1]) * 3600 + int(late[2]) * 60 + float(late[3] or 0), MAX_SECONDS)
    try:
        if not re.fullmatch(r"[1-9]\d?", row[column]):
            return spelling.times(row[column])[1]
    except ValueError:
        pass
    raise row.error(f"the time '{row[column]}' under '{column}' is not a time of day. Write it as 06:30.")
