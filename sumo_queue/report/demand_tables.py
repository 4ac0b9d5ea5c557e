"""The tables of `demand`. The terminal and the page share them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from sumo_queue.report.tables import Table
from sumo_queue.report.text import number
from sumo_queue.sheets.counts import Match, clock
from sumo_queue.sheets.counts.accounts import Account
from sumo_queue.sheets.counts.records import HOUR
from sumo_queue.studies.demand.detectors import Outage
from sumo_queue.studies.demand.result import Demand


def account_table(result: Demand) -> Table:
    counts = result.counts
    rows = [
        [account.value, f"{balance.cells:,}", number(balance.total, 0 if balance.total % 1 == 0 else 1)]
        for account, balance in counts.accounts.items()
    ]
    caption = "Each number is in one account, and is summed as it is written."
    if Account.TOTAL in counts.accounts:
        caption += f" {counts.totals_checked:,} of the totals were checked, and agree with the counts."
    return Table(["Numbers in the sheets", "Cells", "Sum"], rows, (0,), caption)


def peak_table(result: Demand) -> Table:
    rows = [
        [
            peak.junction,
            f"{clock(peak.begin)}-{clock(peak.begin + HOUR)}",
            number(peak.vehicles, 0),
            number(peak.factor, 2),
        ]
        for peak in result.peaks
    ]
    return Table(
        ["Junction", "Peak hour", "Vehicles", "Peak-hour factor"],
        rows,
        (0, 1),
        "The factor is the hour's vehicles over four times those of its busiest 15 minutes.",
    )


def match_table(result: Demand) -> Table:
    approaches: dict[tuple[str, str], list[Match]] = defaultdict(list)
    for match in result.matches:
        approaches[match.junction, match.movement.approach].append(match)
    rows = []
    for (junction, approach), matches in approaches.items():
        # A slip road starts before the edge that reaches the junction.
        edges = [result.roads.edges[match.edges[0]] for match in matches]
        edge = next((edge for edge in edges if edge.stop in matches[0].nodes), edges[0])
        exits = [m.edges[-1] if m.movement.by_edges else f"{m.movement.turn} {m.edges[-1]}" for m in matches]
        by = "mapping" if any(match.by == "mapping" for match in matches) else matches[0].by
        movement, bearing = matches[0].movement, f"{round(matches[0].bearing) % 360}°"
        street = edge.name or result.counts.streets.get((movement.junction, approach), "")
        rows.append(
            [junction, "" if movement.by_edges else approach, street, edge.id, bearing, ", ".join(exits), by]
        )
    header = ["Junction", "Approach", "Street", "Edge", "Bearing", "Exits", "Matched by"]
    kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
    return Table(
        [header[k] for k in kept],
        [[row[k] for k in kept] for row in rows],
        tuple(place for place, k in enumerate(kept) if header[k] != "Bearing"),
        "The bearing is the direction of travel, clockwise from north.",
    )


def imbalance_table(result: Demand) -> Table:
    rows = [
        [road.upstream, road.downstream]
        + [f"{vehicles.sum():,}" for vehicles in (road.sent, road.received, road.entering, road.leaving)]
        for road in result.imbalances
    ]
    return Table(
        ["From", "To", "Sent", "Received", "Enter between", "Leave between"],
        rows,
        (0, 1),
        "Vehicles in all. Each interval is balanced by itself, so a road can both gain and lose.",
    )


def outage_table(result: Demand) -> Table:
    return _suspect_table(result.outages, "Dead detector?")


def _suspect_table(periods: Sequence[Outage], heading: str) -> Table:
    rows = [
        [
            o.junction,
            o.movement or "all",
            clock(o.begin),
            clock(o.end),
            number(o.counted, 0),
            number(o.estimated, 0),
        ]
        for o in periods
    ]
    return Table(
        ["Junction", heading, "From", "To", "Counted", "Estimated"],
        rows,
        (0, 1),
        "The estimate comes from the counts before and after, and follows those at the other junctions.",
    )


def spike_table(result: Demand) -> Table:
    return _suspect_table(result.spikes, "Spike?")


#: In the order of the terminal.
TABLES = (account_table, match_table, peak_table, imbalance_table, outage_table, spike_table)
