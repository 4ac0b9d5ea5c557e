"""The report of `calibrate`: the model against SUMO, before and after the fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from sumo_queue.report.calibration_findings import calibration_finding, parameter_table
from sumo_queue.report.figures.charts import BLUE, GREY, INK, drawing
from sumo_queue.report.figures.network_map import network_map
from sumo_queue.report.pages.page import Chart, Fact, Section, render_page
from sumo_queue.report.pages.plans import settings_section
from sumo_queue.report.pages.roads import LISTED_ROADS, by_lane
from sumo_queue.report.tables import Table
from sumo_queue.report.text import number

if TYPE_CHECKING:
    from sumo_queue.studies.calibrate import Calibration, EdgeCheck, PlanCheck


def calibration_page(result: Calibration) -> str:
    finding, before, after = calibration_finding(result), result.before, result.after
    held_out = [plan.held_out for plan in result.plans]
    plans = (
        "A dot is one signal plan; hollow ones were used in the fit. On the line, the model agrees with SUMO."
    )
    return render_page(
        title="Model calibration",
        scenario=result.scenario.name,
        finding=finding.sentence,
        tone=finding.tone,
        notes=finding.notes,
        facts=[
            Fact(
                "Median error",
                f"{number(100 * after.median_error)}%",
                f"before {number(100 * before.median_error)}%",
            ),
            Fact("Rank correlation", "n/a", "too few plans that differ")
            if np.isnan(after.spearman)
            else Fact("Rank correlation", number(after.spearman, 2), f"before {number(before.spearman, 2)}"),
            Fact("Plans held out", f"{sum(held_out):,}", f"of {len(held_out):,} simulated"),
            Fact("SUMO runs", f"{result.sumo_runs:,}"),
        ],
        sections=[
            Section("Plan by plan", [Chart(_agreement(result.plans, held_out, "mean delay (s)"), plans)]),
            _roads_section(result),
            Section("Fitted parameters", [parameter_table(result)]),
            settings_section(result.settings, result.scenario.warnings),
        ],
    )


def _roads_section(result: Calibration) -> Section:
    if not result.edges:
        return Section("Road by road", [])
    roads = result.scenario.roads
    lane_of = {lane.edge: lane.id for lane in roads.lanes.values() if lane.for_vehicles}
    errors = {check.edge: check.after - check.observed for check in result.edges}
    worst = sorted(result.edges, key=lambda check: -abs(errors[check.edge]))[:LISTED_ROADS]
    figure = network_map(
        roads,
        by_lane(roads, errors),
        label="Calibrated model minus SUMO (s of delay a vehicle)",
        diverging=True,
        marks=[lane_of[check.edge] for check in worst],
    )
    rows = [
        [str(k), c.edge, number(c.observed), number(c.before), number(c.after)]
        for k, c in enumerate(worst, 1)
    ]
    scatter = _agreement(result.edges, [True] * len(result.edges), "delay (s a vehicle)")
    return Section(
        "Road by road",
        [
            Chart(scatter, "A dot is one road, averaged over the plans that the fit did not see."),
            Chart(figure, "The error that is left. Numbers refer to the table."),
            Table(
                ["", "Road", "SUMO (s)", "Before (s)", "After (s)"], rows, (0, 1), "The largest errors left."
            ),
        ],
    )


def _agreement(checks: Sequence[PlanCheck | EdgeCheck], held_out: Sequence[bool], quantity: str) -> Figure:
    values = np.array([(check.observed, check.before, check.after) for check in checks])
    solid, size = np.array(held_out, dtype=bool), 26 if len(checks) < 80 else 10
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.05 * (high - low) or 1.0
    limits = (low - margin, high + margin)
    with drawing(3.9) as figure:
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for axes, model, title, colour in zip(
            panels, values.T[1:], ("Before", "After"), (GREY, BLUE), strict=True
        ):
            axes.plot(limits, limits, color=INK, linewidth=0.6)
            axes.scatter(
                values[~solid, 0], model[~solid], size, facecolors="none", edgecolors=colour, linewidths=0.8
            )
            axes.scatter(values[solid, 0], model[solid], size, colour, alpha=0.8, linewidths=0)
            axes.set(title=f"{title} calibration", xlabel=f"SUMO's {quantity}", xlim=limits, ylim=limits)
        panels[0].set_ylabel(f"The model's {quantity}")
    return figure
