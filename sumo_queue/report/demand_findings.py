"""What `demand` found, in sentences. The terminal and the page share them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sumo_queue.report.findings import Finding
from sumo_queue.report.text import listed, number, plural
from sumo_queue.sheets.counts import clock
from sumo_queue.sheets.counts.accounts import Account, Balance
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
    days = result.counts.days
    if days[1:] and result.settings["date"]:
        yield f"The counts are the mean of {len(days):,} days: {listed(days, 7)}."
    yield from _road_users(result)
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
    if unassigned := round(result.counts.accounts.get(Account.UNASSIGNED, Balance()).total):
        yield f"The counter assigned {plural(unassigned, 'vehicle')} to no movement, and they are left out."
    if result.left_out:
        names = [f"{movement} ({number(total, 0)})" for movement, total in result.left_out.items()]
        yield (
            f"The scenario leaves out {plural(round(sum(result.left_out.values())), 'counted vehicle')}, on "
            f"movements that the network lacks or the mapping omits: {listed(names, 6)}."
        )
    if result.outages:
        worst_outage = max(result.outages, key=lambda outage: outage.estimated - outage.counted)
        place = f"{worst_outage.junction} {worst_outage.movement}".strip()
        several = f" in {len(result.outages):,} periods, above all" if result.outages[1:] else ""
        action = (
            "Estimates stand in for those counts."
            if result.settings["dead"] == "fill"
            else "The flows follow those counts as they are: --dead fill puts estimates in their place."
        )
        yield (
            f"The counts look like a dead detector's{several} at {place} from {clock(worst_outage.begin)} "
            f"to {clock(worst_outage.end)}. {action}"
        )
    if result.spikes:
        spike = max(result.spikes, key=lambda spike: spike.counted - spike.estimated)
        place = f"{spike.junction} {spike.movement}".strip()
        several = f"{len(result.spikes):,} spikes, above all" if result.spikes[1:] else "a spike"
        yield (
            f"The counts have {several} at {place} from {clock(spike.begin)} to {clock(spike.end)}: "
            f"{number(spike.counted, 0)} vehicles where about {number(spike.estimated, 0)} is usual. The "
            "flows follow a spike as it is. If the detector was at fault, empty those cells to have them "
            "estimated."
        )
    for road in sorted(result.imbalances, key=lambda road: -abs(road.sent.sum() - road.received.sum()))[:1]:
        sent, received = int(road.sent.sum()), int(road.received.sum())
        if abs(sent - received) > _LARGE * max(sent, received):
            yield (
                f"Neighbouring counts disagree: {road.upstream} sends {plural(sent, 'vehicle')} towards "
                f"{road.downstream}, which counts {received:,}. The difference "
                f"{'leaves' if sent > received else 'enters'} between them."
            )


def _road_users(result: Demand) -> Iterator[str]:
    """What --classes added, or would add."""
    counts, is_on = result.counts, result.settings.get("classes")
    total = float(np.nansum(counts.vehicles))
    parts = [
        f"{name} ({counts.heavy[kind].sum() / total:.1%} of the counted vehicles)"
        for kind, name in (("truck", "trucks"), ("bus", "buses"))
        if kind in counts.heavy
    ]
    walking = round(sum(walk.people.sum() for walk in result.walks))
    if walking:
        parts.append(plural(walking, "pedestrian"))
    if parts:
        yield (
            f"It includes {listed(parts)}."
            if is_on
            else f"Every vehicle is a car. --classes would add {listed(parts)}."
        )
    if rest := round(sum(people.sum() for people in counts.people.values())) - walking:
        yield f"The network has no crossing for {plural(rest, 'counted pedestrian')}, so they are left out."
