"""Each junction's peak hour and peak-hour factor."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sumo_queue.sheets.counts import Counts, Match
from sumo_queue.sheets.counts.records import HOUR, Floats

_QUARTER = HOUR / 4


@dataclass(frozen=True)
class PeakHour:
    """The 60 minutes in which most vehicles enter a junction."""

    junction: str
    begin: float
    vehicles: float
    #: The hour's vehicles over four times those of its busiest 15 minutes, as the Highway Capacity Manual
    #: defines it. None where the counts do not give quarter hours.
    factor: float | None


def peak_hours(counts: Counts, matches: Sequence[Match], vehicles: Floats) -> Iterator[PeakHour]:
    """Of each junction that was counted for a whole hour. `vehicles` are the counts that the flows follow."""
    for junction in dict.fromkeys(match.junction for match in matches):
        rows = [k for k, match in enumerate(matches) if match.junction == junction]
        first, last = np.flatnonzero(~np.isnan(counts.vehicles[rows]).all(axis=0))[[0, -1]]
        # Before and after its own count, a junction has only estimates.
        total = np.zeros(len(counts.begins))
        total[first : last + 1] = vehicles[rows, first : last + 1].sum(axis=0)
        if not (hours := _sums(counts, total, HOUR)):
            continue
        begin = max(hours, key=hours.__getitem__)
        quarters = [
            sum_
            for start, sum_ in _sums(counts, total, _QUARTER).items()
            if begin <= start <= begin + 3 * _QUARTER
        ]
        is_fine = counts.lengths.get(matches[rows[0]].movement.junction, HOUR) <= _QUARTER
        factor = hours[begin] / (4 * max(quarters)) if is_fine and any(quarters) else None
        yield PeakHour(junction, begin, hours[begin], factor)


def _sums(counts: Counts, total: Floats, seconds: float) -> dict[float, float]:
    """By its start, the vehicles of each run of whole intervals that lasts `seconds`."""
    sums = {}
    for first, stop in enumerate(np.searchsorted(counts.begins, counts.begins + seconds)):
        if (
            (counts.ends - counts.begins)[first:stop].sum()
            == seconds
            == counts.ends[stop - 1] - counts.begins[first]
        ):
            sums[float(counts.begins[first])] = float(total[first:stop].sum())
    return sums
