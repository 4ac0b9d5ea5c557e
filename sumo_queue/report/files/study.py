"""The files of `optimize` and `evaluate`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.report.corridors import write_corridors
from sumo_queue.report.figures.cdf import cdf
from sumo_queue.report.figures.charts import png
from sumo_queue.report.files import records
from sumo_queue.report.files.movements import write_movements
from sumo_queue.report.files.timing_sheets import write_sheets
from sumo_queue.report.findings import Finding, jam_sentences, study_finding
from sumo_queue.report.pages.plans import study_page
from sumo_queue.report.study import Study
from sumo_queue.report.text import shorten
from sumo_queue.report.timing_sheet import SheetContext
from sumo_queue.report.validation import validation_record, write_validation
from sumo_queue.writing import write_atomic

if TYPE_CHECKING:
    from sumo_queue.studies.evaluate import Evaluation
    from sumo_queue.studies.optimize import Optimization


def write_optimization(result: Optimization, folder: Path) -> None:
    result.plan.write(folder / "plan.add.xml")
    for name, plan in result.period_files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        plan.write(folder / name)
    records.write_history(folder / "history.csv", result)
    study = Study.of(result)
    if study.is_rejected:
        result.proposal.write(folder / "proposal.add.xml")
    if model := study.export[0]:
        write_atomic(folder / "plan.utdf.csv", model)
    finding = study_finding(study)
    record = records.study_record("optimize", study, finding) | records.search_record(result)
    _write_study(study, finding, record, folder)
    name = "the plans in periods/" if result.period_files else "plan.add.xml"
    write_sheets(folder, result.scenario, result.whole_day, name, _sheet_context(study, finding))


def write_evaluation(result: Evaluation, folder: Path) -> None:
    study = Study.of(result)
    finding = study_finding(study)
    write_validation(folder / "validation.csv", study.validation)
    record = records.study_record("evaluate", study, finding)
    _write_study(study, finding, record | {"validation": validation_record(study.validation)}, folder)
    if (printed := study.on_paper()) is not study:
        finding = study_finding(printed)
    name = shorten(printed.heading, 36)
    write_sheets(folder, result.scenario, printed.plan, name, _sheet_context(printed, finding))


def _write_study(study: Study, finding: Finding, record: Mapping[str, Any], folder: Path) -> None:
    if comparison := study.comparison:
        write_movements(folder / "movements.csv", study.names, comparison)
        records.write_replications(folder / "replications.csv", comparison)
        write_corridors(folder / "corridors.csv", study)
        write_atomic(folder / "cdf.png", png(cdf(comparison)))
    write_atomic(folder / "report.html", study_page(study, finding))
    write_atomic(folder / "result.json", records.to_json(record))


def _sheet_context(study: Study, finding: Finding) -> SheetContext:
    """Each sheet finds the faults of its own signal. Those of the whole plan are given to it."""
    context = SheetContext(replace(study.presentation, title=study.title), study.window)
    if study.is_rejected:
        return context
    context = replace(context, separate_periods=study.has_separate_periods)
    cautions = [] if finding.tone == "good" else [finding.sentence]
    if len(study.scores) < 2:
        return replace(context, cautions=tuple(cautions))
    cautions += jam_sentences(study, study.scores[1], study.subject)
    return replace(context, cautions=tuple(cautions), tripped=study.scores[1].faults)
