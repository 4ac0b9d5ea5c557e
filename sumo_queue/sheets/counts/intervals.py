"""The interval of each row, where a sheet gives one time a row."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.half_days import NOON
from sumo_queue.sheets.counts.records import DAY, HOUR, clock
from sumo_queue.sheets.counts.tables import Row, Table

Placed = tuple[Table, Row]


def complete_intervals(tables: Sequence[Table]) -> None:
    """An interval is as long as the usual step between a junction's rows, in its table or else in all."""
    junctions: dict[str, dict[Table, list[Placed]]] = defaultdict(lambda: defaultdict(list))
    for table in tables:
        for row in table.rows:
            if not row.is_total and (row.begin is None or row.end is None):
                junctions[spelling.plain_id(row.label.junction)][table].append((table, row))
    for own in junctions.values():
        every = [placed for rows in own.values() for placed in rows]
        steps = [_step(rows if _tell_their_step(rows) else every) for rows in own.values()]
        for rows, step in zip(own.values(), steps, strict=True):
            _complete([row for _, row in rows], step)


def _tell_their_step(rows: Sequence[Placed]) -> bool:
    times = sorted({row.time or 0.0 for _, row in rows})
    return bool(rows[0][1].title.length) or any(b - a <= HOUR for a, b in pairwise(times))


def _step(rows: Sequence[Placed]) -> float:
    where = {row.time or 0.0: (table, row) for table, row in reversed(rows)}
    times, stated = sorted(where), rows[0][1].title.length

    def refusal(time: float, problem: str) -> InputError:
        table, row = where[time]
        return InputError(f"{table.sheet.where(table.place(row.position, 0)[0])}: {problem}")

    steps = Counter(later - earlier for earlier, later in pairwise(times))
    if times[1:] and min(steps) > HOUR and times[-1] - times[0] < DAY:
        steps[times[0] + DAY - times[-1]] += len(times)
    step = min(steps, key=lambda length: (-steps[length], length), default=DAY)
    if steps and not any(length % min(steps) for length in steps) and min(steps) in (900, stated):
        step = min(steps)
    if step > HOUR and stated:
        step = stated
    if step > HOUR:
        raise refusal(
            times[0],
            f"junction '{rows[0][1].label.junction}' has no other count within an hour of this one, so its "
            "length is unknown. Check the id, or write the time as a range, such as 07:00-08:00.",
        )
    if stated and stated < step:
        raise refusal(
            times[0],
            f"the title says {stated / 60:g} minutes, but the rows are {step / 60:g} minutes apart. Correct "
            "it, or write each time as a range, such as 07:00-07:15.",
        )
    for earlier, later in pairwise(times):
        if later - earlier < 2 * step and later - earlier != step:
            raise refusal(
                later,
                f"{clock(later)} follows {clock(earlier)}, but the other counts are {step / 60:g} minutes "
                "apart. Correct it, or write each time as a range, such as 07:00-07:15.",
            )
    return step


def _title_starts_earlier(rows: Sequence[Row], step: float) -> bool:
    """Under "Start 7:00, end 8:00", rows from 7:15 to 8:00 are named by their ends."""
    stated = {spelling.times(text)[1] % NOON for text in rows[0].title.times if spelling.is_clock(text)}
    first, last = ((row.time or 0.0) % NOON for row in (rows[0], rows[-1]))
    return {(first - step) % NOON, last} <= stated and first not in stated


def _complete(rows: Sequence[Row], step: float) -> None:
    # A day that runs from 00:15 to 24:00 names its intervals by their ends.
    first, last = rows[0].time, rows[-1].time
    times = {row.time for row in rows}
    by_end = (DAY in times and min(filter(None, times)) == step and 0 not in times) or (
        (first, last) == (step, 0) and DAY - step in times
    )
    by_end = by_end or _title_starts_earlier(rows, step)
    dated = {row.label.days for row in rows if row.time == DAY - step}
    for row in rows:
        time = row.time or 0.0
        if row.begin is not None and not by_end:
            row.end = time + step
            continue
        row.begin, row.end = (time or DAY) - step, time or DAY
        eve = frozenset(day - timedelta(1) for day in row.label.days)
        if time == 0 and (eve in dated or row.label.days not in dated):
            row.label = row.label._replace(days=eve)
