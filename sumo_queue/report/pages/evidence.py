"""A comparison's tables and page sections, which `optimize` and `evaluate` share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from sumo_queue.report import objective_findings
from sumo_queue.report.figures.cdf import cdf
from sumo_queue.report.figures.network_map import network_map
from sumo_queue.report.findings import interval, level, p_value
from sumo_queue.report.pages.page import Chart, Fact, Section
from sumo_queue.report.tables import Table
from sumo_queue.report.text import number, plural
from sumo_queue.search.objectives import TRIP_TIME

if TYPE_CHECKING:
    from sumo_queue.scenario.roads import Roads
    from sumo_queue.studies.comparison import Comparison, PlanScore

#: The rows in the tables of roads that lose and gain.
LISTED_ROADS = 8
#: The delay on a road with fewer vehicles a run than this is mostly chance.
FEWEST_VEHICLES = 3
_PEOPLE_COLUMNS = {
    "pedestrian_delay": "Pedestrian delay (s)",
    "rider_delay": "Rider delay (s)",
    "person_delay": "Person delay (s)",
    "collisions": "Collisions",
}


def comparison_tables(comparison: Comparison) -> list[Table]:
    """The means and counts, the t-tests if there is a plan to test, the people, and the percentiles."""
    scores = comparison.scores
    figures = ("trip_time", "delay", "vehicles", "unfinished", "teleports", "dropped")
    warmup = f" after a warm-up of {comparison.warmup:g} s" if comparison.warmup else ""
    means = Table(
        ["Plan", "Trip time (s)", "Delay (s)", "Vehicles", "Unfinished", "Teleports", "Dropped"],
        [[score.name, *(number(score.mean(figure)) for figure in figures)] for score in scores],
        caption=f"Means of {plural(len(comparison.seeds), 'replication')}. Trip time and delay count the "
        f"wait to enter, and every vehicle due{warmup}, arrived or not. Only dropped vehicles have no trip.",
    )
    percentiles = Table(
        ["Plan", *(f"{percentile}th (s)" for percentile in comparison.present.percentiles)],
        [[score.name, *(number(time, 0) for time in score.percentiles.values())] for score in scores],
        caption="Percentiles of single vehicles' trip times, over all replications.",
    )
    tested = [(score.name, score.objective_change) for score in scores if score.objective_change]
    if not tested:
        return [means, _people_table(comparison), percentiles]
    widened = f" The intervals allow for trying {len(tested)} plans; p does not." if len(tested) > 1 else ""
    measure = comparison.measure
    unit = f" ({measure.unit})" * bool(measure.unit)
    of = f" in {measure.name}" * bool(unit and measure != TRIP_TIME.measure)
    tests = Table(
        ["Plan", f"Change{of}{unit}", f"{level(tested[0][1])} interval{unit}", "t", "p", "Verdict"],
        [
            [
                name,
                objective_findings.figure(measure, test.mean, signed=True),
                interval(test, measure),
                number(test.t),
                p_value(test),
                test.verdict,
            ]
            for name, test in tested
        ],
        caption=f"Paired t-test of {measure.words} against the present timing, seed by seed.{widened}",
    )
    return [means, tests, _people_table(comparison), percentiles]


def _people_table(comparison: Comparison) -> Table:
    def cell(score: PlanScore, figure: str) -> str:
        test = score.people_changes.get(figure)
        verdict = f" ({test.verdict})" if test and test.verdict != "unclear" else ""
        return number(score.mean(figure)) + verdict

    figures = [f for f in _PEOPLE_COLUMNS if any(not math.isnan(s.mean(f)) for s in comparison.scores)]
    return Table(
        ["Plan", *(_PEOPLE_COLUMNS[figure] for figure in figures)],
        [[score.name, *(cell(score, figure) for figure in figures)] for score in comparison.scores],
        caption="Delay a person, and the collisions that SUMO finds inside junctions in a run. Person delay "
        "is over pedestrians, riders and drivers. Better and worse mark changes significant at 95%.",
    )


def comparison_facts(comparison: Comparison, score: PlanScore) -> list[Fact]:
    def fact(label: str, before: float, after: float, digits: int = 1, unit: str = " s") -> Fact:
        change = f", {number(100 * (after / before - 1), 0, signed=True)}%" if before and unit else ""
        detail = f"present {number(before, digits)}{unit}{change}" if score is not present else ""
        return Fact(label, number(after, digits) + unit, detail)

    present, measure = comparison.present, comparison.measure
    before, after = (objective_findings.amount(measure, one.objective) for one in (present, score))
    label = (measure.name.replace("-", " ") if measure.unit else measure.words).capitalize()
    return [
        *[Fact(label, after, f"present {before}" * (score is not present))] * (measure != TRIP_TIME.measure),
        fact("Mean trip time", present.trip_time, score.trip_time),
        fact("Mean delay", present.delay, score.delay),
        fact("95th-percentile trip", present.percentiles[95], score.percentiles[95], digits=0),
        fact("Teleports a run", present.mean("teleports"), score.mean("teleports"), unit=""),
    ]


def evidence_section(comparison: Comparison) -> Section:
    caption = (
        "Each step of a curve is one replication, and all plans share the seeds. Further left is better."
    )
    return Section("Evidence", [Chart(cdf(comparison), caption), *comparison_tables(comparison)])


def delay_changes(present: PlanScore, score: PlanScore) -> dict[str, float]:
    """Seconds a vehicle, on the edges that both plans use enough to tell."""
    return {
        edge: score.roads[edge].delay - road.delay
        for edge, road in present.roads.items()
        if edge in score.roads and min(road.vehicles, score.roads[edge].vehicles) >= FEWEST_VEHICLES
    }


def by_lane(roads: Roads, by_edge: dict[str, float]) -> dict[str, float]:
    return {
        lane.id: by_edge[lane.edge]
        for lane in roads.lanes.values()
        if lane.edge in by_edge and lane.for_vehicles
    }


def roads_section(roads: Roads, comparison: Comparison, score: PlanScore, title: str) -> Section:
    """Where delay rises and falls under a plan; for the present timing, where it is."""
    before, after = comparison.present.roads, score.roads
    basis = (
        f"Means of {plural(len(comparison.measured), 'whole run')}. A road's delay includes the wait to "
        "enter it and the junction at its end. Numbers refer to the table."
    )
    lane_of = {lane.edge: lane.id for lane in roads.lanes.values() if lane.for_vehicles}
    compared = score is not comparison.present
    if compared:
        values = delay_changes(comparison.present, score)
    else:
        values = {edge: road.delay for edge, road in before.items() if road.vehicles >= FEWEST_VEHICLES}
    ranked = sorted(
        (e for e in values if e in lane_of), key=lambda edge: -values[edge] * after[edge].vehicles
    )
    losers, winners = ([edge for edge in ranked if sign * values[edge] >= 1] for sign in (1, -1))
    # The mesoscopic model gives no time loss by lane.
    if not values or not any(run.traffic and run.traffic.lanes for run in comparison.measured):
        return Section(title, [])
    marked = losers[:LISTED_ROADS]
    figure = network_map(
        roads,
        by_lane(roads, values),
        label=f"{'Change in delay' if compared else 'Delay'} (s a vehicle)",
        diverging=compared,
        marks=[lane_of[edge] for edge in marked],
    )

    def row(edge: str) -> list[str]:
        cells = [edge, number(after[edge].vehicles, 0), number(before[edge].delay)]
        cells += [number(after[edge].delay), number(values[edge], signed=True)] if compared else []
        return [*cells, number(values[edge] * after[edge].vehicles / 3600, 2, signed=compared)]

    delays = ["Present (s)", "New (s)", "Change (s)"] if compared else ["Delay (s)"]
    rows = [[str(rank), *row(edge)] for rank, edge in enumerate(marked, 1)]
    rows += [["", *row(edge)] for edge in winners[-LISTED_ROADS:]]
    which = "that lose most, numbered, and those that gain most" if compared else "with the most delay"
    table = Table(["", "Road", "Vehicles", *delays, "In all (veh·h)"], rows, (0, 1), f"The roads {which}.")
    tally = (
        f"Of {plural(len(values), 'road')} in use, delay falls by a second or more on {len(winners):,} "
        f"and rises by as much on {len(losers):,}."
    )
    return Section(title, [*[tally] * compared, Chart(figure, basis), *[table] * bool(rows)])
