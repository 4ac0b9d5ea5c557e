"""When each row was counted: its interval, where a sheet gives one time a row, and its day."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Literal

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.records import Account
from sumo_queue.sheets.counts.tables import Entry, Row, Table
from sumo_queue.sheets.table import plain_id
from sumo_queue.sheets.times import NOON, is_clock, read_time
from sumo_queue.text import DAY, HOUR, listed, time_of_day

#: The days to average. Without any, the counts must be of one day.
Choice = Collection[date] | Literal["weekdays"]
#: The days that one written date can mean.
Days = frozenset[date]
Placed = tuple[Table, Row]


def complete_intervals(counts: Sequence[Entry]) -> None:
    """An interval is as long as the usual step between a junction's rows, in its table or else in all."""
    junctions: dict[str, dict[Table, list[Placed]]] = defaultdict(lambda: defaultdict(list))
    for row, table in {entry.row: entry.table for entry in counts}.items():
        if (row.begin is None) != (row.end is None):
            junctions[plain_id(row.label.junction)][table].append((table, row))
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
        return table.sheet.error(row.position, None, problem)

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
            "it, or write each time as a range, "
            "such as 07:00-07:15.",
        )
    for earlier, later in pairwise(times):
        if later - earlier < 2 * step and later - earlier != step:
            raise refusal(
                later,
                f"{time_of_day(later)} follows {time_of_day(earlier)}, but the other counts are "
                f"{step / 60:g} minutes apart. Correct it, or write each time as a range, "
                "such as 07:00-07:15.",
            )
    return step


def _title_starts_earlier(rows: Sequence[Row], step: float) -> bool:
    """Under "Start 7:00, end 8:00", rows from 7:15 to 8:00 are named by their ends."""
    stated = {read_time(text)[1] % NOON for text in rows[0].title.times if is_clock(text)}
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


def choose_days(entries: Sequence[Entry], choice: Choice) -> dict[Days, list[Entry]]:
    """One junction's entries for each chosen day. Those of other days go to that account."""
    by_day: dict[Days, list[Entry]] = {}
    for entry in entries:
        by_day.setdefault(entry.label.days, []).append(entry)
    undated = by_day.pop(frozenset(), [])
    if not by_day:
        return {frozenset(): undated}
    if not choice:
        return {next(iter(by_day)): [*_one_day(by_day), *undated]}
    chosen: dict[Days, list[Entry]] = {}
    for days, own in by_day.items():
        if found := _chosen(days, choice, own[0]):
            chosen.setdefault(found, []).extend(own)
        else:
            for entry in own:
                entry.account = Account.OTHER_DAY
    if not chosen:
        wanted = "a weekday" if choice == "weekdays" else " or ".join(map(str, choice))
        raise InputError(
            f"{entries[0].where}: this junction has no count on {wanted}. It has {_listed(by_day)}."
        )
    if undated and len(chosen) > 1:
        raise InputError(f"{undated[0].where}: this count has no date, so it cannot be averaged with others.")
    return {days: own + undated for days, own in chosen.items()}


def _chosen(days: Days, choice: Choice, entry: Entry) -> Days:
    if choice != "weekdays":
        return days & frozenset(choice)
    if len({day.weekday() < 5 for day in days}) > 1:
        raise InputError(
            f"{entry.where}: the date may be {_listed([days])}, and only one of them is a weekday. Write the "
            "dates as 2024-03-19, or name the days with --date."
        )
    return frozenset(day for day in days if day.weekday() < 5)


def _one_day(by_day: dict[Days, list[Entry]]) -> list[Entry]:
    """All the entries, if they cover no more than 24 hours. Those after midnight run on from 24:00."""
    dates, entries = list(by_day), [entry for own in by_day.values() for entry in own]
    if frozenset.intersection(*dates):
        return entries
    for first, second in (dates, dates[::-1]) if len(dates) == 2 else ():
        start, stop = min(e.span[0] for e in by_day[first]), max(e.span[1] for e in by_day[second])
        if stop <= start and any(one + timedelta(1) in second for one in first):
            for row in {entry.row for entry in by_day[second]}:
                row.begin, row.end = (row.begin or 0.0) + DAY, (row.end or 0.0) + DAY
            return entries
    raise InputError(
        f"{by_day[dates[1]][0].where}: the counts cover several days, {_listed(dates)}. Choose one with "
        "--date, or average several, as in --date weekdays."
    )


def _listed(dates: Collection[Days]) -> str:
    return listed([" or ".join(map(str, sorted(days))) for days in dates], 7)
