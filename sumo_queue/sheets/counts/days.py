"""The days of a count, and the choice among them."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Literal

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.accounts import Account
from sumo_queue.sheets.counts.records import DAY
from sumo_queue.sheets.counts.tables import Entry
from sumo_queue.sheets.table import Sheet

#: The days to average. Without any, the counts must be of one day.
Choice = Collection[date] | Literal["weekdays"]
#: The days that one written date can mean.
Days = frozenset[date]
_DAY_AND_MONTH = re.compile(r"(?<![\d.:/-])(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?![\d.:/-])")


def with_plain_dates(sheet: Sheet) -> Sheet:
    """With 03/04/2024 as year, month and day, where the sheet's other dates show which comes first."""
    texts = {
        text: found
        for row in sheet.rows
        for text in row
        if text[5:] and (found := _DAY_AND_MONTH.search(text))
    }
    firsts, seconds = ({int(found[k]) for found in texts.values()} for k in (1, 3))

    def are_days(these: set[int], others: set[int]) -> bool:
        in_a_row = len(others) == 1 and any(day + 1 in these for day in these)
        return max(others, default=13) <= 12 and max(these) <= 31 and (max(these) > 12 or in_a_row)

    if are_days(firsts, seconds) == are_days(seconds, firsts):
        return sheet
    day, month = (1, 3) if are_days(firsts, seconds) else (3, 1)
    plain = {}
    for text, found in texts.items():
        year = found[4] if len(found[4]) == 4 else f"20{found[4]}"
        plain[text] = text.replace(found[0], f"{year}-{found[month]:0>2}-{found[day]:0>2}")
    return replace(sheet, rows=[[plain.get(text, text) for text in row] for row in sheet.rows])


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
    names = [" or ".join(map(str, sorted(days))) for days in dates]
    return ", ".join(names[:7] + (["..."] if names[7:] else []))
