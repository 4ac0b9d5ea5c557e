"""The search's SUMO runs, in order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sumo_queue.report.figures.charts import BLUE, GREY, INK, ORANGE, drawing

if TYPE_CHECKING:
    from sumo_queue.search.history import Evaluation


def search_progress(history: Sequence[Evaluation]) -> Figure:
    runs = np.array([trial.run for trial in history])
    times = np.array([trial.trip_time for trial in history])
    best = np.array([trial.best for trial in history], dtype=bool)
    busy = np.array([trial.kind == "busy" for trial in history], dtype=bool)
    # A gridlocked candidate would flatten all the other runs, so it is pinned to the top.
    ceiling = max(times[0], 2 * np.percentile(times, 80) - times.min()) * 1.05
    off_scale = times > ceiling
    with drawing(2.9) as figure:
        axes = figure.subplots()
        axes.axhline(times[0], color=GREY, linewidth=0.8, linestyle="--", label="first run")
        for chosen, label, colour, marker in (
            (~best & ~busy & ~off_scale, "SUMO run", GREY, "o"),
            (best & ~busy & ~off_scale, "run of the leading plan", BLUE, "o"),
            (busy & ~off_scale, "busier day", GREY, "x"),
            (off_scale, "off the scale", ORANGE, "^"),
        ):
            if chosen.any():
                axes.scatter(
                    runs[chosen], times[chosen].clip(max=ceiling), 22, colour, marker=marker, label=label
                )
        predicted = np.array([trial.predicted for trial in history], dtype=float)
        if (seen := (predicted <= ceiling) & (predicted > times.min() / 2)).any():
            axes.scatter(runs[seen], predicted[seen], 30, INK, marker="_", linewidths=0.9, label="predicted")
        axes.set(xlabel="SUMO runs spent", ylabel="Mean trip time (s)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=6,
            columnspacing=1,
            handletextpad=0.3,
            borderaxespad=0.2,
        )
    return figure
