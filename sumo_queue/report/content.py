"""What a report is made of. The terminal, the page and result.json each render it."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from sumo_queue.report.text import printable
from sumo_queue.writing import write_atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["good", "neutral", "bad"]


@dataclass(frozen=True)
class Finding:
    sentence: str
    tone: Tone = "neutral"
    notes: tuple[str, ...] = ()
    #: Those of the notes that are bad news, which a page marks.
    cautions: tuple[str, ...] = ()


class Marked(str):
    """A cell's text, with a class of page.css that says how it stands out. The terminal prints the text."""

    __slots__ = ("style",)
    style: str

    def __new__(cls, text: str, style: str) -> Marked:
        marked = super().__new__(cls, text)
        marked.style = style
        return marked


@dataclass(frozen=True)
class Table:
    """Cells ready to read. Columns are right-aligned figures, but for those in `text_columns`."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: tuple[int, ...] = (0,)
    caption: str = ""
    #: On a page, headings above the header, each with the number of columns that it spans.
    groups: Sequence[tuple[str, int]] = ()


@dataclass(frozen=True)
class Chart:
    """A figure made with `charts.drawing`. The caption says how to read it."""

    figure: Figure
    caption: str


@dataclass(frozen=True)
class Fact:
    """A headline figure."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Section:
    """A string is a paragraph. A section without blocks is left out."""

    title: str
    blocks: Sequence[str | Table | Chart]


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 atomically. Pass numbers as numbers: text that could be a formula gets a leading '."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    write_atomic(path, text.getvalue())


def _cell(value: object) -> object:
    if isinstance(value, str):
        # Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
        return ";".join(map(_inert, printable(value).split(";")))
    if isinstance(value, float):
        return "" if math.isnan(value) else round(float(value), 6)
    return value


def _inert(text: str) -> str:
    return f"'{text}" if text.lstrip(' "').startswith(tuple("=+-@＝＋－＠")) else text
