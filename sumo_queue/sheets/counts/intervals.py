"""The day and the interval that each of a junction's counts belongs to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.records import DAY, HOUR, Count, clock


def one_day(counts: Sequence[Count], day: date | None) -> list[Count]:
    """The counts of `day`, or all of them if they cover no more than 24 hours."""
    if day is not None:
        chosen = [count for count in counts if day in count.days or not count.days]
        if not chosen:
            raise InputError(
                f"{counts[0].where}: this junction has no count on {day}. It has {_listed(counts)}."
            )
        both = [count for count in chosen if len(count.days) > 1]
        if both and len({(c.movement, c.begin, c.end, c.vehicle_class) for c in both}) < len(both):
            raise InputError(
                f"{both[0].where}: {day} is there twice, perhaps once as day/month and once as month/day. "
                "Write the dates as 2024-03-19."
            )
        return chosen
    dates = list(dict.fromkeys(count.days for count in counts if count.days))
    if not dates or frozenset.intersection(*dates):
        return list(counts)
    for first, second in (dates, dates[::-1]) if len(dates) == 2 else ():
        if any(one + timedelta(1) in second for one in first):
            joined = [_next_day(count) if count.days == second else count for count in counts]
            if max(map(_time, joined)) - min(map(_time, joined)) < DAY:
                return joined
    other = next(count for count in counts if count.days == dates[1])
    raise InputError(
        f"{other.where}: the counts cover several days, {_listed(counts)}. Choose one with --date."
    )


def with_both_times(counts: Sequence[Count]) -> list[Count]:
    """Where a sheet gives one time a row, an interval is as long as the usual step between rows."""
    open_ended = {_time(count): count for count in counts if count.begin is None or count.end is None}
    if not open_ended:
        return list(counts)
    times = sorted(open_ended)
    steps = Counter(later - earlier for earlier, later in pairwise(times))
    step = min(steps, key=lambda length: (-steps[length], length), default=DAY)
    if steps and not any(length % min(steps) for length in steps) and min(steps) == 900:
        step = 900
    if step > HOUR:
        first = open_ended[times[0]]
        raise InputError(
            f"{first.where}: junction '{first.movement.junction}' has no other count within an hour of this "
            "one, so its length is unknown. Check the id, or write the time as a range, such as 07:00-08:00."
        )
    for earlier, later in pairwise(times):
        if later - earlier < step or (later - earlier < 2 * step and later - earlier != step):
            raise InputError(
                f"{open_ended[later].where}: {clock(later)} follows {clock(earlier)}, but the other "
                f"counts are {step / 60:g} minutes apart. Correct it, or write each time as a range, such as "
                "07:00-07:15."
            )
    # A day that runs from 00:15 to 24:00 names its intervals by their ends.
    by_end = times[-1] == DAY and times[0] == step and len({count.days for count in counts}) == 1

    def whole(count: Count) -> Count:
        if count.begin is not None and count.end is not None:
            return count
        time = _time(count)
        begin = (time or DAY) - step if count.begin is None or by_end else time
        return replace(count, begin=begin, end=begin + step)

    return [whole(count) for count in counts]


def _time(count: Count) -> float:
    return count.end or 0.0 if count.begin is None else count.begin


def _next_day(count: Count) -> Count:
    begin, end = (None if time is None else time + DAY for time in (count.begin, count.end))
    return replace(count, begin=begin, end=end)


def _listed(counts: Sequence[Count]) -> str:
    dates = [" or ".join(map(str, sorted(days))) for days in dict.fromkeys(c.days for c in counts) if days]
    return ", ".join(dates[:7]) + ", ..." * (len(dates) > 7)
