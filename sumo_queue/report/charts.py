"""The figures' shared look, and their way into a page or a file."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

INK = "#1d2733"
MUTED = "#5d6a78"
FAINT = "#d5dbe1"
#: The present timing or the unfitted model; then the new plan or the fitted model; then what is worse.
GREY = "#7c8894"
BLUE = "#1763a6"
ORANGE = "#c8501e"
#: Further series, which differ also for colour-blind readers.
SERIES = (BLUE, ORANGE, "#1b8a6b", "#8a4f9e", "#b58a00", "#3fa7d6")
GREEN = "#3d9a5f"
RED = "#c9453a"
_STYLE: dict[str, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    # An id with two dollar signs is not a formula. Log axes therefore need a plain formatter.
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9edf0",
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "lines.linewidth": 1.7,
    # The browser sets the text, so ids in any script are legible.
    "svg.fonttype": "none",
    "svg.hashsalt": "sumo-queue",
}


@contextmanager
def _styled() -> Iterator[None]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


@contextmanager
def drawing(height: float, width: float = 8.6) -> Iterator[Figure]:
    """A figure in the shared look, in inches; the default width fills a page. Draw inside the block."""
    with _styled():
        yield Figure(figsize=(width, height), layout="constrained")


def svg(figure: Figure) -> bytes:
    return _saved(figure, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))


def png(figure: Figure) -> bytes:
    return _saved(figure, format="png", metadata={"Software": None})


def _saved(figure: Figure, **options: Any) -> bytes:
    data = io.BytesIO()
    with _styled():
        figure.savefig(data, dpi=170, **options)
    # Finding the margins takes as long as drawing, and they hold for the next format too.
    figure.set_layout_engine("none")
    return data.getvalue()
