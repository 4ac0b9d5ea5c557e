"""Dates, times and numbers as people and spreadsheets write them. What cannot be read is a ValueError."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

from sumo_queue.sheets.counts.records import DAY, HOUR

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EXCEL_ZERO = date(1899, 12, 30)
_CLOCK = re.compile(
    r"(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?|(\d\d))? ?(?:([ap])\.? ?m?\.?|h|uhr)?"
)
_STAMP = re.compile(
    r"(.*\d{2}.*?)[ t,]+(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?) ?(?:z|utc|[+-]\d\d:?\d\d)?"
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
#: A date within other text.
DATE = re.compile(
    rf"(?<![\d.])(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])\d\d?\1(?:\d{{4}}|\d\d)"
    rf"|\d\d?(?:st|nd|rd|th)?[ .-]*{_MONTH}[ ,-]*(?:\d{{4}}|\d\d)|\b{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
    r"(?![\d:])",
    re.IGNORECASE,
)
_FIGURE = re.compile(r"[-+−]?(\d+|\d{1,3}([ '’.,]\d{3})+|(?=[.,]\d))([.,]\d*)?([eE][+-]?\d{1,2})? ?%?")
_EMPTY = {"", "-", "--", "–", "—", "*", ".", "x", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}


def plain_id(text: str) -> str:
    """An id without what typing or a spreadsheet changes: case, letter width and leading zeros."""
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", unicodedata.normalize("NFKC", text)).casefold()


@lru_cache(maxsize=4096)
def days(text: str) -> frozenset[date]:
    """Every day that a date can mean."""
    text = re.sub(r"[ t,]+\d{1,2}:\d\d.*", "", text.lower())
    if re.fullmatch(r"[3-6]\d{4}([.,]0+)?", text):
        return frozenset([_EXCEL_ZERO + timedelta(int(text[:5]))])
    if re.fullmatch(r"\d{8}", text):
        readings = [
            (text[:4], text[4:6], text[6:]),
            (text[4:], text[:2], text[2:4]),
            (text[4:], text[2:4], text[:2]),
        ]
    else:
        parts = re.findall(r"\d+", text)
        named = [str(k) for k, name in enumerate(_MONTHS, 1) if name in text]
        if len(parts) == 2 and named:
            year, day = parts if len(parts[0]) == 4 else parts[::-1]
            readings = [(year, named[0], day)]
        elif len(parts) == 3:
            a, b, c = parts
            readings = [(a, b, c)] if len(a) == 4 else [(c, a, b), (c, b, a)]
        else:
            readings = []
    found = set()
    for year, month, day in readings:
        with suppress(ValueError, OverflowError):
            found.add(date(int(year) + 2000 * (len(year) <= 2), int(month), int(day)))
    if not (found := {day for day in found if 1950 < day.year < 2200}):
        raise ValueError("is not a date. Write it as 2024-03-19")
    return frozenset(found)


@lru_cache(maxsize=4096)
def times(text: str, unit: float | None = None) -> tuple[frozenset[date], float, float | None]:
    """A cell's date if it has one, its time, and its second time if it is a range.

    A bare number counts in `unit` seconds. Without one, 715 is 07:15 and 0.5 is noon.
    """
    text = text.lower()
    if unit and re.fullmatch(r"\d+(\.\d+)?", text):
        return frozenset(), float(text) * unit, None
    if re.fullmatch(r"0[.,]\d{3,}|0[.,](0+|25|5|75)|[3-6]\d{4}([.,]\d+)?", text):
        whole, part = divmod(round(float(text.replace(",", ".")) * 1440), 1440)
        return days(str(whole)) if whole else frozenset(), part * 60.0, None
    with suppress(ValueError):
        first, *rest = re.split(r" ?(?:-|–|—|to) ?", text)
        if len(rest) == 1:
            begin, end = _clock(first), _clock(rest[0])
            # In 11:45-12:00 PM only the end says which half of the day it is.
            if re.search("[ap]", rest[0]) and not re.search("[ap]", first):
                begin = (end - (end - begin) % (DAY / 2)) % DAY
            return frozenset(), begin, end
    if (dated := DATE.match(text)) and re.search(
        r"\d ?(?:[ap]m)? ?(?:-|–|to) ?\d\d?:\d\d ?(?:[ap]m)?$", text
    ):
        with suppress(ValueError):
            _, begin, to = times(text[dated.end() :].strip(" ,t"))
            if to is not None and 0 < to - begin <= HOUR:
                return days(dated[0]), begin, to
    if stamp := _STAMP.fullmatch(text):
        with suppress(ValueError):
            # A time that has been through a spreadsheet's date format is on its day zero.
            return frozenset() if re.search("1899|1900", stamp[1]) else days(stamp[1]), _clock(stamp[2]), None
    return frozenset(), _clock(text), None


def _clock(text: str) -> float:
    if re.fullmatch(r"\d{1,4}|\d{3,4}\.0+", text):
        text = text.partition(".")[0].zfill(4)
    if found := _CLOCK.fullmatch({"noon": "12:00", "midnight": "0:00"}.get(text, text)):
        hour, minute, second = int(found[1]), int(found[2] or found[4] or 0), int(found[3] or 0)
        if found[5] and hour <= 12:
            hour = hour % 12 + 12 * (found[5] == "p")
        if max(minute, second) < 60 and (seconds := hour * HOUR + minute * 60 + second) <= DAY:
            return seconds
    raise ValueError("is not a time of day. Write it as 07:15")


def time_unit(cells: Iterable[str], in_seconds: bool) -> float | None:
    """The seconds that a column's bare numbers count in, or None if they are clock times such as 715."""
    numbers = [cell for cell in cells if re.fullmatch(r"\d{1,6}(\.0+)?", cell)]
    bare = {int(float(cell)) for cell in numbers}
    if any(re.match(r"0\d{3}", cell) for cell in numbers):
        return None
    if in_seconds or (max(bare, default=0) > 2400 and not any(number % 60 for number in bare)):
        return 1.0
    return HOUR if bare - {0, 15} and max(bare) <= 24 and bare not in ({0, 5, 10}, {0, 10, 20}) else None


