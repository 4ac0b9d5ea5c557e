"""Time as SUMO counts it, reads it and writes it."""

from __future__ import annotations

import math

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
