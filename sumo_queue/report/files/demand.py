"""The files of a scenario made from counts."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

from sumo_queue.report.demand_findings import demand_finding
from sumo_queue.report.figures.charts import png
from sumo_queue.report.figures.counts import agreement
from sumo_queue.report.files import records
from sumo_queue.report.pages.demand import demand_page
from sumo_queue.report.tables import write_csv
from sumo_queue.sheets.counts import clock
from sumo_queue.studies.demand.result import GOOD_GEH, Demand
from sumo_queue.writing import write_atomic


def write_demand(result: Demand, folder: Path) -> None:
    for name, content in result.files.items():
        write_atomic(folder / name, content)
    rows = [
        (
            h.match.junction,
            h.match.movement.label,
            clock(h.begin),
            h.counted,
            h.simulated,
            h.geh,
            int(h.suspect),
        )
        for h in result.hours
    ]
    write_csv(
        folder / "geh.csv", ["junction", "movement", "hour", "counted", "simulated", "geh", "suspect"], rows
    )
    if result.run:
        write_atomic(folder / "geh.png", png(agreement(result)))
    write_atomic(folder / "report.html", demand_page(result))
    write_atomic(folder / "result.json", records.to_json(_record(result)))


def _record(result: Demand) -> dict[str, Any]:
    finding, counts, run = demand_finding(result), result.counts, result.run
    return {
        "format": records.FORMAT,
        "command": "demand",
        "finding": " ".join((finding.sentence, *finding.notes)),
        "scenario": {"name": "counts", "begin": counts.begins[0], "end": counts.ends[-1]},
        "versions": records.versions(),
        "settings": result.settings,
        "warnings": result.warnings,
        "sumo_runs": int(run is not None),
        "trips": result.trips,
        "geh": run
        and {
            "movement_hours": len(result.judged),
            "under_5": sum(hour.geh < GOOD_GEH for hour in result.judged),
            "share_under_5": result.share_under_5,
            "teleports": run.teleports,
            "waiting": run.waiting,
        },
        "matches": [
            {
                "junction": m.junction,
                "movement": m.movement.label,
                "edges": m.edges,
                "bearing": round(m.bearing, 1),
                "by": m.by,
            }
            for m in result.matches
        ],
        "left_out": [
            {"junction": movement.junction, "movement": movement.label, "vehicles": total}
            for movement, total in result.left_out.items()
        ],
        "dead_detectors": [asdict(outage) for outage in result.outages],
        "spikes": [asdict(spike) for spike in result.spikes],
        "peak_hours": [asdict(peak) for peak in result.peaks],
        "days": counts.days,
        "accounts": [
            {"account": account.name.lower(), "meaning": account.value, "cells": own.cells, "sum": own.total}
            for account, own in counts.accounts.items()
        ],
        "between": [
            {"from": road.upstream, "to": road.downstream}
            | {name: getattr(road, name).sum() for name in ("sent", "received", "entering", "leaving")}
            for road in result.imbalances
        ],
    }