def decimal_marks(cells: Iterable[str]) -> str:
    """The marks that a sheet's counts show to be decimal ones."""
    numbers = [cell for cell in set(cells) if re.fullmatch(r"\d+([.,]\d+)?", cell)]
    plain = any(cell.isdigit() for cell in numbers)
    return "".join(
        mark
        for mark in ".,"
        if any(mark in cell and not (plain and _THOUSANDS.fullmatch(cell)) for cell in numbers)
    )


def is_empty(text: str) -> bool:
    """Whether a cell is blank, or has one of the marks for a missing number."""
    return text.lower() in _EMPTY


@lru_cache(maxsize=1 << 16)
def figure(text: str, decimal: str = "") -> float | None:
    """Any number, with its sign and without its per cent sign. None if the cell holds something else."""
    if len(text) > 30 or not _FIGURE.fullmatch(text):
        return None
    digits = re.sub(r"^(?=[.,])", "0", text.strip("-+−% "))
    try:
        value = vehicles(digits, decimal)
    except ValueError:
        value = float(re.sub(r"\D", "", digits))
    return -value if text[0] in "-−" else value


@lru_cache(maxsize=1 << 16)
def is_clock(text: str) -> bool:
    """Whether a cell is a time of day or a range of them, and could be nothing else."""
    if not re.search(r"\d[:h]\d\d|\d ?[ap]\.?m\b|^\d[\d.]{2,4} ?[-–] ?\d[\d.]{2,4}$", text, re.IGNORECASE):
        return False
    try:
        times(text)
    except ValueError:
        return False
    return True


@lru_cache(maxsize=1 << 16)
def vehicles(text: str, decimal: str) -> float:
    """A count, or NaN for a cell that holds none. Among whole numbers, 1,234 and 1.234 are thousands."""
    if is_empty(text):
        return math.nan
    if re.fullmatch(r"\d{1,3}([ '’]\d{3})+([.,]\d+)?", text):
        text = re.sub("[ '’]", "", text)
    elif (found := re.fullmatch(rf"{_THOUSANDS.pattern}([.,]\d+)?", text)) and found[1] not in decimal:
        text = text.replace(found[1], "", 1)
    if not re.fullmatch(r"\+?\d+([.,]\d*)?([eE][+-]?\d{1,2})?", text):
        raise ValueError("is not a number of vehicles. Write 0 or more, or leave the cell empty")
    return float(text.replace(",", "."))
