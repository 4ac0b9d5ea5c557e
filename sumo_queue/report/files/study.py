"""The files of `optimize` and `evaluate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sumo_queue.report.figures.cdf import cdf
from sumo_queue.report.figures.charts import png
from sumo_queue.report.files import records
from sumo_queue.report.files.movements import write_movements
from sumo_queue.report.files.timing_sheets import write_evaluation_sheets, write_optimization_sheets
from sumo_queue.report.pages.plans import evaluation_page, optimization_page
from sumo_queue.writing import write_atomic

if TYPE_CHECKING:
    from sumo_queue.studies.evaluate import Evaluation
    from sumo_queue.studies.optimize import Optimization


def write_optimization(result: Optimization, folder: Path) -> None:
    result.plan.write(folder / "plan.add.xml")
    if result.proposal != result.plan:
        result.proposal.write(folder / "proposal.add.xml")
    records.write_history(folder / "history.csv", result)
    _write_comparison(result, folder)
    write_optimization_sheets(result, folder)
    write_atomic(folder / "report.html", optimization_page(result))
    write_atomic(folder / "result.json", records.to_json(records.optimization_record(result)))


def write_evaluation(result: Evaluation, folder: Path) -> None:
    _write_comparison(result, folder)
    write_evaluation_sheets(result, folder)
    write_atomic(folder / "report.html", evaluation_page(result))
    write_atomic(folder / "result.json", records.to_json(records.evaluation_record(result)))


def _write_comparison(result: Optimization | Evaluation, folder: Path) -> None:
    if comparison := result.comparison:
        write_movements(folder / "movements.csv", result.scenario.roads, comparison)
        records.write_replications(folder / "replications.csv", comparison)
        write_atomic(folder / "cdf.png", png(cdf(comparison)))
