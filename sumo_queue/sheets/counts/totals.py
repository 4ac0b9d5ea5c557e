"""Holding a table's totals to the sums of its counts. The same test finds totals that have no name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from sumo_queue.sheets.counts.accounts import Account
from sumo_queue.sheets.counts.records import HOUR, Floats
from sumo_queue.sheets.counts.tables import Column, Row, Table, doubt
from sumo_queue.sheets.counts.words import ALL, ON_RED, Label, words

#: What a sheet may add into its totals.
TRAFFIC = (Account.VEHICLES, Account.PEOPLE, Account.BICYCLES, Account.UNASSIGNED, Account.SKIPPED)
#: Vehicles by which a total may differ from a sum of fractions.
ROUNDING = 0.5
#: A total may leave out up to this many of the kinds of traffic beside it.
_MOST_LEFT_OUT = 4
#: A row with a time and no name is a total only if this many of its columns are sums, which is no chance.
_CONVINCING = 4


def check_totals(table: Table) -> int:
    """Mark the rows and columns that are totals, and return how many of their cells agree with our sums."""
    counted = [row.label for row in table.rows if not row.is_total] or [row.label for row in table.rows]
    by_row = (
        any(label.approach or label.compass for label in counted),
        any(label.turn or label.exit for label in counted),
    )
    has_vehicles = any(label.account is Account.VEHICLES for label in counted)
    for column in table.columns:
        label = column.label
        has_approach = label.approach or label.compass or by_row[0]
        is_movement = has_approach and (label.turn or label.exit or by_row[1])
        if label.account is Account.VEHICLES and has_vehicles:
            # Turns that have no approach are not totals. They are refused later, for what they lack.
            column.is_total = not is_movement and (label.is_total or not label.turn)
        else:
            column.is_total = label.account in TRAFFIC and label.is_total and not label.turn
    counts = [c for c, column in enumerate(table.columns) if _is_count(column)]
    if any(not table.columns[c].label.summary for c in counts):
        for c in [c for c in counts if table.columns[c].label.summary]:
            table.columns[c].label = table.columns[c].label._replace(account=Account.SUMMARY)
            counts.remove(c)
    return _Rows(table, counts).check() + sum(_check_column(table, c) for c in range(len(table.columns)))


def windows(rows: Floats, total: Floats) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of rows that adds up to `total`, wherever that has a number."""
    known = ~np.isnan(total)
    sums = np.vstack([np.zeros(known.sum()), np.nancumsum(rows[:, known], axis=0)])
    level, slack = sums.sum(axis=1), ROUNDING * known.sum()
    lows = np.searchsorted(level, level + total[known].sum() - slack)
    highs = np.searchsorted(level, level + total[known].sum() + slack, side="right")
    for start in np.flatnonzero(highs > lows).tolist():
        stops = np.arange(max(lows[start], start + 1), highs[start])
        agree = (abs(sums[stops] - sums[start] - total[known]) <= ROUNDING).all(axis=1)
        yield from ((start, stop) for stop in stops[agree].tolist())


def _is_count(column: Column) -> bool:
    return column.label.account is Account.VEHICLES and not column.is_total


def _check_column(table: Table, c: int) -> int:
    column, label = table.columns[c], table.columns[c].label
    rows = [r for r, row in enumerate(table.rows) if not row.is_total and row.label.account in TRAFFIC]
    rows = [r for r in rows if not np.isnan(table.values[r, c])]
    if not column.is_total or label.account is not Account.VEHICLES or not rows:
        return 0
    values, total = np.nan_to_num(table.values[rows]), table.values[rows, c]
    parts = [
        k for k, other in enumerate(table.columns) if other.label.account in TRAFFIC and not other.is_total
    ]
    near = [k for k in parts if _covers(label._replace(vehicles="", type=""), table.columns[k].label)]
    same_class = [k for k in near if _covers(label, table.columns[k].label)]
    # A heading that reaches over the last approach may be the whole junction's, or a street's.
    streets = (
        [k for k in parts if table.columns[k].label.approach in pair] for pair in (("NB", "SB"), ("EB", "WB"))
    )
    for scope in (same_class, near, parts, *streets):
        if scope and _adds_up(table, scope, values, total):
            return len(rows)
    if label.unknown and not label.is_total:
        return _unknown_column(table, c, rows)
    has_rates = label.rate or any(table.columns[k].label.rate for k in parts)
    if label.summary or (label.is_total and has_rates):
        return 0
    ours = values[:, [k for k in near if _is_count(table.columns[k])]].sum(axis=1)
    r = int(np.argmax(abs(ours - total) > ROUNDING))
    where = table.where(table.rows[rows[r]].position, column.position)
    if label.is_total:
        problem = f"the total is {total[r]:g}, but the counts in its row add up to {ours[r]:g}. Correct them."
        raise doubt(where, problem, table.column_name(column))
    return _unknown_column(table, c, rows)


