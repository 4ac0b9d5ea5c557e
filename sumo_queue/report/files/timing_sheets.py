"""timing-sheets.html, and timing-sheets.csv with a row for each signal, entry of its schedule and phase."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from sumo_queue.report.findings import evaluation_finding, leading_plan, optimization_finding
from sumo_queue.report.pages.timing_sheets import timing_sheets_page
from sumo_queue.report.tables import write_csv
from sumo_queue.report.text import clock, shorten
from sumo_queue.report.timing_sheet import ScheduleEntry, SheetProgram, TimingSheet, timing_sheets
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.signals.phase_times import PhaseTimes
from sumo_queue.signals.program import GREEN
from sumo_queue.writing import write_atomic

if TYPE_CHECKING:
    from sumo_queue.report.findings import Finding
    from sumo_queue.studies.evaluate import Evaluation
    from sumo_queue.studies.optimize import Optimization

COLUMNS = (
    *(
        "signal",
        "streets",
        "from",
        "to",
        "period",
        "program",
        "control",
        "cycle",
        "offset",
        "offset_reference",
    ),
    *("phase", "start", "green", "yellow", "red", "split", "walk", "pedestrian_clearance"),
    *("min_green", "max_green", "gap", "force_off", "recall", "protected", "permitted", "crossings"),
    "sumo_phases",
)


def write_optimization_sheets(result: Optimization, folder: Path) -> None:
    write_sheets(folder, result.scenario, result.plan, "plan.add.xml", _caution(optimization_finding(result)))


def write_evaluation_sheets(result: Evaluation, folder: Path) -> None:
    comparison = result.comparison
    score = leading_plan(comparison) if comparison.plans else comparison.present
    name = shorten(score.name, 36) if comparison.plans else "present timing"
    write_sheets(folder, result.scenario, score.plan, name, _caution(evaluation_finding(result)))


def write_sheets(
    folder: Path,
    scenario: Scenario,
    plan: Plan | None = None,
    name: str = "present timing",
    caution: str = "",
) -> None:
    """Without a plan, the sheets are of the scenario's own programs."""
    sheets = list(timing_sheets(scenario, plan or Plan()))
    write_atomic(folder / "timing-sheets.html", timing_sheets_page(scenario, sheets, name, caution))
    _write_table(folder / "timing-sheets.csv", sheets)


def _caution(finding: Finding) -> str:
    """A sheet travels without its report, so it has to say when the report does not vouch for the plan."""
    return "" if finding.tone == "good" else "read the report's opening before you use this plan."


def _write_table(path: Path, sheets: Iterable[TimingSheet]) -> None:
    rows = [
        _entry(sheet, entry) | own
        for sheet in sheets
        for entry in sheet.schedule
        for own in [_phase(entry.program, phase) for phase in entry.program.phases] or [{}]
    ]
    write_csv(path, COLUMNS, ([row.get(column) for column in COLUMNS] for row in rows))


def _entry(sheet: TimingSheet, entry: ScheduleEntry) -> dict[str, object]:
    row: dict[str, object] = {
        "signal": sheet.signal,
        "streets": " / ".join(sheet.streets),
        "from": clock(entry.begin, exact=True),
        "to": None if entry.end is None else clock(entry.end, exact=True),
        "period": entry.period,
        "program": entry.program.number or None,
        "control": entry.program.control,
    }
    if found := entry.program.coordination:
        row |= {"cycle": found.cycle, "offset": found.offset, "offset_reference": found.reference}
    return row


def _phase(program: SheetProgram, phase: PhaseTimes) -> dict[str, object]:
    def names(letters: str, *, walked: bool = False) -> str:
        groups = program.showing(phase, letters)
        return " | ".join(group.name for group in groups if bool(group.crossing) == walked)

    return {
        "phase": phase.number,
        "start": phase.start,
        "green": phase.green,
        "yellow": float(phase.yellow),
        "red": float(phase.red),
        "split": program.split(phase),
        "walk": program.walk(phase),
        "pedestrian_clearance": program.pedestrian_clearance([link for link, _ in phase.walks]),
        "min_green": phase.minimum if phase.green is None else None,
        "max_green": phase.maximum if phase.green is None and phase.maximum < inf else None,
        "gap": program.gap(phase),
        "force_off": phase.force_off,
        "recall": phase.recall,
        "protected": names("G"),
        "permitted": names("gs"),
        "crossings": names(GREEN, walked=True),
        "sumo_phases": " ".join(map(str, phase.intervals)),
    }
