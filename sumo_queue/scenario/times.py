"""A time as a user gives it to any command."""

from __future__ import annotations

import datetime
import math
import re
from numbers import Real

from sumo_queue.errors import InputError

Time = float | str | datetime.time | datetime.timedelta
_CLOCK = re.compile(r"(?:(\d+):(?=\d+:\d+:))?(\d+):([0-5]?\d)(?::([0-5]?\d(?:\.\d*)?))?")
_TWELVE_HOURS = re.compile(r"(0?[1-9]|1[0-2])(?::([0-5]\d)(?::([0-5]\d))?)? ?([ap])\.?m\.?", re.IGNORECASE)


def given_time(value: object, name: str) -> float:
    """Seconds, from a number of them, 17:00, 17:00:30, 5pm, SUMO's 1:17:00:00 or one of `datetime`'s."""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    text = str(value).strip() if isinstance(value, str | Real | datetime.time) else ""
    if found := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
        return round(((days * 24 + hours) * 60 + minutes) * 60 + seconds, 3)
    if found := _TWELVE_HOURS.fullmatch(text):
        hours = int(found[1]) % 12 + (12 if found[4].lower() == "p" else 0)
        return hours * 3600.0 + int(found[2] or 0) * 60 + int(found[3] or 0)
    try:
        if math.isfinite(seconds := float(text)):
            return round(seconds, 3)
    except ValueError:
        pass
    raise InputError(
        f"{name} {value!r} is not a time. Write seconds, as in 27000, or 7:30, 7:30:00 or 7:30am."
    )
