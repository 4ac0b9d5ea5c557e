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
from sumo_queue.report.tables import Table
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
class Section:
    """A string is a paragraph. A section without blocks is left out."""

    title: str
    blocks: Sequence[str | Table | Chart]


def render_page(
    *,
    title: str,
    scenario: str,
    finding: str,
    tone: Tone = "neutral",
    notes: Sequence[str] = (),
    facts: Sequence[Fact] = (),
    sections: Sequence[Section] = (),
) -> str:
    """A page that opens with its `finding`, a sentence, and the `notes` that qualify it.

    Pass all text raw: it is escaped here.
    """
    return render(
        "page.html",
        title=title,
        scenario=scenario,
        finding=finding,
        tone=tone,
        notes=notes,
        facts=facts,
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
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    environment.filters["svg_base64"] = lambda figure: base64.b64encode(svg(figure)).decode("ascii")
    return environment
