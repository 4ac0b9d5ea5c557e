"""The table of the junctions with stop and give-way signs."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

from sumo_queue.network.signs import FREE
from sumo_queue.report.content import Marked, Section, Table
from sumo_queue.report.movement_names import period_name
from sumo_queue.report.service import FEWEST_VEHICLES, grade
from sumo_queue.report.text import capital, number, shorten
from sumo_queue.scenario.compass import bound_words

if TYPE_CHECKING:
    from sumo_queue.network.peak_hour import SignFigures
    from sumo_queue.report.study import Study

#: A town has hundreds. movements.csv has them all.
MOST_JUNCTIONS = 8
_COLUMNS = ("Volume (veh/h)", "Delay (s)", "LOS", "HCM v/c", "HCM delay (s)")


def signs_section(study: Study) -> Section:
    plans = [
        {(row.movement, row.period): row for row in score.sign_movements if row.control != FREE}
        for score in study.scores
    ]
    lost: dict[str, float] = defaultdict(float)
    for row in (row for plan in plans for row in plan.values()):
        lost[row.movement.signal] += row.volume * row.delay * (row.period.end - row.period.begin)
    if not (study.comparison and lost):
        return Section("", [])
    roads, names, rows = study.scenario.roads, study.names, []
    shown = sorted(lost, key=lambda junction: (-lost[junction], junction))[:MOST_JUNCTIONS]
    used = {key: row for plan in plans for key, row in plan.items() if row.movement.signal in shown}
    last = None
    for movement, period in sorted(
        used, key=lambda k: (shown.index(k[0].signal), k[1], names.reading_order(k[0]))
    ):
        node, street = movement.signal, names.street(movement.approach)
        streets = dict.fromkeys(
            filter(None, (names.street(edge.id) for edge in roads.edges_at.get(node, ())))
        )
        title = " & ".join(list(streets)[:2]) if len(streets) > 1 else f"Junction {shorten(node)}"
        title += f", {period_name(period)}" if study.comparison.has_periods else ""
        name = f"{street} {bound_words(roads.approach(movement.approach).bound)} {names.turn(movement)}"
        cells = [
            cell
            for plan in plans
            for cell in _cells(plan.get((movement, period)), len(study.comparison.measured))
        ]
        rows.append(
            [
                title if (node, period) != last else "",
                capital(name.strip()),
                used[movement, period].control,
                *cells,
            ]
        )
        last = node, period
    lead = (
        "Levels A to E end at 10, 15, 25, 35 and 50 s. Only the movements that stop or give way are listed."
    )
    if len(lost) > len(shown):
        lead += f" These are the {len(shown)} junctions with most delay, of {len(lost):,} in movements.csv."
    groups = [("", 3), *((heading, len(_COLUMNS)) for heading in study.headings)]
    header = ["Junction", "Movement", "Control", *_COLUMNS * len(plans)]
    return Section("Junctions with signs", [lead, Table(header, rows, (0, 1, 2), groups=groups)])


def _cells(row: SignFigures | None, runs: int) -> list[str]:
    if row is None:
        return ["0", "", "", "", ""]
    vehicles = row.volume * min(3600, (row.period.end - row.period.begin) * runs)
    level = grade(row.los, graded=round(vehicles, 6) >= FEWEST_VEHICLES)
    return [number(3600 * row.volume, 0), number(row.delay), level, *manual_cells(row.hcm_v_c, row.hcm_delay)]


def manual_cells(v_c: float | None, delay: float | None) -> list[str]:
    if v_c is None or delay is None:
        return ["", ""]
    return [Marked(number(v_c, 2), "alarming") if v_c > 1 else number(v_c, 2), number(delay)]
