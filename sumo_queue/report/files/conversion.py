"""The files of `convert`."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from sumo_queue.report import conversion
from sumo_queue.report.files import records
from sumo_queue.report.files.timing_sheets import write_sheets
from sumo_queue.report.pages.page import Section, render_page
from sumo_queue.report.tables import Table
from sumo_queue.scenario import load
from sumo_queue.sheets.counts.records import DAY
from sumo_queue.studies.convert.result import CONFIG, NET, SIGNALS, STEP, Conversion
from sumo_queue.writing import write_atomic


def write_conversion(result: Conversion, folder: Path) -> None:
    for name, content in result.files.items():
        write_atomic(folder / name, content)
    if SIGNALS in result.files:
        net, *additional = (folder / NET,) if CONFIG in result.files else result.scenario_files
        # A whole day, so that the sheets show every pattern of a schedule.
        scenario = load(net=net, additional=[*additional, folder / SIGNALS], end=DAY, needs_demand=False)
        write_sheets(folder, replace(scenario, name=result.name, step=STEP))
        write_atomic(folder / "report.html", _page(result))
    write_atomic(folder / "result.json", records.to_json(_record(result)))


def _page(result: Conversion) -> str:
    def section(title: str, lead: str, table: Table) -> Section:
        return Section(title, [*filter(None, [lead]), table] if table.rows else [])

    sentence, notes = conversion.finding(result)
    unused = Table(("row",), [(line,) for line in result.unused])
    sections = [
        section(
            "Changes",
            "Here the scenario differs from the file. Every other signal shows the file's timing.",
            conversion.note_table(result, changes=True),
        ),
        section("Impossible volumes", "Correct these in the file.", conversion.volume_table(result)),
        section("Signals", "Proofread them in timing-sheets.html.", conversion.signal_table(result)),
        section(
            "Details",
            "These leave the splits as they are, to within a step, but may change who gets green and when.",
            conversion.note_table(result, changes=False),
        ),
        section("Volumes that do not balance", "", conversion.balance_table(result)),
        section("Not used", "The file has values in these rows, and SUMO is not given them.", unused),
    ]
    return render_page(
        title="Conversion",
        scenario=result.name,
        finding=sentence,
        tone="bad" if result.impossible else "neutral",
        notes=[*notes, *result.warnings],
        sections=sections,
    )


def _record(result: Conversion) -> dict[str, Any]:
    sentence, notes = conversion.finding(result)
    return {
        "format": records.FORMAT,
        "command": "convert",
        "finding": " ".join((sentence, *notes)),
        "scenario": {"name": result.name},
        "versions": records.versions(),
        "warnings": result.warnings,
        "junctions": [asdict(junction) | {"changed": junction.changed} for junction in result.junctions],
        "movements": [
            {
                "junction": movement.junction,
                "movement": movement.label,
                "edges": edges,
                "volume": round(volume, 1),
            }
            for movement, (edges, volume) in result.movements.items()
        ],
        "impossible_volumes": [
            {
                "junction": v.movement.junction,
                "movement": v.movement.label,
                "volume": v.vehicles,
                "problem": v.problem,
            }
            for v in result.impossible
        ],
        "not_used": result.unused,
    }
