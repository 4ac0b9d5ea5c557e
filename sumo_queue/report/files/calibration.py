"""The files of `calibrate`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from sumo_queue.report.calibration_findings import calibration_finding
from sumo_queue.report.files import records
from sumo_queue.report.pages.calibration import calibration_page
from sumo_queue.writing import write_atomic

if TYPE_CHECKING:
    from sumo_queue.studies.calibrate import Calibration


def write_calibration(result: Calibration, folder: Path) -> None:
    result.parameters.write(folder / "calibration.json")
    write_atomic(folder / "report.html", calibration_page(result))
    record = records.record_head("calibrate", result, calibration_finding(result)) | {
        "sumo_runs": result.sumo_runs,
        "improved": result.improved,
        "before": asdict(result.before),
        "after": asdict(result.after),
        "plans": [asdict(check) for check in result.plans],
        "edges": [asdict(check) for check in result.edges],
    }
    write_atomic(folder / "result.json", records.to_json(record))
