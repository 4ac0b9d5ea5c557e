"""Simulated against observed travel times, before and after the drivers were fitted."""

from __future__ import annotations

from matplotlib.figure import Figure

from sumo_queue.report.figures.charts import BLUE, FAINT, GREY, drawing
from sumo_queue.studies.validation import TOLERANCE, Validation


def observed_times(before: Validation, after: Validation) -> Figure:
    with drawing(3.8, 5.2) as figure:
        axes, top = figure.subplots(), 0.0
        for validation, label, colour in ((before, "Own drivers", GREY), (after, "Fitted drivers", BLUE)):
            times = [(r.route.observed.seconds, r.simulated.mean) for r in validation.routes if r.simulated]
            axes.scatter([x for x, _ in times], [y for _, y in times], color=colour, label=label, zorder=3)
            top = max([top, *(1.1 * max(pair) for pair in times)])
        low, high = ([0, top * (1 + side * TOLERANCE)] for side in (-1, 1))
        axes.fill_between([0, top], low, high, color=FAINT, linewidth=0, label=f"Within {TOLERANCE:.0%}")
        axes.set(xlabel="Observed (s)", ylabel="SUMO (s)", xlim=(0, top), ylim=(0, top))
        axes.legend(loc="lower right")
    return figure
