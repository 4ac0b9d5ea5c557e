"""The cells of a CSV file or a workbook, as trimmed text, however the file was saved."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.scenario.files import encoding_of, read_bytes
from sumo_queue.sheets.workbooks import MAX_BYTES, MAX_CELLS, cell_name, is_workbook, read_tabs, too_large

_SEPARATORS = ",;\t|"
#: The lines from which a text file's separator is judged.
_SAMPLE = 300
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x00\x1a"))
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'(.*?)'?""")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A text file, or one tab of a workbook. Rows and columns count from 0, and rows may differ in length."""

    path: Path
    #: The tab's name, in a workbook.
    tab: str
    rows: Sequence[Sequence[str]]
    #: For the first cell of each merged range, the range's last row and column.
    merged: Mapping[tuple[int, int], tuple[int, int]] = field(default_factory=dict)
    hidden: bool = False

    def cell(self, row: int, column: int) -> str:
        """Empty beyond the sheet's edges."""
        cells = self.rows[row] if 0 <= row < len(self.rows) else ()
        return cells[column] if 0 <= column < len(cells) else ""

    def where(self, row: int, column: int | None = None) -> str:
        """As in "counts.xlsx, sheet Monday, row 7" or "counts.csv, row 7, cell C7"."""
        place = f"row {row + 1}" if column is None else f"row {row + 1}, cell {cell_name(row, column)}"
        return f"{self.path}, sheet {self.tab}, {place}" if self.tab else f"{self.path}, {place}"


def read_sheets(path: Path, *, hidden: bool = False) -> list[Sheet]:
    """A text file as one sheet, or a workbook's tabs. Hidden tabs are left out unless asked for.

    A workbook's dates come as 2024-03-19, its times as 07:15:00, and its numbers with a decimal point.
    """
    data = b""
    for chunk in read_bytes(path):
        data += chunk
        if len(data) > MAX_BYTES:
            raise too_large(path)
    if not data.strip():
        raise InputError(f"{path} is empty.")
    if not is_workbook(data):
        return [Sheet(path, "", _split(path, _decode(data)))]
    return [
        Sheet(path, tab.name, [[_text(value) for value in row] for row in tab.values], tab.merged, tab.hidden)
        for tab in read_tabs(path, data)
        if hidden or not tab.hidden
    ]


def number(text: str) -> float | None:
    """A small number with either decimal mark, such as seconds or metres. None if the text is no number."""
    text = text.replace(",", ".").replace("−", "-")
    return float(text) if re.fullmatch(r"[+-]?(\d{1,15}\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", text) else None


def is_xml(path: Path) -> bool:
    return _decode(next(read_bytes(path), b"")[:400]).lstrip("\ufeff \t\r\n").startswith("<")


def _decode(data: bytes) -> str:
    encoding = encoding_of(data)
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except (UnicodeError, LookupError):
        # Code pages agree on digits and movements. An id that they spell differently is reported as unknown.
        return data.decode("cp1252" if encoding == "utf-8" else "utf-8", "replace")


def _split(path: Path, text: str) -> list[list[str]]:
    if re.match(r"\s*(%PDF|<\?xml|<!doctype|<html|<table)", text, re.IGNORECASE):
        raise InputError(f"{path} is PDF, HTML or XML, and not a table. Save it as .xlsx or CSV.")
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=_separator(text), skipinitialspace=True)
    rows, cells = [], 0
    try:
        for row in reader:
            cells += len(row) + 1
            if cells > MAX_CELLS:
                raise too_large(path)
            rows.append([_text(cell) for cell in row])
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: this is not CSV ({error}).") from error
    return rows


def _separator(text: str) -> str:
    """The one that cuts the most cells which hold no other separator. Spaces are the last resort."""
    lines = list(islice(filter(str.strip, io.StringIO(text, newline=None)), _SAMPLE))

    def clean_cells(separator: str) -> int:
        try:
            rows = [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if row[1:]]
        except csv.Error:
            return 0
        cells = (cell.strip() for row in rows for cell in row)
        return sum(number(cell) is not None or not set(cell) & set(_SEPARATORS) for cell in cells)

    best = max(_SEPARATORS, key=clean_cells)
    return best if clean_cells(best) >= min(len(lines), 4) else " "


def _text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.8f}".rstrip("0").rstrip(".")
        # Three decimals could be taken for thousands.
        return f"{text}0" if text[-4:-3] == "." else text
    if isinstance(value, date | time | timedelta):
        return _moment(value)
    text = str(value)
    if not text.isascii() or not text.isprintable():
        text = " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())
    text = text.strip()
    # Spreadsheets keep the zeros of 0700 by writing ="0700" or '0700.
    kept = _KEPT_AS_TEXT.fullmatch(text)
    return (kept[1] or kept[2] or "").strip() if kept else text


def _moment(value: date | time | timedelta) -> str:
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    elif isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        if moment.year > 1904:
            # A column of times made by adding 1/96 lands a hair before the minute.
            moment += timedelta(seconds=0.5)
            return f"{moment:%Y-%m-%d %H:%M:%S}" if isinstance(value, datetime) else f"{moment:%Y-%m-%d}"
        # A spreadsheet keeps 24:00 as the start of the first day of its calendar.
        zero = datetime(1904, 1, 1) if moment.year == 1904 else datetime(1899, 12, 31)
        value = moment - zero if moment >= zero else moment - datetime.combine(moment, time())
    minutes, seconds = divmod(round(value.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
