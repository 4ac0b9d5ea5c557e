"""The statistics of a comparison: its means, its paired tests and its CDFs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, fields, replace
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sumo_queue.report.charts import GREY, SERIES, drawing
from sumo_queue.report.content import Chart, Data, Section, Table
from sumo_queue.report.harms import COLLISIONS_MEANING
from sumo_queue.report.movements import reserves_record
from sumo_queue.report.verdicts import figure, interval, label_of, level, p_value, unit_of
from sumo_queue.search.objectives import TRIP_TIME
from sumo_queue.studies.scores import Replication
from sumo_queue.text import number, plural, shorten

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
    rows = [
        (score.name, row.seed, row.objective) for score in comparison.scores for row in score.replications
    ]
    chart = Chart("cdf", cdf(comparison), Data(["plan", "seed", "objective"], rows), caption, png="cdf.png")
    tables = [_means(comparison), _tests(comparison), _people(comparison), _percentiles(comparison)]
    return Section("Statistical evidence", [chart, *tables])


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
        caption="Person delay is over pedestrians, riders and drivers. Better and worse mark changes that "
        f"are significant at 95%. Collisions are those inside junctions, in a run. {COLLISIONS_MEANING}",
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


def replications_data(comparison: Comparison) -> Data:
    rows = [(score.name, *astuple(row)) for score in comparison.scores for row in score.replications]
    return Data(["plan", *(field.name for field in fields(Replication))], rows)


def comparison_record(comparison: Comparison) -> dict[str, Any]:
    def figures(score: PlanScore) -> dict[str, Any]:
        means = {field.name: score.mean(field.name) for field in fields(Replication) if field.name != "seed"}
        means |= {total: score.mean(total) for total in ("vehicle_hours", "fuel_litres")}
        tests = {"trip_time_change": score.trip_time_change, "delay_change": score.delay_change}
        tests["objective_change"] = score.objective_change
        verdict: dict[str, Any] = (
            {"verdict": score.objective_change.verdict} if score.objective_change else {}
        )
        verdict |= {"meets_max_delay": not comparison.excess(score)} if comparison.max_delay else {}
        tested: dict[str, Any] = {name: asdict(test) for name, test in tests.items() if test}
        tested |= {f"{figure}_change": asdict(test) for figure, test in score.people_changes.items()}
        if score is not comparison.present:
            tested["losses"] = comparison.losses(score.name)
        seen = {
            "faults": [asdict(f) | {"problem": f.problem} for f in score.faults],
            "errors": score.errors,
            "reserves": reserves_record(score.movements),
        }
        return {
            "name": score.name,
            **verdict,
            **means,
            "percentiles": score.percentiles,
            **tested,
            **seen,
        }

    return {
        "replications": len(comparison.seeds),
        "warmup": comparison.warmup,
        "objective": comparison.measure.name,
        "present": figures(comparison.present),
        "plans": [figures(score) for score in comparison.plans],
    }
