"""An experiment on one scenario: convergence against runs, and the final plans' CDFs, grouped by method."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sumo_queue.report.figures.charts import GREY, SERIES, drawing
from sumo_queue.report.text import shorten
from sumo_queue.studies.experiment.result import Experiment, Search

#: Methods may find the same plan, so each line must show on top of the one before.
_DASHES = ("-", "--", ":", "-.")


def convergence(result: Experiment) -> Figure:
    """A panel for each scenario."""
    return _panels(result, _draw_convergence)


def final_cdfs(result: Experiment) -> Figure:
    return _panels(result, _draw_cdfs)


def _panels(result: Experiment, draw: Any) -> Figure:
    count = len(result.present)
    columns = min(count, 2)
    rows = -(-count // columns)
    with drawing(0.6 + 3.0 * rows) as figure:
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes, scenario in itertools.zip_longest(panels, result.present):
            if scenario is None:
                axes.remove()
                continue
            draw(axes, result, scenario)
            axes.set(title=shorten(scenario, 48))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _methods(result: Experiment, scenario: str) -> Iterator[tuple[str, list[Search], dict[str, Any]]]:
    styles = zip(itertools.cycle(SERIES), itertools.cycle(_DASHES))
    for (name, searches), (colour, dashes) in zip(result.by_method(scenario).items(), styles, strict=False):
        # matplotlib leaves a label that starts with an underscore out of the legend.
        yield f" {shorten(name)}", searches, {"color": colour, "linestyle": dashes}


def _draw_convergence(axes: Axes, result: Experiment, scenario: str) -> None:
    axes.axhline(float(result.present[scenario].mean()), color=GREY, linewidth=1, label="present timing")
    for name, searches, style in _methods(result, scenario):
        runs = list(searches[0].scores)
        means = np.array([[scores.mean() for scores in search.scores.values()] for search in searches])
        axes.plot(runs, means.mean(axis=0), marker="o", markersize=3, label=name, **style)
        low, high = means.min(axis=0), means.max(axis=0)
        axes.fill_between(runs, low, high, color=style["color"], alpha=0.15, linewidth=0)
    axes.set(xlabel="SUMO runs", ylabel=_objective(result))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_cdfs(axes: Axes, result: Experiment, scenario: str) -> None:
    axes.ecdf(result.present[scenario], color=GREY, linewidth=1, label="present timing")
    for name, searches, style in _methods(result, scenario):
        for search in searches if len(searches) > 1 else ():
            axes.ecdf(search.final, color=style["color"], linewidth=0.6, alpha=0.45)
        axes.ecdf(np.concatenate([search.final for search in searches]), label=name, **style)
    axes.set(xlabel=_objective(result), ylabel="Share of replications", ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _objective(result: Experiment) -> str:
    words, unit = result.measure.words.removeprefix("the ").capitalize(), result.measure.unit
    return f"{words} ({unit})" if unit else words
