"""The cells of a CSV file or a workbook, as trimmed text."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.scenario.files import check_size, encoding_of, read_bytes

Rows = Sequence[Sequence[str]]
_SEPARATORS = ",;\t| "
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x00\x1a"))


@dataclass(frozen=True)
class Sheet:
    path: Path
    #: The tab's name, in a workbook.
    tab: str
    rows: Rows

    def where(self, row: int) -> str:
        return f"{self.path}, {f'sheet {self.tab}, ' if self.tab else ''}row {row + 1}"


def read_sheets(path: Path, fits: Callable[[Rows], bool]) -> list[Sheet]:
    """The file's sheets whose rows `fits` accepts. That also decides a text file's separator."""
    data = b"".join(read_bytes(path))
    if not data.strip():
        raise InputError(f"{path} is empty.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return [sheet for sheet in _workbook(path, data) if fits(sheet.rows)]
    text = _decode(data)
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        try:
            rows = [[_text(cell) for cell in row] for row in reader]
        except csv.Error as error:
            raise InputError(f"{path}, row {reader.line_num}: this is not CSV ({error}).") from error
        if fits(rows):
            return [Sheet(path, "", rows)]
    return []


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


def _workbook(path: Path, data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        check_size(path, sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        with warnings.catch_warnings():
            # They are about styles and extensions, which play no part here.
            warnings.simplefilter("ignore")
            tabs = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
            for tab in tabs:
                # Some programs write a wrong size, which would cut the sheet short.
                tab.reset_dimensions()
            return [
                Sheet(path, tab.title, [list(map(_text, row)) for row in tab.iter_rows(values_only=True)])
                for tab in tabs
                if tab.sheet_state == "visible"
            ]
    except (zipfile.BadZipFile, OSError, LookupError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"{path} is not a readable .xlsx workbook ({error}). Save it again.") from error


def _text(value: object) -> str:
    if isinstance(value, datetime | time):
        # A column of times made by adding 1/96 lands a hair before the minute.
        moment = value if isinstance(value, datetime) else datetime.combine(datetime(1900, 1, 1), value)
        moment += timedelta(seconds=0.5)
        return f"{moment:%Y-%m-%d %H:%M:%S}" if moment.year > 1904 else f"{moment:%H:%M:%S}"
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(value, float):
        # Never three decimals, which could be taken for thousands.
        return f"{value:.0f}" if value.is_integer() else f"{value:.8f}"
    text = "" if value is None else str(value)
    if not text.isascii() or not text.isprintable():
        text = " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())
    # Spreadsheets keep the zeros of 0700 by writing ="0700" or '0700.
    return re.sub(r"""^="(.*)"$|^'(.*?)'?$""", lambda found: found[1] or found[2] or "", text.strip()).strip()
