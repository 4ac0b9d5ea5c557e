"""The model against SUMO as the papers show it: queue lengths, and the joint states of three queues."""

from __future__ import annotations

from itertools import product
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sumo_queue.network.timing import Floats
from sumo_queue.report.figures.charts import BLUE, INK, drawing
from sumo_queue.report.pages.page import Chart, Section
from sumo_queue.report.predict_findings import LISTED, percent
from sumo_queue.report.tables import Table
from sumo_queue.report.text import number, shorten
from sumo_queue.studies.predict.result import Prediction

#: The lanes whose distributions are drawn, and the rows of three queues whose joint states are.
DRAWN_LANES = 6
DRAWN_ROWS = 3
#: A figure leaves out the longest queues as long as their chances add up to less than this.
NEGLIGIBLE = 0.002


def lengths_section(result: Prediction) -> Section:
    title, observed = "How long the queues are", result.observed
    if observed is None or not len(result.ranked):
        return Section(title, [])
    pairs = {i: (result.forecast.lengths[i], observed.lengths[i]) for i in result.ranked[:LISTED].tolist()}
    names = [result.network.queues[i].lane.id for i in pairs]
    rows = [
        [
            name,
            *(percent(chances[0]) for chances in both),
            *(number(float(chances @ np.arange(len(chances)))) for chances in both),
            *(str(int((chances.cumsum() < 0.95).sum())) for chances in both),
            percent(overlap(*both)),
        ]
        for name, both in zip(names, pairs.values(), strict=True)
    ]
    header = ["Lane", "Empty", "In SUMO", "Mean", "In SUMO", "95% queue", "In SUMO", "Overlap"]
    caption = (
        "Vehicles on the lane, over the whole period. The overlap is the share that the two distributions "
        "have in common. distributions.csv has every lane and length."
    )
    drawn = list(zip(names, pairs.values(), strict=True))[:DRAWN_LANES]
    with drawing(2.1 * ceil(len(drawn) / 3) + 0.5) as figure:
        panels = figure.subplots(ceil(len(drawn) / 3), 3, squeeze=False)
        for rank, (axes, (name, both)) in enumerate(zip(panels.flat, drawn, strict=False), 1):
            _draw_lengths(axes, result.model, *both)
            axes.set_title(f"{rank}. {shorten(name, 24)}")
        for axes in panels.flat[len(drawn) :]:
            axes.set_axis_off()
        for axes in panels[:, 0]:
            axes.set_ylabel("Share of the time")
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    reading = (
        "The worst lanes. A queue that is longer than its lane counts as filling it. SUMO's ends at the "
        "last vehicle that stands, while a model also counts those who creep, so SUMO's is more often empty."
    )
    return Section(title, [Chart(figure, reading), Table(header, rows, (0,), caption)])


def joint_section(result: Prediction) -> Section:
    title, observed, joint = "Three queues in a row", result.observed, result.forecast.joint
    if observed is None or joint is None:
        return Section(title, [])
    if not joint:
        return Section(title, ["No three stop lines follow each other closely enough to have joint states."])
    queues = result.network.queues
    # Those that are least often all empty come first.
    order = sorted(range(len(joint)), key=lambda k: observed.joint[k][0, 0, 0])[:DRAWN_ROWS]
    with drawing(2.0 * len(order) + 0.5) as figure:
        panels = figure.subplots(len(order), 1, squeeze=False)[:, 0]
        for axes, k in zip(panels, order, strict=True):
            ours, seen = joint[k].chances.ravel(), observed.joint[k].ravel()
            _draw(axes, result.model, ours, seen)
            lanes = " → ".join(shorten(queues[lanes[0]].lane.id, 20) for lanes in joint[k].lanes)
            axes.set(title=f"{lanes}: overlap {overlap(ours, seen):.0%}", ylabel="Share of the time")
            axes.set_xticks(range(27), map("".join, product("012", repeat=3)), fontsize=7.5)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    caption = (
        "The 27 joint states of three stop lines, from upstream: 0 is empty, 1 is between and 2 is full. "
        "The model averages red and green, and SUMO does not. joint-states.csv has every such row of lanes."
    )
    return Section(title, [Chart(figure, caption)])


def overlap(one: Floats, other: Floats) -> float:
    """One less the total variation distance."""
    return float(np.minimum(one, other).sum())


def _draw_lengths(axes: Axes, model: str, ours: Floats, seen: Floats) -> None:
    longer = np.maximum(ours, seen)[::-1].cumsum()[::-1]
    shown = max(int((longer > NEGLIGIBLE).sum()), 2)
    _draw(axes, model, ours[:shown], seen[:shown])
    axes.set_xlabel("Vehicles")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw(axes: Axes, model: str, ours: Floats, seen: Floats) -> None:
    axes.bar(range(len(ours)), ours, 0.8, color=BLUE, alpha=0.55, label=f"The {model} model")
    axes.plot(seen, "o", color=INK, markersize=3 if len(seen) < 40 else 1.5, label="SUMO", clip_on=False)
    axes.set_ylim(0, None)
    axes.grid(axis="x", visible=False)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
