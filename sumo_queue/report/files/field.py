"""The files of `calibrate --observed`: the new scenario, its report and its record."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

from sumo_queue.report.field_findings import drivers_table, field_sentences, routes_table
from sumo_queue.report.figures.field import observed_times
from sumo_queue.report.files import records
from sumo_queue.report.pages.page import Chart, Section, render_page
from sumo_queue.report.validation import validation_record, validation_section
from sumo_queue.scenario.drivers import write_with_drivers
from sumo_queue.studies.field import FieldCalibration
from sumo_queue.studies.presentation import METRIC
from sumo_queue.writing import write_atomic

FORMAT = 1


def write_field_calibration(result: FieldCalibration, folder: Path) -> None:
    write_with_drivers(result.scenario, result.drivers, folder)
    write_atomic(folder / "report.html", _page(result))
    write_atomic(folder / "result.json", records.to_json(field_record(result)))


def field_record(result: FieldCalibration) -> dict[str, object]:
    return {
        "format": FORMAT,
        "command": "calibrate",
        "scenario": result.scenario.name,
        "summary": " ".join(field_sentences(result)),
        "drivers": asdict(result.drivers),
        "estimate": asdict(result.estimate),
        "before": validation_record(result.before),
        "after": validation_record(result.after),
        "sumo_runs": result.sumo_runs,
        "settings": dict(result.settings),
        "warnings": list(result.warnings),
        "versions": records.versions(),
    }


def _page(result: FieldCalibration) -> str:
    finding, *notes = field_sentences(result)
    kept = result.after if result.drivers == result.estimate.drivers else result.before
    figure = Chart(observed_times(result.before, result.after), "A point is a route's mean travel time.")
    return render_page(
        title="SUMO fitted to the street",
        scenario=result.scenario.name,
        finding=finding,
        tone="good" if kept.passes else "bad",
        notes=[*notes, *result.warnings],
        sections=[
            Section("The drivers", [drivers_table(result)]),
            Section("Before and after the fit", [routes_table(result), figure]),
            validation_section(kept, METRIC),
        ],
    )
