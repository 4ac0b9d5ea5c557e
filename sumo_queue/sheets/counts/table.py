"""Counts from any number of files, as one table of movements by intervals."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.scenario import limits
from sumo_queue.sheets.cells import is_xml
from sumo_queue.sheets.counts.intervals import one_day, with_both_times
from sumo_queue.sheets.counts.records import HOUR, Count, Counts, Floats, Movement, clock
from sumo_queue.sheets.counts.relations import read_relations
from sumo_queue.sheets.counts.sheet import read_sheet_counts
from sumo_queue.sheets.counts.spelling import plain_id

#: Vehicles an hour that no movement carries: ten lanes of motorway.
_IMPOSSIBLE = 24_000
#: A movement with fewer vehicles an interval may well have none in the next.
_FEW = 10


def read_counts(
    paths: Sequence[Path], day: date | None = None, begin: float = 0.0, end: float = math.inf
) -> Counts:
    """The counts of one day, cut to the times from `begin` to `end`."""
    warnings: list[str] = []
    by_junction: dict[str, list[Count]] = defaultdict(list)
    for path in paths:
        found = read_relations(path) if is_xml(path) else read_sheet_counts(path, warnings)
        if not found:
            raise InputError(f"{path} has no counts under its header.")
        for count in found:
            by_junction[count.movement.junction].append(count)
    counts = [count for rows in _one_spelling(by_junction) for count in with_both_times(one_day(rows, day))]
    first_days = {count.movement.junction: count.days for count in reversed(counts) if count.days}
    if day is None and first_days and not frozenset.intersection(*first_days.values()):
        warnings.append("The junctions were counted on different days. They are put together by time of day.")
    spans = {id(count): _span(count) for count in counts}
    begins, ends, hours = _intervals(set(spans.values()), begin, end)
    movements = sorted({c.movement for c in counts if not math.isnan(c.vehicles)}, key=Movement.order)
    rows = {movement: k for k, movement in enumerate(movements)}
    vehicles = np.full((len(movements), len(begins)), np.nan)
    for count in _without_repeats(counts, warnings):
        start, stop = spans[id(count)]
        within = slice(*np.searchsorted(begins, (start, stop)))
        share = count.vehicles * (ends[within] - begins[within]) / (stop - start)
        vehicles[rows[count.movement], within] = np.nan_to_num(vehicles[rows[count.movement], within]) + share
    if not np.nansum(vehicles):
        raise InputError(f"No vehicle was counted from {clock(begins[0])} to {clock(ends[-1])}.")
    if not any(count.vehicles == 0 for count in counts) and (gaps := _restore_zeros(movements, vehicles)):
        warnings.append(f"The counts hold no zero, so gaps in light movements are taken as zeros ({gaps:,}).")
    for stop, start in zip(ends, begins[1:], strict=False):
        if start - stop >= 60:
            warnings.append(
                f"Nothing was counted from {clock(stop)} to {clock(start)}, so no traffic runs then."
            )
    return Counts(tuple(movements), begins, ends, hours, vehicles, tuple(dict.fromkeys(warnings)))


def _one_spelling(by_junction: Mapping[str, list[Count]]) -> list[list[Count]]:
    """Each junction's counts. Ids that are spelt alike are one junction, unless they share a count."""

    def cells(counts: list[Count]) -> set[object]:
        return {(c.movement.label, c.days, c.begin, c.end, c.vehicle_class) for c in counts}

    merged: dict[str, list[Count]] = {}
    for name, counts in sorted(by_junction.items(), key=lambda item: -len(item[1])):
        usual = next((other for other in merged if plain_id(other) == plain_id(name)), None)
        if usual is None or cells(counts) & cells(merged[usual]):
            merged[name] = counts
        else:
            merged[usual] += [replace(c, movement=replace(c.movement, junction=usual)) for c in counts]
    return list(merged.values())


def _span(count: Count) -> tuple[float, float]:
    begin, end = count.begin or 0.0, count.end or 0.0
    if not 0 <= begin < end <= limits.MAX_HORIZON:
        raise InputError(f"{count.where}: a count cannot run from {begin:g} s to {end:g} s.")
    if count.vehicles > _IMPOSSIBLE * max(end - begin, 60) / HOUR:
        raise InputError(
            f"{count.where}: {count.movement} has {count.vehicles:,.0f} vehicles in {(end - begin) / 60:g} "
            "minutes, which no road carries. Is it a total, or a code for a missing count?"
        )
    return begin, end


def _intervals(spans: set[tuple[float, float]], begin: float, end: float) -> tuple[Floats, Floats, Floats]:
    """The counted time, cut wherever a count or an hour starts or ends."""
    stretches: list[list[float]] = []
    for start, stop in sorted((max(a, begin), min(b, end)) for a, b in spans if a < end and b > begin):
        if stretches and start < stretches[-1][1] + 60:
            stretches[-1][1] = max(stretches[-1][1], stop)
        else:
            stretches.append([start, stop])
    if not stretches:
        raise InputError(
            f"The counts run from {clock(min(spans)[0])} to {clock(max(spans)[1])}, "
            "outside --begin and --end."
        )
    times, rows = np.unique(list(spans)), []
    for start, stop in stretches:
        cuts = np.union1d([*np.arange(start, stop, HOUR), stop], times[(times > start) & (times < stop)])
        rows.append([cuts[:-1], cuts[1:], start + (cuts[:-1] - start) // HOUR * HOUR])
    begins, ends, hours = np.concatenate(rows, axis=1)
    return begins, ends, hours


def _without_repeats(counts: Sequence[Count], warnings: list[str]) -> Iterator[Count]:
    """The counts that hold a number. A repeated one is taken once, and two that differ are refused."""
    last: dict[tuple[Movement, str], Count] = {}
    repeated = []
    for count in sorted((c for c in counts if not math.isnan(c.vehicles)), key=lambda c: c.begin or 0.0):
        key = count.movement, count.vehicle_class
        before = last.get(key)
        if before is None or (count.begin or 0.0) >= (before.end or 0.0):
            last[key] = count
            yield count
        elif (count.begin, count.end, count.vehicles) == (before.begin, before.end, before.vehicles):
            repeated.append(count.where)
        else:
            raise InputError(
                f"{count.where}: {count.movement} at {clock(count.begin or 0.0)} is {count.vehicles:g} "
                f"here, but {before.vehicles:g} in {before.where}. Remove one, or add the INTID, the date, "
                "AM or PM, or the vehicle class that tells them apart."
            )
    if repeated:
        warnings.append(f"{repeated[0]} repeats an earlier count. Each repeated count is taken once.")


def _restore_zeros(movements: Sequence[Movement], vehicles: Floats) -> int:
    """Put zeros in light movements' gaps, where their junction was being counted, and return how many."""
    junctions, known = np.array([movement.junction for movement in movements]), ~np.isnan(vehicles)
    for row, junction, counted in zip(vehicles, junctions, known, strict=True):
        if counted.any():
            around = np.interp(np.arange(len(row)), np.flatnonzero(counted), row[counted])
            row[~counted & (around < _FEW) & known[junctions == junction].any(axis=0)] = 0
    return int((~known & (vehicles == 0)).sum())
