"""Arithmetic tells counts from sums of counts, whatever they are called.

A total may be a column, a row, a whole table such as one of rolling hours, or a drawing of the junction.
One that is named must add up. One that is not named is known by adding up.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, partial
from itertools import combinations
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from sumo_queue.sheets.counts.records import Account, Floats
from sumo_queue.sheets.counts.tables import TRAFFIC, Column, Entry, Row, Table
from sumo_queue.sheets.counts.words import ALL, ON_RED, Label
from sumo_queue.sheets.table import Doubt, Doubts
from sumo_queue.text import HOUR

Lines = Sequence[Row | Column]
#: Some lines of a table, and those beside them that are left out.
Choice = tuple[NDArray[np.intp], list[int]]
#: Vehicles by which a total may differ from a sum of fractions.
ROUNDING = 0.5
#: A total may leave out up to this many of the kinds of traffic beside it, from the first so many.
_MOST_LEFT_OUT, _MOST_KINDS = 4, 12
#: Where this many numbers at once are sums, it is no chance.
_CONVINCING = 4
#: A drawing shows the sums of at least this share of the movements.
_DRAWN = 0.75


def check_totals(table: Table, doubts: Doubts) -> int:
    """Mark the rows and columns that are totals, and return how many of their cells agree with our sums."""
    _mark_coarse(table.columns, [row.label for row in table.rows if not row.is_total])
    _mark_coarse([row for row in table.rows if not row.label.unknown], [c.label for c in table.columns])
    counts = [column for column in table.columns if _is_count(column)]
    if not all(column.label.summary for column in counts):
        for column in (column for column in counts if column.label.summary):
            column.label = column.label._replace(account=Account.SUMMARY)
    _mark_unnamed(table)
    values, agreed = np.nan_to_num(table.values), 0
    choices = cache(lambda scope: list(_choices([[scope], [scope._replace(type="")]], table.rows, values)))
    checks: list[tuple[Callable[[Table, int], int], Lines]] = [
        (partial(_check_row, choices=choices), table.rows),
        (_check_column, table.columns),
    ]
    for check, lines in checks:
        for k, line in enumerate(lines):
            if line.is_total and line.label.account is Account.VEHICLES:
                with doubts.noted():
                    agreed += check(table, k)
    return agreed


def _is_count(line: Row | Column) -> bool:
    return line.label.account is Account.VEHICLES and not line.is_total


def _covers(total: Label, part: Label) -> bool:
    """Whether a total with this label may hold that part."""
    same = ("junction", "approach", "turn", "type")
    return all(getattr(total, name) in ("", getattr(part, name)) for name in same)


def _mark_coarse(lines: Lines, across: Sequence[Label]) -> None:
    """Beside the turns of an approach, a line that has no turn can only be their total.

    So is a line without an approach, beside lines that have one. `across` are the labels that cross them.
    """
    has_turn = any(label.turn or label.exit for label in across)
    has_approach = any(label.approach or label.compass for label in across)
    has_vehicles = not across or any(label.account is Account.VEHICLES for label in across)
    counts = {line.label for line in lines if _is_count(line)}
    turning = {name for label in counts if label.turn or label.exit for name in ("", label.approach)}
    for line in lines:
        label = line.label
        if label.account is not Account.VEHICLES or not has_vehicles:
            is_named = isinstance(line, Column) and label.is_total and not label.turn
            line.is_total |= is_named and label.account in TRAFFIC
        elif label.approach or label.compass or has_approach:
            line.is_total |= label.approach in turning and not (has_turn or label.turn or label.exit)
        elif any(other.has_place for other in counts):
            # Turns that have no approach are not totals. They are refused later, for what they lack.
            line.is_total |= label.is_total or not label.turn


def _mark_unnamed(table: Table) -> None:
    """Mark the rows that have a time, and are the sum of the hour above them or of all the rows above."""
    values, rows = np.nan_to_num(table.values[:, list(map(_is_count, table.columns))]), table.rows
    series: dict[Label, list[int]] = defaultdict(list)
    running: dict[Label, Floats] = defaultdict(lambda: np.zeros(values.shape[1]))
    for r, row in enumerate(rows if values.shape[1] >= _CONVINCING else ()):
        above = series[row.label]
        if len(above) > 2 and (values[r] > 2).sum() >= _CONVINCING:
            step = (rows[above[-1]].time or 0.0) - (rows[above[-2]].time or 0.0)
            hour = values[above[-round(HOUR / step) :]].sum(axis=0) if 0 < step <= HOUR / 3 else np.nan
            row.is_total |= bool((hour == values[r]).all() or (running[row.label] == values[r]).all())
        if not row.is_total:
            above.append(r)
            running[row.label] += values[r]


def _check_column(table: Table, c: int) -> int:
    column, label = table.columns[c], table.columns[c].label
    rows = [r for r, row in enumerate(table.rows) if row.label.account in TRAFFIC[:-1] and not row.is_total]
    rows = [r for r in rows if _is_stated(table, r, c)]
    if not rows:
        return 0
    values, total = np.nan_to_num(table.values[rows].T), table.values[rows, c]
    # A heading that reaches over the last approach may be the whole junction's, or a street's.
    scopes = [[label], [label._replace(type="")], [Label()]]
    scopes += [[Label(approach=way) for way in ways] for ways in (("NB", "SB"), ("EB", "WB"))]
    for chosen, without in _choices(scopes, table.columns, values):
        if (abs(values[chosen].sum(axis=0) - total) <= ROUNDING).all():
            if total.any():
                _relate(table.columns, chosen, without)
            return len(rows)
    has_rates = any(other.label.rate for other in table.columns)
    if not (label.unknown and not label.is_total) and (label.summary or (label.is_total and has_rates)):
        return 0
    counts = [k for k, other in enumerate(table.columns) if _is_count(other)]
    if label.is_total:
        ours = values[[k for k in counts if _covers(scopes[1][0], table.columns[k].label)]].sum(axis=0)
        r = int(np.argmax(abs(ours - total) > ROUNDING))
        problem = f"the total is {total[r]:g}, but the counts in its row add up to {ours[r]:g}. Correct them."
        name = table.sheet.column_name(column.position)
    elif account := _not_traffic(label, total, values[counts], is_first=all(c < k for k in counts)):
        column.label, column.is_total = label._replace(account=account), False
        return 0
    else:
        r = int(np.argmax(total > 0))
        problem = (
            f"the {total[r]:g} under {repr(column.heading) if column.heading else 'no heading'} may be "
            "traffic, but it is no movement's count and no total. To count the column, write what it holds "
            "in place of none below, such as NBT, Left or Trucks."
        )
        name = table.sheet.cell_name(column.heading_row, column.position)
    raise Doubt(table.sheet.where(table.rows[rows[r]].position, column.position), problem, name)


def _not_traffic(label: Label, values: Floats, counts: Floats, *, is_first: bool) -> Account | None:
    """The account of a column with an unknown heading, if its numbers cannot be vehicles."""
    if not values.any():
        return Account.ZEROS
    if label.has_place:
        return None
    if ((values % 1).any() and not (counts % 1).any()) or not 0 <= values.min() <= 24_000:
        return Account.NOT_TRAFFIC
    return Account.LABEL if is_first and len(values) > 2 and (np.diff(values) == 1).all() else None


def _check_row(table: Table, r: int, choices: Callable[[Label], list[Choice]]) -> int:
    row, label = table.rows[r], table.rows[r].label
    columns = [c for c, column in enumerate(table.columns) if _is_count(column) and _is_stated(table, r, c)]
    if not columns or table.is_untimed:
        return 0
    total = table.values[r, columns]
    scope = Label(label.junction, approach=label.approach, turn=label.turn, type=label.type)
    runs = (run for far in (False, True) for rows, _ in choices(scope) for run in _runs(table, r, rows, far))
    for run in runs:
        windows = _windows(np.nan_to_num(table.values[run][:, columns]), total)
        if any(start == 0 or len(columns) >= _CONVINCING for start, _ in windows):
            return len(columns)
    if _may_differ(table, r):
        row.label = label._replace(account=Account.SUMMARY)
        return 0
    c = 0
    if label.is_total:
        above = [k for rows, _ in choices(scope)[:1] for k in rows[::-1] if k < r]
        sums = np.nancumsum([np.zeros(len(columns)), *table.values[above][:, columns]], axis=0)
        ours = sums[np.argmin(abs(sums - total).sum(axis=1))]
        c = int(np.argmax(abs(ours - total)))
        problem = f"the total is {total[c]:g}, but the counts above it add up to {ours[c]:g}. Correct them."
    else:
        lacks = "time" if row.time is None else "turn"
        problem = f"the row has counts but no {lacks}, and is not a total of other rows."
    where = table.sheet.where(row.position, table.columns[columns[c]].position)
    raise Doubt(where, problem, table.sheet.row_name(row.position))


def _runs(table: Table, r: int, rows: NDArray[np.intp], far: bool) -> Iterator[NDArray[np.intp]]:
    """Most totals are of a few rows just above, which saves going through a long table for each."""
    place = int(rows.searchsorted(r))
    if not far:
        yield rows[:place][::-1][:400]
        return
    yield from (rows[:place][::-1], rows[place:], rows)
    yield rows[[table.rows[k].time == table.rows[r].time for k in rows]]


def _is_stated(table: Table, r: int, c: int) -> bool:
    is_skipped = table.sheet.skips([table.rows[r].position], [table.columns[c].position])
    return not (is_skipped or math.isnan(table.values[r, c]))


def _may_differ(table: Table, r: int) -> bool:
    """A sum of rates need not add up, nor a figure among summaries, nor a class under a grand total."""
    row, above = table.rows[r], table.rows[max(r - 1, 0)]
    if row.label.is_total:
        has_rates = row.label.rate or any(column.label.rate for column in table.columns)
        return has_rates or above.label.account is Account.SUMMARY
    is_named = any(text[:1].isalpha() for text in table.sheet.rows[row.position]) and not row.label.unknown
    return above is not row and above.is_total and is_named and row.label.approach == row.title.label.approach


def _choices(scopes: Sequence[Sequence[Label]], lines: Lines, values: Floats) -> Iterator[Choice]:
    """The lines that a total may be the sum of, from the likeliest. It may leave out people or a class."""
    parts = {
        k: line.label for k, line in enumerate(lines) if line.label.account in TRAFFIC and not line.is_total
    }
    covered = (tuple(k for k in parts if any(_covers(one, parts[k]) for one in scope)) for scope in scopes)
    has_traffic = np.count_nonzero(values, axis=1)
    for scope in filter(None, dict.fromkeys(covered)):
        kinds: dict[tuple[Account, str, str, bool], list[int]] = defaultdict(list)
        for k in (k for k in scope if has_traffic[k]):
            label = parts[k]
            kinds[label.account, label.vehicles, label.unknown, label.lane == ON_RED].append(k)
        classes = [kind for kind, (k, *_) in kinds.items() if parts[k].type and not parts[k].is_total]
        plain = Account.VEHICLES, "", "", False
        has_whole = plain in kinds or (Account.VEHICLES, ALL, "", False) in kinds
        optional = [kind for kind in kinds if kind != plain and (has_whole or kind not in classes)]
        sizes = range(min(len(optional), _MOST_LEFT_OUT) + 1)
        left_out = [some for size in sizes for some in combinations(optional[:_MOST_KINDS], size)]
        left_out += [tuple(other for other in kinds if other != kind) for kind in classes]
        for some in left_out:
            without = [k for kind in some for k in kinds[kind]]
            yield np.setdiff1d(scope, without).astype(np.intp), without


def _relate(columns: Sequence[Column], chosen: Collection[int], without: Collection[int]) -> None:
    """A total shows which classes are added to the plain counts, and which are already in them."""
    is_plain = any(columns[k].label.vehicles in ("", ALL) and columns[k].label.turn for k in chosen)
    for k in (*chosen, *without):
        label = columns[k].label
        if not label.relation and (label.unknown or label.lane == ON_RED or (is_plain and label.type)):
            columns[k].label = label._replace(relation="included" if k in without else "added")


def _windows(rows: Floats, total: Floats) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of rows that adds up to `total`."""
    sums = np.vstack([np.zeros(len(total)), np.cumsum(rows, axis=0)])
    level, slack = sums.sum(axis=1), ROUNDING * len(total)
    lows = np.searchsorted(level, level + total.sum() - slack)
    highs = np.searchsorted(level, level + total.sum() + slack, side="right")
    for start in np.flatnonzero(highs > lows).tolist():
        stops = np.arange(max(lows[start], start + 1), highs[start])
        agree = (abs(sums[stops] - sums[start] - total) <= ROUNDING).all(axis=1)
        yield from ((start, stop) for stop in stops[agree].tolist())


