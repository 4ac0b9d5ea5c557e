"""The map and the table of roads: where delay rises and falls under a plan, or else where it is."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sumo_queue.report.figures.network_map import network_map
from sumo_queue.report.pages.page import Chart, Section
from sumo_queue.report.tables import Marked, Table
from sumo_queue.report.text import capital, number, plural, shorten

if TYPE_CHECKING:
    from sumo_queue.report.study import Study
    from sumo_queue.scenario.roads import Roads
    from sumo_queue.studies.comparison import PlanScore

#: The rows in the tables of roads that lose and gain.
LISTED_ROADS = 8
#: The delay on a road with fewer vehicles a run than this is mostly chance.
FEWEST_VEHICLES = 3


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


def roads_section(study: Study) -> Section:
    comparison, roads, compared = study.comparison, study.scenario.roads, len(study.scores) > 1
    # The mesoscopic model gives no time loss by lane.
    if comparison is None or not any(run.traffic and run.traffic.lanes for run in comparison.measured):
        return Section("", [])
    present, score = study.scores[0], study.scores[-1]
    values = {edge: road.delay for edge, road in present.roads.items() if road.vehicles >= FEWEST_VEHICLES}
    if compared:
        values = delay_changes(present, score)
    if not values:
        return Section("", [])
    lane_of = {lane.edge: lane.id for lane in roads.lanes.values() if lane.for_vehicles}
    ranked = sorted(filter(lane_of.get, values), key=lambda edge: -values[edge] * score.roads[edge].vehicles)
    losers, winners = ([edge for edge in ranked if sign * values[edge] >= 1] for sign in (1, -1))
    figure = network_map(
        roads,
        by_lane(roads, values),
        label=f"{'Change in delay' if compared else 'Delay'} (s a vehicle)",
        diverging=compared,
        marks=[lane_of[edge] for edge in losers[:LISTED_ROADS]],
        length=study.units.length,
    )
    basis = (
        f"Means of {plural(len(comparison.measured), 'whole run')}. A road's delay includes the wait to "
        "enter it and the junction at its end. Numbers refer to the table."
    )
    blocks: list[str | Chart | Table] = [Chart(figure, basis)]
    if losers or winners:
        blocks.append(_table(study, values, losers[:LISTED_ROADS], winners[-LISTED_ROADS:]))
    if not compared:
        return Section("Where the delay is", blocks)
    tally = (
        f"Of {plural(len(values), 'road')} in use, delay falls by a second or more on {len(winners):,} "
        f"and rises by as much on {len(losers):,}."
    )
    return Section("Which roads gain and lose", [tally, *blocks])


def _table(study: Study, values: dict[str, float], losers: list[str], winners: list[str]) -> Table:
    """A road that has no name is given its id, by which to find it in SUMO."""
    names, compared = study.names, len(study.scores) > 1
    ranks = {edge: str(rank) for rank, edge in enumerate(losers, 1)}
    rows = []
    for edge in (*losers, *winners):
        vehicles = study.scores[-1].roads[edge].vehicles
        delays = [number(score.roads[edge].delay) for score in study.scores]
        if compared:
            delays.append(number(values[edge], signed=True))
        sumo_id = Marked("" if names.street(edge) else shorten(edge), "quiet")
        hours = number(values[edge] * vehicles / 3600, 2, signed=compared)
        rows.append(
            [ranks.get(edge, ""), capital(names.road(edge)), sumo_id, number(vehicles, 0), *delays, hours]
        )
    header = ["", "Road", "SUMO id" if any(row[2] for row in rows) else "", "Vehicles"]
    header += ["Present (s)", "New (s)", "Change (s)"] if compared else ["Delay (s)"]
    which = "that lose most, numbered, and those that gain most" if compared else "with the most delay"
    return Table([*header, "In all (veh·h)"], rows, (0, 1, 2), f"The roads {which}.")