def _adds_up(table: Table, scope: Sequence[int], values: Floats, total: Floats) -> bool:
    """Whether the columns add up to the total, perhaps without the pedestrians or some class.

    If so, that shows which classes are added to the plain counts, and which are already in them.
    """
    kinds: dict[tuple[Account, str, str], list[int]] = defaultdict(list)
    for k in scope:
        label = table.columns[k].label
        if values[:, k].any():
            kinds[label.account, label.vehicles or label.unknown, label.lane].append(k)
    sums = {kind: values[:, own].sum(axis=1) for kind, own in kinds.items()}
    has_whole = any(kind[:2] in ((Account.VEHICLES, ""), (Account.VEHICLES, ALL)) for kind in kinds)
    optional = [
        kind
        for kind, own in kinds.items()
        if kind[0] is not Account.VEHICLES or kind[2] == ON_RED or (has_whole and kind[1])
        or table.columns[own[0]].label.is_total or table.columns[own[0]].label.unknown
    ]  # fmt: skip
    surplus = sum(sums.values()) - total
    for size in range(min(len(optional), _MOST_LEFT_OUT) + 1):
        for without in combinations(optional[:12], size):
            if (abs(surplus - sum(sums[kind] for kind in without)) <= ROUNDING).all() and total.any():
                for kind in optional:
                    for column in (table.columns[k] for k in kinds[kind]):
                        relation = "included" if kind in without else "added"
                        column.label = column.label._replace(relation=column.label.relation or relation)
                return True
    return not total.any() and not np.any(surplus)


def _unknown_column(table: Table, c: int, rows: Sequence[int]) -> int:
    """Leave out a column that cannot be traffic, and refuse any other."""
    column, values = table.columns[c], table.values[rows, c]
    others = table.values[np.ix_(rows, [k for k, other in enumerate(table.columns) if _is_count(other)])]
    is_first = all(column.position < other.position for other in table.columns if _is_count(other))
    has_fractions = (values % 1).any() and not np.nan_to_num(others % 1).any()
    is_running_number = len(values) > 2 and (np.diff(values) == 1).all() and is_first
    if not values.any():
        account = Account.ZEROS
    elif not column.label.has_place and (has_fractions or values.min() < 0 or values.min() > 24_000):
        account = Account.NOT_TRAFFIC
    elif is_running_number and not column.label.has_place:
        account = Account.LABEL
    else:
        r = int(np.argmax(values > 0))
        name = f"'{column.heading}'" if column.heading else "no heading"
        raise doubt(
            table.where(table.rows[rows[r]].position, column.position),
            f"the {values[r]:g} under {name} may be traffic, but it is no movement's count and no total. To "
            "count the column, write what it holds in place of none below, such as NBT, Left or Trucks.",
            table.heading_name(column),
        )
    column.label, column.is_total = column.label._replace(account=account), False
    return 0


def _covers(total: Label, part: Label) -> bool:
    """Whether a total with this label may hold that part."""
    same = ("junction", "approach", "turn", "type")
    return all(getattr(total, name) in ("", getattr(part, name)) for name in same)


