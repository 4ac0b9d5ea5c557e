"""Time as SUMO counts it, reads it and writes it, and as a user gives it to any command."""

from __future__ import annotations

import datetime
import math
import re
from numbers import Real

from sumo_queue.errors import InputError


def milliseconds(seconds: float) -> int:
    """SUMO counts time in whole milliseconds."""
    return round(float(seconds) * 1000)


def time_text(seconds: float) -> str:
    return f"{milliseconds(seconds) / 1000:.3f}".rstrip("0").rstrip(".")


def steps_up(seconds: float, step: float) -> float:
    """The time, rounded up to whole steps."""
    tick = milliseconds(step)
    return -(-milliseconds(seconds) // tick) * tick / 1000


def parse_time(text: str | float) -> float:
    """Seconds, to SUMO's millisecond, from a number or a clock time such as 7:30:00 or 1:07:30:00."""
    parts = str(text).strip().split(":")
    if len(parts) not in (1, 3, 4):
        raise ValueError(text)
    seconds = sum(float(part) * unit for part, unit in zip(parts[::-1], (1, 60, 3600, 86_400), strict=False))
    if not math.isfinite(seconds):
        raise ValueError(text)
    return round(seconds, 3)


def read_time(tag: str, name: str, text: str) -> float:
    try:
        return parse_time(text)
    except ValueError:
        raise InputError(
            f"{name}='{text}' of <{tag}> is not a time. Write seconds, as in 27.5, or h:m:s."
        ) from None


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