def check_summaries(entries: Sequence[Entry], doubts: Doubts) -> int:
    """Find the tables that only add up other tables' counts, and return how many cells they have.

    Such are rolling hours, hourly totals, and totals by approach. A table without times has to be one.
    """
    parts: dict[object, list[Entry]] = defaultdict(list)
    for entry in entries:
        label, table = entry.label, entry.table
        is_summary = table.is_untimed and label.account is Account.VEHICLES and label.turn and label.approach
        is_counted = entry.account in (Account.VEHICLES, Account.PEOPLE) and entry.row.time is not None
        if (is_counted or (is_summary and not label.type)) and entry.value >= 0 and not label.rate:
            parts[table, label.junction, label.days, entry.account].append(entry)
    counts: dict[tuple[str, bool], list[list[Entry]]] = defaultdict(list)
    agreed = 0
    # A sum is larger than its parts, so the parts are met first.
    for own in sorted(parts.values(), key=lambda own: (own[0].table.is_untimed, fmean(e.value for e in own))):
        table, days = own[0].table, own[0].label.days
        same = counts[own[0].label.junction, own[0].account is Account.PEOPLE]
        same_day = (part for part in same if not days or not part[0].label.days or days & part[0].label.days)
        others = [entry for part in same_day if part[0].table is not table for entry in part]
        if any(entry.value for entry in own) and any(_is_summary(own, pool) for pool in _pools(others)):
            agreed += len(own)
            for entry in own:
                entry.account = Account.TOTAL
        elif not table.is_untimed:
            same.append(own)
        elif others and len({entry.label.days for entry in others}) == 1:
            doubts.add(_not_a_summary(own, others))
    return agreed