@dataclass
class _Rows:
    table: Table
    #: The columns of motor vehicles' movements.
    counts: Sequence[int]
    scopes: dict[Label, list[NDArray[np.intp]]] = field(default_factory=dict)

    def check(self) -> int:
        rows, values = self.table.rows, self.table.values[:, self.counts]
        if all(row.is_total for row in rows) or not self.counts:
            return 0
        self._mark_incomplete()
        self._mark_unnamed(values)
        agreed = 0
        for r, row in enumerate(rows):
            if not row.is_total or np.isnan(values[r]).all() or row.label.account is not Account.VEHICLES:
                continue
            if self._is_sum(r, values):
                agreed += int((~np.isnan(values[r])).sum())
            elif self._must_add_up(r):
                raise self._mismatch(r, values)
            elif not row.label.type:
                row.label = row.label._replace(account=Account.SUMMARY)
        return agreed

    def _texts(self, row: Row) -> list[str]:
        width = max(column.position for column in self.table.columns)
        return [self.table.sheet.cell(*self.table.place(row.position, c)) for c in range(width)]

    def _must_add_up(self, r: int) -> bool:
        """An hour's total has to. A peak, a mean, a class's share of a total or a sum of rates need not."""
        row, above = self.table.rows[r], self.table.rows[r - 1]
        labels = [row.label, *(self.table.columns[c].label for c in self.counts)]
        if row.label.is_total and any(label.rate for label in labels):
            return False
        texts = self._texts(row)
        if row.label.is_total and not row.label.type:
            said = {word for text in texts for word in words(text)}
            return (
                not said & {"peak", "pk", "average", "avg", "mean"}
                and above.label.account is not Account.SUMMARY
            )
        is_named = not (row.label.unknown or row.label.has_place) and any(
            text and not text[0].isdigit() for text in texts
        )
        return not (row.label.summary or (r > 0 and above.is_total and is_named))

    def _mark_incomplete(self) -> None:
        """In a long table, a row with an approach and no turn can only be a total."""
        columns = [self.table.columns[c].label for c in self.counts]
        if not any(label.turn or label.exit for label in columns):
            for row in self.table.rows:
                label = row.label
                if label.account is Account.VEHICLES and not (label.turn or label.exit or label.unknown):
                    row.is_total = True

    def _mark_unnamed(self, values: Floats) -> None:
        """Mark the rows that have a time, and are the sum of the hour above them or of all the rows above."""
        if len(self.counts) < _CONVINCING:
            return
        series: dict[Label, list[int]] = defaultdict(list)
        running: dict[Label, Floats] = defaultdict(lambda: np.zeros(len(self.counts)))
        filled, rows = np.nan_to_num(values), self.table.rows
        for r, row in enumerate(rows):
            above = series[row.label]
            if row.is_total:
                continue
            if len(above) > 2 and (filled[r] > 2).sum() >= _CONVINCING:
                step = (rows[above[-1]].time or 0.0) - (rows[above[-2]].time or 0.0)
                hour = filled[above[-round(HOUR / step) :]].sum(axis=0) if 0 < step <= HOUR / 3 else np.nan
                if (hour == filled[r]).all() or (running[row.label] == filled[r]).all():
                    row.is_total = True
                    continue
            above.append(r)
            running[row.label] += filled[r]

    def _scopes(self, total: Label) -> list[NDArray[np.intp]]:
        """The rows that a total may be of: with or without the other road users, or by their own totals."""
        key = Label(total.junction, approach=total.approach, turn=total.turn, type=total.type)
        if key not in self.scopes:
            rows = [(r, row.label) for r, row in enumerate(self.table.rows) if not row.is_total]
            rows = [(r, label) for r, label in rows if _covers(key, label)]
            classes = dict.fromkeys(label.vehicles for _, label in rows)
            choices = (
                [r for r, label in rows if label.account is Account.VEHICLES and not label.is_total],
                [r for r, label in rows if label.account is Account.VEHICLES and label.is_total],
                [r for r, label in rows if label.account in TRAFFIC and not label.is_total],
                [r for r, label in rows if label.account in (Account.VEHICLES, Account.BICYCLES)],
                *([r for r, label in rows if label.vehicles == name] for name in classes),
            )
            self.scopes[key] = [np.array(scope) for scope in dict.fromkeys(map(tuple, choices)) if scope]
        return self.scopes[key]

    def _is_sum(self, r: int, values: Floats) -> bool:
        row, rows, known = self.table.rows[r], self.table.rows, ~np.isnan(values[r])
        scopes = self._scopes(row.label)
        for scope in scopes:
            place = int(np.searchsorted(scope, r))
            # Most totals are of a few rows just above, which saves going through a long table for each.
            for side in (scope[:place][::-1][:400], scope[:place][::-1], scope[place:], scope):
                sums = np.nancumsum(values[side][:, known], axis=0)
                if (abs(sums - values[r, known]) <= ROUNDING).all(axis=1).any():
                    return True
        for scope in scopes:
            same_time = [k for k in scope if rows[k].time == row.time]
            if same_time and (abs(np.nansum(values[same_time], axis=0) - values[r])[known] <= ROUNDING).all():
                return True
            if known.sum() >= _CONVINCING and any(windows(values[scope], values[r])):
                return True
        return False

    def _mismatch(self, r: int, values: Floats) -> Exception:
        table, row = self.table, self.table.rows[r]
        name = table.row_name(row)
        if not row.label.is_total:
            lacks = "time" if row.time is None else "turn"
            where = table.where(row.position, table.columns[self.counts[0]].position)
            return doubt(where, f"the row has counts but no {lacks}, and is not a total of other rows.", name)
        scope = next(iter(self._scopes(row.label)), np.array([], dtype=np.intp))
        sums = np.nancumsum(np.vstack([np.zeros(len(self.counts)), values[scope[scope < r][::-1]]]), axis=0)
        nearest = sums[np.argmin(np.nansum(abs(sums - values[r]), axis=1))]
        c = int(np.nanargmax(abs(nearest - values[r])))
        problem = (
            f"the total is {values[r, c]:g}, but the counts above it add up to {nearest[c]:g}. Correct them."
        )
        return doubt(table.where(row.position, table.columns[self.counts[c]].position), problem, name)
