"""Which half of the day each time is in, where a sheet keeps a 12-hour clock."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from sumo_queue.sheets.counts.records import DAY, HOUR

NOON = DAY / 2
#: A count that starts from 1:00 up to this hour, with no other sign, may well be of the afternoon.
_MORNING = 6 * HOUR
#: The latest start of an afternoon's count that follows a morning's.
_EVENING = 7 * HOUR


class UnclearTime(ValueError):
    """The position of a time whose half of the day is in doubt, and why."""


@dataclass(frozen=True)
class Reading:
    """A time as it is written."""

    seconds: float
    text: str
    #: "am" or "pm", where a column or a line above says so.
    half: str = ""

    @property
    def is_certain(self) -> bool:
        return not HOUR <= self.seconds < NOON + HOUR or bool(re.search(r"\d ?[ap]\.?m?\b|noon", self.text))

    @property
    def is_of_24_hours(self) -> bool:
        return self.is_certain and not re.search(r"\d ?[ap]|noon|midnight", self.text)

    @property
    def is_padded(self) -> bool:
        """Whether it is 04:00 or 0400. A workbook's 04:00:00 may have been typed as 4:00."""
        return bool(re.match(r"0\d(?![:.]\d\d:00$)|.*\d{4}-\d\d-\d\d", self.text))


def times_of_day(readings: Sequence[Reading], said: str, *, is_24_hours: bool) -> list[float]:
    """The seconds from midnight of one series of rows. `said` is the half in which a title puts the first.

    A time without AM or PM is the next one after the row before: a clock that goes from 12:45 to 1:00 has
    passed noon, and so has one that goes from 8:45 to 4:00.
    """
    known = [_stated(reading) for reading in readings]
    written = [reading.seconds for reading in readings]
    if is_24_hours and not any(
        NOON <= a < NOON + HOUR and HOUR <= b < 2 * HOUR for a, b in pairwise(written)
    ):
        return [seconds if time is None else time for seconds, time in zip(written, known, strict=True)]
    first = next((k for k, time in enumerate(known) if time is not None), None)
    if first is None:
        first, known[0] = 0, _first(readings, said)
    times = [time or 0.0 for time in known]
    for k in reversed(range(first)):
        times[k] = (times[k + 1] - (times[k + 1] - written[k]) % NOON) % DAY
    jumps = []
    for k in range(first + 1, len(times)):
        if known[k] is None:
            times[k] = _next(times[:k], written[k])
            if times[k] - times[k - 1] > HOUR and times[k] != written[k]:
                jumps.append(k)
    if jumps and any(later < earlier for earlier, later in pairwise(times)):
        if all(reading.is_padded or reading.seconds >= 10 * HOUR for reading in readings) and not said:
            return written
        raise UnclearTime(jumps[0], "the times are out of order")
    for k in jumps:
        if readings[k].is_padded and times[k - 1] < NOON:
            raise UnclearTime(k, "it follows a later time, but is written as on a 24-hour clock")
    return times


def _stated(reading: Reading) -> float | None:
    if reading.is_certain:
        return reading.seconds
    return reading.seconds % NOON + (NOON if reading.half == "pm" else 0) if reading.half else None


def _first(readings: Sequence[Reading], said: str) -> float:
    written = [reading.seconds for reading in readings]
    start = written[0]
    noons = sum(earlier < NOON <= later for earlier, later in pairwise(written))
    if start >= NOON:
        # A clock that comes round to 12 again has run a whole day, from midnight.
        return start - NOON if said == "am" or (noons and not said) else start
    if said == "pm":
        if noons or (start >= _EVENING and readings[0].is_padded):
            raise UnclearTime(0, "the title says PM, but the times look like a morning's")
        return start + NOON
    if start < _MORNING and not (said or noons or readings[0].is_padded) and max(written) < 9 * HOUR:
        raise UnclearTime(0, "nothing says whether it is AM or PM")
    return start


def _next(before: Sequence[float], written: float) -> float:
    last = before[-1]
    step = (written - last) % NOON
    if step <= HOUR:
        return (last + step) % DAY or DAY
    if NOON - step <= 2 * HOUR:
        return (last + step - NOON) % DAY
    # Rows that start again are repeats, or another class or junction. They are not the evening.
    seen = next((time for time in before if (time - written) % NOON == 0), None)
    if seen is not None and written >= before[0] % NOON - HOUR and not HOUR <= written < _MORNING:
        return seen
    if last + step >= DAY or (last < NOON <= last + step and _EVENING <= written < NOON):
        return written if seen is None else seen
    return last + step