def is_drawing(numbers: Collection[float], entries: Sequence[Entry]) -> bool:
    """Whether some numbers, however they are placed, hold the movements' sums over one stretch of time."""
    by_day: dict[object, list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.account is Account.VEHICLES and entry.label.turn and entry.value > 0:
            by_day[entry.label.junction, entry.label.days].append(entry)
    for pool in (pool for own in by_day.values() for pool in _pools(own)):
        movements = list({_subject(entry.label)._replace(vehicles="") for entry in pool})
        _, values = _series(pool, movements)
        sums = np.vstack([np.zeros(len(movements)), np.cumsum(values, axis=0)])
        for start in range(len(values)):
            stretches = sums[start + 1 :] - sums[start]
            drawn = np.isin(stretches, [n for n in numbers if n])
            # Single digits are found anywhere.
            is_convincing = (drawn & (stretches > 9)).sum(axis=1) >= _CONVINCING
            if (is_convincing & (drawn.mean(axis=1) >= _DRAWN)).any():
                return True
    return False


def _subject(label: Label) -> Label:
    """The movement and the class that a sum is of. Either may be left open."""
    name = label.unknown or label.vehicles.removesuffix(" total")
    is_any = name == ALL or label.account is Account.PEOPLE
    return Label(approach=label.approach or label.compass, turn=label.turn, vehicles="" if is_any else name)


def _pools(entries: Sequence[Entry]) -> Iterator[list[Entry]]:
    """The counts that add up to all vehicles: those by class, or those that name none."""
    classed = [entry for entry in entries if _subject(entry.label).vehicles]
    plain = [entry for entry in entries if not _subject(entry.label).vehicles]
    return filter(None, (classed, plain))


def _series(entries: Sequence[Entry], subjects: Sequence[Label]) -> tuple[list[float], Floats]:
    """The times of some counts, and each subject's vehicles at each time."""
    times = sorted({entry.row.time or 0.0 for entry in entries})
    rows, values = {time: r for r, time in enumerate(times)}, np.zeros((len(times), len(subjects)))
    columns: dict[Label, list[int]] = {}
    for entry in entries:
        if entry.label not in columns:
            part = _subject(entry.label)
            columns[entry.label] = [
                c
                for c, total in enumerate(subjects)
                if _covers(total, part) and total.vehicles in ("", part.vehicles)
            ]
        for c in columns[entry.label]:
            values[rows[entry.row.time or 0.0], c] += entry.value
    return times, values


def _is_summary(summary: Sequence[Entry], counts: Sequence[Entry]) -> bool:
    """Whether the numbers at each of its times are the sums of a run of the counts, around that time."""
    subjects = {subject: c for c, subject in enumerate({_subject(entry.label) for entry in summary})}
    times, values = _series(counts, list(subjects))
    stated: dict[float | None, dict[int, float]] = defaultdict(dict)
    for entry in summary:
        stated[entry.row.time][subjects[_subject(entry.label)]] = entry.value

    def is_around(time: float | None, start: int, stop: int) -> bool:
        step = (times[stop - 1] - times[start]) / max(stop - start - 1, 1)
        return time is None or times[start] - step <= time <= times[stop - 1] + step

    for time, own in stated.items():
        total = np.array(list(own.values()))
        runs = _windows(values[:, list(own)], total)
        # The first rolling hours are often left at zero.
        is_blank = not total.any() and time is not None and times[0] <= time <= times[-1]
        if not is_blank and not any(is_around(time, *run) for run in runs):
            return False
    return True


def _not_a_summary(summary: Sequence[Entry], counts: Sequence[Entry]) -> Doubt:
    _, values = _series(next(_pools(counts)), [_subject(entry.label) for entry in summary])
    ours = values.sum(axis=0)
    c = int(np.argmax(abs(ours - [entry.value for entry in summary])))
    entry = summary[c]
    problem = (
        f"this table has no times, and is not a total of the counts: {entry.movement} is {entry.value:g} "
        f"here, and {ours[c]:g} in all the counts."
    )
    return Doubt(entry.where, problem, entry.table.name())
