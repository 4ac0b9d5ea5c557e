"""The statistics of a comparison: its means, its paired tests and its CDFs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sumo_queue.report.figures.cdf import cdf
from sumo_queue.report.pages.page import Chart, Section
from sumo_queue.report.tables import Table
from sumo_queue.report.text import number, plural
from sumo_queue.report.verdicts import figure, interval, level, p_value, unit_of
from sumo_queue.search.objectives import TRIP_TIME

if TYPE_CHECKING:
    from sumo_queue.studies.comparison import Comparison, PlanScore

_MEANS = {
    "trip_time": "Trip time (s)",
    "delay": "Delay (s)",
    "stops": "Stops",
    "co2": "CO₂ (g)",
    "vehicles": "Vehicles",
    "unfinished": "Unfinished",
    "teleports": "Teleports",
    "dropped": "Dropped",
}
_BRIEF = ("trip_time", "delay", "stops", "unfinished", "teleports")
_PEOPLE = {
    "pedestrian_delay": "Pedestrian delay (s)",
    "rider_delay": "Rider delay (s)",
    "person_delay": "Person delay (s)",
    "collisions": "Collisions",
}


def evidence_section(comparison: Comparison | None) -> Section:
    if comparison is None:
        return Section("", [])
    caption = (
        "Each step of a curve is one replication, and all plans share the seeds. Further left is better."
    )
    tables = [_means(comparison), _tests(comparison), _people(comparison), _percentiles(comparison)]
    return Section("Statistical evidence", [Chart(cdf(comparison), caption), *(t for t in tables if t.rows)])


def other_days_section(days: Comparison | None) -> Section:
    if days is None:
        return Section("", [])
    lead = (
        "No two days have the same traffic. So each plan also ran on the same "
        f"{plural(len(days.seeds), 'made-up day')}, with volumes that vary by {100 * days.day.spread:g}%."
    )
    table = brief_table(days, ("trip_time", "delay", "teleports"))
    if days.plans:
        losses = ["", *(f"{days.losses(score.name)} of {len(days.seeds)}" for score in days.plans)]
        rows = [[*row, lost] for row, lost in zip(table.rows, losses, strict=True)]
        table = Table([*table.header, "Days lost"], rows)
    return Section("Other days", [lead, table])


def brief_table(comparison: Comparison, means: Sequence[str] = _BRIEF) -> Table:
    """The one table of the terminal: each plan's means, and its test."""
    measure = comparison.measure
    table = _mean_columns(comparison, means)
    header, *rows = (list(row) for row in (table.header, *table.rows))
    if measure.name.replace("-", "_") not in means:
        header.append(f"Objective{_unit(comparison)}")
        for row, score in zip(rows, comparison.scores, strict=True):
            row.append(figure(measure, score.objective))
    if comparison.plans:
        tests = _tests(comparison)
        for row, tested in zip([header, *rows], [tests.header, [""] * 3, *tests.rows], strict=True):
            row += [*tested[1:3], tested[-1]]
    return Table(header, rows)


def _mean_columns(comparison: Comparison, names: Iterable[str]) -> Table:
    """Those that the runs have recorded."""
    known = [name for name in names if not math.isnan(comparison.present.mean(name))]
    rows = [
        [score.name, *(number(score.mean(name), 2 if name == "stops" else 1) for name in known)]
        for score in comparison.scores
    ]
    return Table(["Plan", *(_MEANS[name] for name in known)], rows)


def _means(comparison: Comparison) -> Table:
    warmup = f" after a warm-up of {comparison.warmup:g} s" if comparison.warmup else ""
    caption = (
        f"Means of {plural(len(comparison.seeds), 'replication')}. The figures for a vehicle count the "
        f"wait to enter, and every vehicle due{warmup}, arrived or not. Only dropped vehicles have no trip."
    )
    with_fuel = sum(row.fuel is not None for row in comparison.present.replications)
    if 0 < with_fuel < len(comparison.seeds):
        caption += f" CO₂ and fuel are from the first {with_fuel}."
    return replace(_mean_columns(comparison, _MEANS), caption=caption)


def _tests(comparison: Comparison) -> Table:
    measure, unit = comparison.measure, _unit(comparison)
    tested = [(score.name, score.objective_change) for score in comparison.plans if score.objective_change]
    if not tested:
        return Table([], [])
    widened = f" The intervals allow for trying {len(tested)} plans; p does not." if len(tested) > 1 else ""
    of = "" if measure == TRIP_TIME.measure else f" in {'stops' if measure.name == 'stops' else 'objective'}"
    rows = [
        [
            name,
            figure(measure, test.mean, signed=True),
            interval(test, measure),
            number(test.t),
            p_value(test),
            test.verdict,
        ]
        for name, test in tested
    ]
    return Table(
        ["Plan", f"Change{of}{unit}", f"{level(tested[0][1])} interval{unit}", "t", "p", "Verdict"],
        rows,
        caption=f"Paired t-test of {measure.words} against the present timing, seed by seed.{widened}",
    )


def _people(comparison: Comparison) -> Table:
    def cell(score: PlanScore, name: str) -> str:
        test = score.people_changes.get(name)
        verdict = f" ({test.verdict})" if test and test.verdict != "unclear" else ""
        return number(score.mean(name)) + verdict

    known = [name for name in _PEOPLE if any(not math.isnan(s.mean(name)) for s in comparison.scores)]
    return Table(
        ["Plan", *(_PEOPLE[name] for name in known)],
        [[score.name, *(cell(score, name) for name in known)] for score in comparison.scores],
        caption="Delay a person, and the collisions that SUMO finds inside junctions in a run. Person delay "
        "is over pedestrians, riders and drivers. Better and worse mark changes significant at 95%.",
    )


def _percentiles(comparison: Comparison) -> Table:
    return Table(
        ["Plan", *(f"{percentile}th (s)" for percentile in comparison.present.percentiles)],
        [
            [score.name, *(number(time, 0) for time in score.percentiles.values())]
            for score in comparison.scores
        ],
        caption="Percentiles of single vehicles' trip times, over all replications.",
    )


def _unit(comparison: Comparison) -> str:
    return f" ({unit})" if (unit := unit_of(comparison.measure)) else ""
