"""One offline HTML page, in the look that all reports share."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from sumo_queue.report.figures.charts import svg
from sumo_queue.report.tables import Marked, Table
from sumo_queue.report.text import printable

Tone = Literal["good", "neutral", "bad"]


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
class SideBySide:
    """The parts of one long table, beside each other under one caption."""

    tables: Sequence[Table]
    caption: str


@dataclass(frozen=True)
class Section:
    """A string is a paragraph. A section without blocks is left out."""

    title: str
    blocks: Sequence[str | Table | Chart | SideBySide]


def render_page(
    *,
    title: str,
    scenario: str,
    finding: str,
    tone: Tone = "neutral",
    notes: Sequence[str] = (),
    cautions: Sequence[str] = (),
    scope: str = "",
    facts: Sequence[Fact] = (),
    summary: Sequence[Section] = (),
    sections: Sequence[Section] = (),
) -> str:
    """A page that opens with its `finding`, a sentence, and the `notes` that qualify it.

    `cautions` are those of the notes to mark. A `summary` is set small, to fill the first printed page.
    Pass all text raw: it is escaped here.
    """
    return render(
        "page.html",
        title=title,
        scenario=scenario,
        finding=finding,
        tone=tone,
        notes=notes,
        cautions=cautions,
        scope=scope,
        facts=facts,
        summary=[section for section in summary if section.blocks],
        sections=sections,
        version=version("sumo-queue"),
    )


def render(template: str, **context: object) -> Markup:
    """A file of `templates/`, filled in. The result can be a block of a section."""
    return Markup(_environment().get_template(template).render(context))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("sumo_queue.report.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) in (str, Marked) else value,
    )
    kinds = {"table": Table, "chart": Chart, "side_by_side": SideBySide, "marked": Marked}
    for name, kind in kinds.items():
        environment.tests[name] = lambda block, kind=kind: isinstance(block, kind)
    environment.filters["svg_base64"] = lambda figure: base64.b64encode(svg(figure)).decode("ascii")
    return environment
