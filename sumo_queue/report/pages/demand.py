"""The report of `demand`: the match, the counts' faults, and SUMO against the counts."""

from __future__ import annotations

from collections import defaultdict

from sumo_queue.report import demand_tables as tables
from sumo_queue.report.demand_findings import demand_finding, percent
from sumo_queue.report.figures.counts import MOST_JUNCTIONS, agreement, through_the_day
from sumo_queue.report.pages.page import Chart, Fact, Section, render_page
from sumo_queue.report.pages.plans import settings_section
from sumo_queue.report.tables import Table
from sumo_queue.report.text import number, plural
from sumo_queue.sheets.counts import clock
from sumo_queue.studies.demand.result import ACCEPTED, GOOD_GEH, Demand, MovementHour

#: The worst movement-hours that are listed.
_LISTED = 15


def demand_page(result: Demand) -> str:
    finding, share = demand_finding(result), result.share_under_5
    junctions = len({match.junction for match in result.matches})
    day = "All the movements of a junction together."
    if junctions > MOST_JUNCTIONS:
        day += f" These are the first {MOST_JUNCTIONS} junctions."
    return render_page(
        title="Demand from counts",
        scenario=result.name,
        finding=finding.sentence,
        tone=finding.tone,
        notes=finding.notes,
        facts=[
            Fact(
                f"GEH under {GOOD_GEH:g}",
                "n/a" if share is None else percent(share),
                f"{ACCEPTED:.0%} is the usual test",
            ),
            Fact("Trips", f"{result.trips:,}", f"on {plural(len(result.routes), 'route')}"),
            Fact("Movements", f"{len(result.matches):,}", f"at {plural(junctions, 'junction')}"),
            Fact(
                "Dead detector?",
                plural(len(result.outages), "period"),
                f"and {plural(len(result.spikes), 'spike')}",
            ),
        ],
        sections=[
            _agreement_section(result),
            Section("Through the day", [Chart(through_the_day(result), day)]),
            _table_section("Peak hours", tables.peak_table(result)),
            _table_section("Counts that look like a dead detector's", tables.outage_table(result)),
            _table_section("Spikes", tables.spike_table(result)),
            _table_section("Between the junctions", tables.imbalance_table(result)),
            _table_section("Where every number in the sheets went", tables.account_table(result)),
            _table_section("How the counts match the network", tables.match_table(result)),
            *(_geh_sections(result) if result.run else ()),
            settings_section(result.settings, result.warnings),
        ],
    )


def _table_section(title: str, table: Table) -> Section:
    return Section(title, [table] if table.rows else [])


def _agreement_section(result: Demand) -> Section:
    blocks: list[str | Table | Chart] = []
    if result.run:
        caption = (
            "A dot is one movement in one hour. Arrivals are random, so some scatter is right. "
            "GEH = √(2 (m − c)² / (m + c)), of the simulated volume m and the counted c."
        )
        blocks.append(Chart(agreement(result), caption))
    if misses := sorted((hour for hour in result.hours if hour.geh >= GOOD_GEH), key=lambda hour: -hour.geh):
        rows = [
            [
                h.match.junction,
                h.match.movement.label,
                clock(h.begin),
                number(h.counted, 0),
                number(h.simulated, 0),
                number(h.geh),
            ]
            for h in misses[:_LISTED]
        ]
        caption = (
            f"The {'worst ' if misses[_LISTED:] else ''}movement-hours with a GEH of {GOOD_GEH:g} or more."
        )
        blocks.append(
            Table(["Junction", "Movement", "Hour", "Counted", "Simulated", "GEH"], rows, (0, 1), caption)
        )
    return Section("Counted against simulated", blocks)


def _geh_sections(result: Demand) -> list[Section]:
    junctions: dict[str, dict[tuple[float, str], MovementHour]] = defaultdict(dict)
    for hour in result.hours:
        junctions[hour.match.junction][hour.begin, hour.match.movement.label] = hour
    sections = []
    for junction, cells in junctions.items():
        labels = list(dict.fromkeys(label for _, label in cells))
        rows = [
            [clock(begin)] + [_geh(cells.get((begin, label))) for label in labels]
            for begin in sorted({begin for begin, _ in cells})
        ]
        caption = f"A * marks a GEH of {GOOD_GEH:g} or more. The volumes are in geh.csv."
        sections.append(Section(f"GEH at {junction}", [Table(["Hour", *labels], rows, caption=caption)]))
    return sections


def _geh(hour: MovementHour | None) -> str:
    if hour is None:
        return ""
    return f"*{number(hour.geh)}" if hour.geh >= GOOD_GEH else number(hour.geh)
