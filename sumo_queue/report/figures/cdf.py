"""The distribution of the objective over the replications, one curve a plan."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sumo_queue.report.figures.charts import GREY, SERIES, drawing
from sumo_queue.report.text import shorten
from sumo_queue.report.verdicts import label_of, unit_of

if TYPE_CHECKING:
    from sumo_queue.studies.comparison import Comparison


def cdf(comparison: Comparison) -> Figure:
    with drawing(3.1 + 0.2 * (len(comparison.scores) // 3)) as figure:
        draw_cdf(figure.subplots(), comparison)
    return figure


def draw_cdf(axes: Axes, comparison: Comparison) -> None:
    styles = itertools.cycle(itertools.product(["-", "--", ":"], SERIES))
    lines = []
    for score in comparison.scores:
        dashes, colour = ("-", GREY) if score is comparison.present else next(styles)
        lines.append(
            axes.ecdf([row.objective or 0.0 for row in score.replications], color=colour, linestyle=dashes)
        )
    names = [shorten(score.name, 34) for score in comparison.scores]
    axes.legend(lines, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
    unit = unit_of(comparison.measure)
    label = f"{label_of(comparison.measure)} in a replication{f' ({unit})' if unit else ''}"
    axes.set(xlabel=label, ylabel="Share of replications", ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
