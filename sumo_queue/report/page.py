"""A report as one offline HTML page."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from itertools import groupby
from math import ceil
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sumo_queue.report.charts import svg
from sumo_queue.report.content import Chart, Fact, Marked, Section, Table, Tone
from sumo_queue.report.text import printable, versions

#: As page.css prints a summary: the characters in a line of A4, and the lines on a page of Letter.
LINE = 102
PAGE_LINES = 61
#: A summary that does not fit at this size runs on to a second page.
SMALLEST_ZOOM = 0.72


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
    summary = [section for section in summary if section.blocks]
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
        summary=summary,
        zoom=_zoom(scenario, finding, notes, cautions, summary),
        sections=sections,
        version=version("sumo-queue"),
    )


def _zoom(
    title: str, finding: str, notes: Sequence[str], cautions: Sequence[str], summary: Sequence[Section]
) -> float:
    """The size at which the first page fits its paper, judged by the lines that it takes in a wide font."""

    def lines(text: str, width: float = 1.0) -> int:
        return ceil(len(text) / (LINE * width))

    paragraphs = [" ".join(own) for _, own in groupby(notes, lambda note: note if note in cautions else "")]
    total = (
        7
        + 1.4 * lines(title, 0.6)
        + 1.5 * lines(finding, 0.6)
        + sum(lines(text) + 0.3 for text in paragraphs)
    )
    for block in (block for section in summary for block in section.blocks):
        total += 2.2
        if isinstance(block, Table):
            rows = sum(lines(row[0], 0.45) for row in block.rows) + (2 if block.groups else 1)
            total += 1.1 * rows + lines(block.caption, 1.15)
        elif isinstance(block, str):
            total += lines(block)
    return round(min(1.0, max(SMALLEST_ZOOM, PAGE_LINES / total)), 2)


def render(template: str, **context: object) -> Markup:
    """A file of `templates/`, filled in. The result can be a block of a section."""
    return Markup(_environment().get_template(template).render(context))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("sumo_queue.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) in (str, Marked) else value,
    )
    kinds = {"table": Table, "chart": Chart, "marked": Marked}
    for name, kind in kinds.items():
        environment.tests[name] = lambda block, kind=kind: isinstance(block, kind)
    environment.filters["svg_base64"] = lambda figure: base64.b64encode(svg(figure)).decode("ascii")
    return environment


def settings_section(settings: Mapping[str, Any], warnings: tuple[str, ...]) -> Section:
    def shown(value: object) -> str:
        if isinstance(value, list | tuple):
            return ", ".join(map(shown, value))
        return f"{value:g}" if isinstance(value, float) else str(value)

    chosen = [f"{key.replace('_', ' ')} {shown(v)}" for key, v in settings.items() if v not in (None, [], ())]
    blocks = [f"Warning: {warning}" for warning in dict.fromkeys(warnings)]
    blocks.append(f"Settings: {'; '.join(chosen)}.")
    blocks.append(f"Versions: {', '.join(f'{name} {version}' for name, version in versions().items())}.")
    return Section("How this was made", blocks)
