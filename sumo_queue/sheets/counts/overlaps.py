"""Counts of the same thing: repeats, and longer counts that are the totals of shorter ones."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.accounts import Account
from sumo_queue.sheets.counts.classes import Volume, class_of, vehicles_of
from sumo_queue.sheets.counts.records import HOUR, Movement, clock
from sumo_queue.sheets.counts.tables import Entry, doubt
from sumo_queue.sheets.counts.totals import ROUNDING, windows
from sumo_queue.sheets.counts.words import ON_RED


def without_repeats(counts: Sequence[Entry], warnings: list[str]) -> list[Entry]:
    """A repeated count is taken once, and two that differ are refused."""
    taken: dict[object, Entry] = {}
    repeats = []
    for entry in sorted(counts, key=lambda entry: entry.label.rate):
        key = entry.movement, entry.span, class_of(entry), entry.label.lane
        before = taken.setdefault(key, entry)
        if before is entry:
            continue
        if math.isnan(before.value) or _is_unused(before, entry):
            before, entry, taken[key] = entry, before, entry
        is_rate = entry.label.rate != before.label.rate
        if math.isnan(entry.value) or _is_unused(entry, before):
            pass
        elif abs(vehicles_of(entry) - vehicles_of(before)) > ROUNDING or (
            entry.row is before.row and not is_rate
        ):
            raise _conflict(entry, before)
        elif entry.table is before.table and not is_rate:
            repeats.append(entry)
        entry.account = Account.REPEAT
    if repeats:
        warnings.append(f"{repeats[0].where} repeats an earlier count. Each repeated count is taken once.")
    kept = list(taken.values())
    by_lane = {(e.movement, e.span, class_of(e)): e for e in kept if e.label.lane not in ("", ON_RED)}
    for entry in kept if by_lane else ():
        if not entry.label.lane and (lane := by_lane.get((entry.movement, entry.span, class_of(entry)))):
            raise _conflict(entry, lane)
    return kept


def without_totals(volumes: Sequence[Volume]) -> list[Volume]:
    """Without the counts that cover shorter ones, which must add up to them."""
    by_movement: dict[Movement, list[Volume]] = defaultdict(list)
    for volume in sorted(volumes, key=lambda volume: volume.end - volume.begin):
        by_movement[volume.movement].append(volume)
    kept = []
    for own in by_movement.values():
        shortest: list[Volume] = []
        for volume in (volume for volume in own if not math.isnan(volume.vehicles)):
            first = bisect_left(shortest, volume.begin + 1e-6, key=lambda other: other.end)
            stop = bisect_left(shortest, volume.end, key=lambda other: other.begin)
            if first == stop:
                shortest.insert(first, volume)
                continue
            parts, entry = shortest[first:stop], volume.entries[0]
            if parts[0].begin < volume.begin or parts[-1].end > volume.end:
                raise _conflict(entry, parts[0].entries[0])
            if abs((ours := sum(part.vehicles for part in parts)) - volume.vehicles) > ROUNDING:
                problem = (
                    f"{volume.movement} from {clock(volume.begin)} to {clock(volume.end)} is "
                    f"{volume.vehicles:g}, but the shorter counts in that time add up to {ours:g}."
                )
                raise doubt(entry.where, problem, entry.table.row_name(entry.row))
            for entry in volume.entries:
                entry.account = Account.TOTAL
        kept += shortest + [volume for volume in own if math.isnan(volume.vehicles)]
    return _without_blank_stretches(kept)


def _without_blank_stretches(volumes: Sequence[Volume]) -> list[Volume]:
    """Blank rows for over an hour are a form that was not filled in. Shorter ones are gaps to estimate."""
    counted = {volume.begin for volume in volumes if not math.isnan(volume.vehicles)}
    ends, gaps = {volume.begin: volume.end for volume in volumes}, set()
    for is_counted, run in groupby(sorted(ends), key=counted.__contains__):
        begins = list(run)
        if not is_counted and ends[begins[-1]] - begins[0] <= HOUR:
            gaps.update(begins)
    moving = {volume.movement for volume in volumes if not math.isnan(volume.vehicles)}
    return [v for v in volumes if not math.isnan(v.vehicles) or (v.begin in gaps and v.movement in moving)]


def check_summary(summary: Sequence[Entry], volumes: Sequence[Volume]) -> int:
    """Hold a table without times to the counts: it must be their sum over some stretch, such as the peak."""
    totals = {e.movement: e for e in summary if e.label.turn and not e.label.type and not math.isnan(e.value)}
    if not totals:
        return 0
    columns = {movement: c for c, movement in enumerate(totals)}
    rows = {begin: r for r, begin in enumerate(sorted({volume.begin for volume in volumes}))}
    values = np.zeros((len(rows), len(columns)))
    for volume in volumes:
        if volume.movement in columns:
            values[rows[volume.begin], columns[volume.movement]] = np.nan_to_num(volume.vehicles)
    stated = np.array([entry.value for entry in totals.values()])
    if any(windows(values, stated)):
        return len(totals)
    c = int(np.argmax(abs(values.sum(axis=0) - stated)))
    entry = list(totals.values())[c]
    table = entry.table
    problem = (
        f"this table has no times, and is not a total of the counts: {entry.movement} is {entry.value:g} "
        f"here, and {values[:, c].sum():g} in all the counts."
    )
    raise doubt(entry.where, problem, table.name())


def _is_unused(entry: Entry, other: Entry) -> bool:
    """Whether it is in a table of nothing but zeros, as a counter's spare bank is."""
    return (
        entry.table is not other.table
        and entry.value == 0
        and entry.table.is_blank
        and not other.table.is_blank
    )


def _conflict(entry: Entry, before: Entry) -> InputError:
    problem = (
        f"{entry.movement} at {clock(entry.span[0])} is {entry.value:g} here, but {before.value:g} in "
        f"{before.where}. Remove one, or add the INTID, the date, AM or PM, the lane or the vehicle class "
        "that tells them apart."
    )
    table = entry.table
    if entry.row is before.row:
        return doubt(entry.where, problem, table.column_name(entry.column))
    if table is before.table:
        return doubt(entry.where, problem, table.row_name(entry.row))
    return doubt(entry.where, problem, table.name())
