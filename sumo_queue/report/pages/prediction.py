"""The report of `predict`: the worst places, on a map and through time."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator, PercentFormatter

from sumo_queue.report.figures.charts import BLUE, INK, ORANGE, drawing
from sumo_queue.report.figures.network_map import network_map
from sumo_queue.report.pages.distributions import joint_section, lengths_section
from sumo_queue.report.pages.page import Chart, Fact, Section, render_page
from sumo_queue.report.pages.plans import settings_section
from sumo_queue.report.predict_findings import (
    LISTED,
    clock,
    pair_table,
    percent,
    prediction_finding,
    ranking_table,
)
from sumo_queue.report.text import plural, shorten
from sumo_queue.studies.predict import DEMAND_RUNS, SURGE
from sumo_queue.studies.predict.result import NOTABLE, PEAK_MODEL, Prediction

#: The lanes whose queues are drawn through time.
DRAWN = 6
_TICKS = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


def prediction_page(result: Prediction) -> str:
    finding, pairs = prediction_finding(result), pair_table(result)
    return render_page(
        title="Queue prediction" + (" under a new plan" if result.settings["plan"] else ""),
        scenario=result.scenario.name,
        finding=finding.sentence,
        tone=finding.tone,
        notes=(*finding.notes, *result.warnings),
        facts=_facts(result),
        sections=[
            Section("The worst places", _places(result)),
            Section("Through time", _through_time(result)),
            Section("Neighbours that are full together", [pairs] if pairs.rows else []),
            Section("Against SUMO", _against_sumo(result)),
            lengths_section(result),
            joint_section(result),
            Section("What the figures mean", _definitions(result)),
            settings_section(result.settings, result.scenario.warnings),
        ],
    )


def _facts(result: Prediction) -> list[Fact]:
    ranking, times = result.ranking(), result.forecast.times
    return [
        Fact("Lanes at risk", f"{(ranking.worst_spillback >= NOTABLE).sum():,}", f"of {len(ranking):,}"),
        Fact("Highest risk", percent(ranking.spillback.max()), "of the time, on one lane"),
        Fact("Lanes over capacity", f"{(ranking.load > 1).sum():,}", "in at least one slice"),
        Fact("Time slices", f"{len(times) - 1:,}", f"from {clock(times[0])} to {clock(times[-1])}"),
    ]


def _places(result: Prediction) -> list:
    ranking = result.ranking()
    risks = dict(zip(ranking.lane, 100 * ranking.spillback, strict=True))
    figure = network_map(
        result.network.roads,
        risks,
        label=f"Risk of spillback (% of the time), {result.model} model",
        limit=max([5.0, *risks.values()]),
        marks=list(ranking.lane[:LISTED]),
    )
    return [
        Chart(figure, "Each lane's risk over the whole period. Numbers refer to the table."),
        ranking_table(result),
    ]


def _through_time(result: Prediction) -> list[Chart]:
    lanes = result.ranked[:DRAWN]
    if not len(lanes):
        return []
    times, rows = result.forecast.times, math.ceil(len(lanes) / 3)
    with drawing(2.9 * rows + 0.4) as figure:
        grid = figure.subplots(2 * rows, 3, sharex=True, squeeze=False, height_ratios=[2.2, 1] * rows)
        panels = list(zip(grid[::2].flat, grid[1::2].flat, strict=True))
        for rank, (i, (above, below)) in enumerate(zip(lanes, panels, strict=False), 1):
            _draw_lane(above, below, result, i)
            above.set_title(f"{rank}. {shorten(result.network.queues[i].lane.id, 24)}")
        for above, below in panels[len(lanes) :]:
            above.set_axis_off()
            below.set_axis_off()
        for axes, label in zip(grid[:, 0], ["Queue (vehicles)", "Spillback"] * rows, strict=True):
            axes.set_ylabel(label)
        step = next((s for s in _TICKS if 4 * s >= times[-1] - times[0]), (times[-1] - times[0]) / 3)
        grid[0, 0].set_xlim(times[0], times[-1])
        grid[0, 0].xaxis.set_major_locator(MultipleLocator(step))
        grid[0, 0].xaxis.set_major_formatter(FuncFormatter(lambda time, _: clock(time, step < 60)))
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    caption = "The worst lanes, by hours and minutes."
    if result.from_peak[:, lanes].any():
        caption += (
            " Where traffic enters, the queue includes the vehicles that wait outside; SUMO's does not."
        )
    return [Chart(figure, caption)]


def _draw_lane(above: Axes, below: Axes, result: Prediction, i: int) -> None:
    forecast, seen, times = result.forecast, result.observed, result.forecast.times
    above.stairs(
        forecast.queue_95[:, i], times, fill=True, color=BLUE, alpha=0.18, label="up to 95th percentile"
    )
    above.stairs(forecast.mean_queue[:, i], times, baseline=None, color=BLUE, linewidth=1.6, label="mean")
    above.axhline(
        result.network.queues[i].capacity, color=ORANGE, linewidth=1, dashes=(4, 2), label="the lane holds"
    )
    below.stairs(forecast.spillback[:, i], times, fill=True, color=ORANGE, alpha=0.6)
    if seen:
        middles, size = (times[1:] + times[:-1]) / 2, 3 if len(times) < 40 else 1.2
        above.plot(middles, seen.mean_queue[:, i], "o", color=INK, markersize=size, label="SUMO")
        above.plot(
            middles, seen.queue_95[:, i], "_", color=INK, markersize=2 * size, label="SUMO's 95th percentile"
        )
        below.plot(middles, seen.spillback[:, i], "o", color=INK, markersize=size)
    above.set_ylim(0, 1.08 * above.get_ylim()[1])
    above.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    below.set_ylim(0, max(0.05, 1.08 * below.get_ylim()[1]))
    below.yaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 5, 10]))
    below.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _against_sumo(result: Prediction) -> list[Chart]:
    if not result.observed or not len(result.ranked):
        return []
    caption = (
        f"A dot is one lane, over {plural(result.observed.runs, 'SUMO run')}. On the line, the model agrees "
        "with SUMO. A queue that waits to enter the network is counted only by the model."
    )
    return [Chart(_scatter(result), caption)]


def _scatter(result: Prediction) -> Figure:
    panels = (("spillback", "Spillback (% of the time)", 100), ("mean_queue", "Mean queue (vehicles)", 1))
    with drawing(3.6) as figure:
        for axes, (name, title, scale) in zip(figure.subplots(1, 2), panels, strict=True):
            sources = (result.observed, result.forecast)
            values = scale * np.array([result.overall(getattr(s, name))[result.ranked] for s in sources])
            limits = np.array([-0.03, 1.05]) * max(values.max(), 1)
            axes.plot(limits, limits, color=INK, linewidth=0.6)
            axes.scatter(*values, 18, BLUE, alpha=0.7, linewidths=0)
            axes.set(title=title, xlabel="SUMO", ylabel=f"The {result.model} model", xlim=limits, ylim=limits)
    return figure


def _definitions(result: Prediction) -> list[str]:
    text = [
        "A lane spills back while its queue leaves no room on it for one more vehicle, or keeps vehicles "
        "from entering the network. On a lane that holds one or two vehicles this happens at most red "
        "lights, and matters only if it blocks others."
    ]
    if short := len(result.network.queues) - len(result.ranked):
        text[0] += (
            f" Lanes shorter than one vehicle ({short:,} here) are not ranked: their queue stands on the "
            "lane before them."
        )
    runs = f"{DEMAND_RUNS} SUMO runs"
    demand = "the route files' rates on the routes" if result.spillback_range is None else "the demand"
    source = f"The figures come from the {result.model} model, with {demand} of {runs}."
    if result.spillback_range is not None:
        source += (
            f" The range is the risk with {SURGE:g} standard errors less and more traffic at every entry "
            "whose rate was counted. It leaves out the model's own error."
        )
    if result.model == "cyclic" and not result.settings["calibration"]:
        source += " Its parameters were fitted to each road's delay in the same runs."
    if entries := int(result.from_peak.any(axis=0).sum()):
        source += (
            f" On {plural(entries, 'entry lane')} the queue outgrows the lane, and there the risk and "
            f"the 95th percentile come from the {PEAK_MODEL} model (Taylor and Heydecker)."
        )
    return [*text, f"{source} lanes.csv has every lane and slice, and names the model of each figure."]
