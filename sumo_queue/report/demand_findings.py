"""What `demand` found, in sentences and tables. The terminal and the page share them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from sumo_queue.report.findings import Finding
from sumo_queue.report.tables import Table
from sumo_queue.report.text import number, plural
from sumo_queue.sheets.counts import Match, clock
from sumo_queue.studies.demand.result import ACCEPTED, GOOD_GEH, LEAST_VOLUME, Demand

#: A difference between neighbours above this share of the larger count is named in the opening.
_LARGE = 0.2


def demand_finding(result: Demand) -> Finding:
    share, judged = result.share_under_5, result.judged
    junctions = plural(len({match.junction for match in result.matches}), "junction")
    made = (
        f"The scenario has {plural(result.trips, 'trip')} through {junctions}, from "
        f"{clock(result.counts.begins[0])} to {clock(result.counts.ends[-1])}."
    )
    if share is None:
        why = "No movement is busy enough to judge by GEH." if result.run else "It has not been run in SUMO."
        return Finding(made, notes=(why, *_notes(result)))
    good = sum(hour.geh < GOOD_GEH for hour in judged)
    sentence = (
        f"SUMO {'reproduces' if share >= ACCEPTED else 'does not reproduce'} the counts: GEH is under "
        f"{GOOD_GEH:g} for {good:,} of the {plural(len(judged), 'movement-hour')} with {LEAST_VOLUME:g} "
        f"vehicles or more ({percent(share)})."
    )
    return Finding(sentence, "good" if share >= ACCEPTED else "bad", (made, *_notes(result)))


def percent(share: float) -> str:
    """Rounded down, so that only all is 100%."""
    return f"{int(1000 * share + 1e-9) / 10:g}%"


def _notes(result: Demand) -> Iterator[str]:
    if misses := [hour for hour in result.judged if hour.geh >= GOOD_GEH]:
        worst = max(misses, key=lambda hour: hour.geh)
        yield (
            f"The worst is {worst.match.junction} {worst.match.movement.label} from {clock(worst.begin)}, "
            f"with {number(worst.simulated, 0)} vehicles an hour for {number(worst.counted, 0)} counted. The "
            "flows give every count, so look for a queue that holds vehicles back or lets them go late: too "
            "little green, or a missing lane."
        )
    if result.run and result.run.teleports:
        yield f"SUMO teleported {plural(result.run.teleports, 'stuck vehicle')}."
    if result.left_out:
        names = [f"{movement} ({number(total, 0)})" for movement, total in result.left_out.items()]
        yield (
            f"The scenario leaves out {plural(round(sum(result.left_out.values())), 'counted vehicle')}, on "
            f"movements that the network lacks or the mapping omits: {', '.join(names[:6])}"
            f"{', ...' * (len(names) > 6)}."
        )
    if result.outages:
        worst_outage = max(result.outages, key=lambda outage: outage.estimated - outage.counted)
        place = f"{worst_outage.junction} {worst_outage.movement}".strip()
        several = f" in {len(result.outages):,} periods, above all" * (len(result.outages) > 1)
        action = (
            "Estimates stand in for those counts."
            if result.settings["dead"] == "fill"
            else "The flows follow those counts as they are: --dead fill puts estimates in their place."
        )
        yield (
            f"The counts look like a dead detector's{several} at {place} from {clock(worst_outage.begin)} "
            f"to {clock(worst_outage.end)}. {action}"
        )
    for road in sorted(result.imbalances, key=lambda road: -abs(road.sent.sum() - road.received.sum()))[:1]:
        sent, received = int(road.sent.sum()), int(road.received.sum())
        if abs(sent - received) > _LARGE * max(sent, received):
            yield (
                f"Neighbouring counts disagree: {road.upstream} sends {plural(sent, 'vehicle')} towards "
                f"{road.downstream}, which counts {received:,}. The difference "
                f"{'leaves' if sent > received else 'enters'} between them."
            )


def match_table(result: Demand) -> Table:
    approaches: dict[tuple[str, str], list[Match]] = defaultdict(list)
    for match in result.matches:
        approaches[match.junction, match.movement.approach].append(match)
    rows = []
    for (junction, approach), matches in approaches.items():
        # A slip road starts before the edge that reaches the junction.
        edges = [result.streets.edges[match.edges[0]] for match in matches]
        edge = next((edge for edge in edges if edge.stop in matches[0].nodes), edges[0])
        exits = [m.edges[-1] if m.movement.by_edges else f"{m.movement.turn} {m.edges[-1]}" for m in matches]
        by = "mapping" if any(match.by == "mapping" for match in matches) else matches[0].by
        bearing, name = f"{round(matches[0].bearing) % 360}°", approach * (not matches[0].movement.by_edges)
        rows.append([junction, name, edge.name, edge.id, bearing, ", ".join(exits), by])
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
    rows = [
        [
            o.junction,
            o.movement or "all",
            clock(o.begin),
            clock(o.end),
            number(o.counted, 0),
            number(o.estimated, 0),
        ]
        for o in result.outages
    ]
    return Table(
        ["Junction", "Dead detector?", "From", "To", "Counted", "Estimated"],
        rows,
        (0, 1),
        "The estimate comes from the counts before and after, and follows those at the other junctions.",
    )
