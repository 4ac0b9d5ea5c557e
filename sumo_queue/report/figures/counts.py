"""Counted against simulated volumes."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from sumo_queue.report.figures.charts import BLUE, FAINT, INK, ORANGE, drawing
from sumo_queue.report.text import shorten
from sumo_queue.sheets.counts import clock
from sumo_queue.sheets.counts.records import HOUR
from sumo_queue.studies.demand.detectors import stretches
from sumo_queue.studies.demand.result import GOOD_GEH, Demand

#: The junctions whose day is drawn.
MOST_JUNCTIONS = 24


def agreement(result: Demand) -> Figure:
    """Every movement-hour, on square-root axes: there the band of acceptable GEH has a nearly even width."""
    counted, simulated, geh = (
        np.array([(h.counted, h.simulated, h.geh) for h in result.hours]).reshape(-1, 3).T
    )
    top = 1.08 * max(counted.max(initial=50), simulated.max(initial=50))
    volume, square = np.linspace(0, np.sqrt(top), 200) ** 2, GOOD_GEH**2
    # GEH's definition, solved for the simulated volume.
    middle, spread = volume + square / 4, np.sqrt(square * volume + square**2 / 16)
    with drawing(4.8) as figure:
        axes = figure.subplots()
        axes.fill_between(
            volume,
            np.maximum(middle - spread, 0),
            middle + spread,
            color=FAINT,
            alpha=0.6,
            linewidth=0,
            label=f"GEH under {GOOD_GEH:g}",
        )
        axes.plot([0, top], [0, top], color=INK, linewidth=0.6)
        axes.scatter(
            counted, simulated, 12, np.where(geh < GOOD_GEH, BLUE, ORANGE).tolist(), alpha=0.7, linewidths=0
        )
        for set_scale in (axes.set_xscale, axes.set_yscale):
            set_scale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
        ticks = [tick for tick in (0, 30, 100, 200, 400, 600, 1000, 1500, 2000, 3000, 5000) if tick < top]
        axes.set(xticks=ticks, yticks=ticks, xlim=(0, top), ylim=(0, top))
        axes.set(xlabel="Counted (vehicles an hour)", ylabel="Simulated (vehicles an hour)")
        axes.legend(loc="upper left")
    return figure


def through_the_day(result: Demand) -> Figure:
    """Each junction's total, with the periods that look like a dead detector, and the spikes."""
    counts, names = result.counts, np.array([match.junction for match in result.matches])
    junctions = list(dict.fromkeys(names.tolist()))[:MOST_JUNCTIONS]
    columns = 1 if len(junctions) <= 4 else 2
    lines = -(-len(junctions) // columns)
    hours = (counts.ends - counts.begins) / HOUR
    # A step an interval, and a break in the line where nothing was counted.
    joined = np.append(counts.begins[1:] == counts.ends[:-1], False)
    times = np.column_stack([counts.begins, counts.ends, np.where(joined, counts.ends, np.nan)]).ravel()
    flags = [(result.suspect, ORANGE, "Dead detector?"), (result.spiked, INK, "Spike?")]
    with drawing(min(0.6 + 1.7 * lines, 11)) as figure:
        panels = figure.subplots(lines, columns, sharex=True, squeeze=False).ravel()
        for axes, junction in zip(panels, junctions, strict=False):
            rows = counts.vehicles[names == junction]
            total = np.where(np.isnan(rows).all(axis=0), np.nan, np.nansum(rows, axis=0))
            axes.plot(times, np.repeat(total / hours, 3), color=INK, linewidth=1, label="Counted", zorder=3)
            if result.run:
                seen = result.run.vehicles[names == junction].sum(axis=0)
                axes.fill_between(
                    times, np.repeat(seen / hours, 3), color=BLUE, alpha=0.35, linewidth=0, label="Simulated"
                )
            for flagged, colour, label in flags:
                for span in stretches(flagged[names == junction].any(axis=0)):
                    start, stop = counts.begins[span][0], counts.ends[span][-1]
                    axes.axvspan(start, stop, color=colour, alpha=0.2, linewidth=0, label=label)
            axes.set(title=shorten(junction, 50), ylim=(0, None), xlim=(counts.begins[0], counts.ends[-1]))
        for axes in panels[len(junctions) :]:
            axes.set_visible(False)
        span_hours = (counts.ends[-1] - counts.begins[0]) / HOUR * columns
        step = next((step for step in (0.25, 0.5, 1, 2, 3, 6) if span_hours <= 12 * step), 24)
        panels[0].xaxis.set_major_locator(MultipleLocator(step * HOUR))
        panels[0].xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: clock(seconds)))
        keys = {
            label: key
            for axes in panels
            for key, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(keys.values(), keys.keys(), loc="outside upper right", ncols=4)
        figure.supylabel("Vehicles an hour", fontsize=9)
    return figure
