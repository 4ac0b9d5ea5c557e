"""timing-sheets.html, and timing-sheets.csv with a row for each signal, entry of its schedule and phase."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf
from pathlib import Path
from xml.etree import ElementTree

from sumo_queue.report.content import write_csv
from sumo_queue.report.pages.timing_sheets import timing_sheets_page
from sumo_queue.report.sheet_program import SheetPhase, SheetProgram
from sumo_queue.report.text import clock
from sumo_queue.report.timing_sheet import ScheduleEntry, SheetContext, TimingSheet, timing_sheets
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.signals.program import GREEN
from sumo_queue.signals.sumo_xml import program_element
from sumo_queue.writing import write_atomic

#: The columns that are a phase's attributes, and those of them that a plan may change.
_TIMES = (
    *("start", "green", "yellow", "red", "split", "walk", "pedestrian_clearance"),
    *("min_green", "max_green", "gap", "force_off", "recall"),
)
_CHANGING = ("green", "yellow", "red", "split", "min_green", "max_green", "gap", "force_off")
#: Later releases add their columns at the end.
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
    *("phase", *_TIMES, "protected", "permitted", "crossings", "sumo_phases"),
    *("name", "dont_walk", "ring", "barrier", "position", "state", "sumo_offset"),
    *(f"present_{name}" for name in ("cycle", "offset", *_CHANGING)),
    *("warnings", "sumo_program"),
)


def write_sheets(
    folder: Path,
    scenario: Scenario,
    plan: Plan | None = None,
    name: str = "new plan",
    context: SheetContext | None = None,
) -> None:
    """Without a plan, the sheets are of the scenario's own programs. `name` is the plan's."""
    context = context or SheetContext()
    sheets = list(timing_sheets(scenario, plan or Plan(), context))
    write_atomic(folder / "timing-sheets.html", timing_sheets_page(scenario, sheets, name, context))
    _write_table(folder / "timing-sheets.csv", sheets)


def _write_table(path: Path, sheets: Iterable[TimingSheet]) -> None:
    """A signal's warnings are in its first row, and a program's XML in the first of each entry."""
    rows = []
    for sheet in sheets:
        once = {"warnings": " ".join(sheet.warnings)}
        for entry in sheet.schedule:
            program = entry.program
            once["sumo_program"] = ElementTree.tostring(program_element(program.program, "sheet"), "unicode")
            for phase in [_phase(program, phase) for phase in program.phases] or [{}]:
                rows.append(_entry(sheet, entry) | phase | once)
                once = {}
    write_csv(path, COLUMNS, ([_finite(row.get(column)) for column in COLUMNS] for row in rows))


def _finite(value: object) -> object:
    return None if value == inf else value


def _entry(sheet: TimingSheet, entry: ScheduleEntry) -> dict[str, object]:
    program = entry.program
    row: dict[str, object] = {
        "signal": sheet.signal,
        "name": sheet.name,
        "streets": " / ".join(sheet.streets),
        "from": clock(entry.begin, exact=True),
        "to": None if entry.end is None else clock(entry.end, exact=True),
        "period": entry.period,
        "program": program.number or None,
        "control": program.control,
    }
    if found := program.coordination:
        row |= {"cycle": found.cycle, "offset": found.cabinet_offset, "sumo_offset": found.offset}
        row["offset_reference"] = found.cabinet_reference
    if program.number and (was := (program.present or program).coordination):
        row |= {"present_cycle": was.cycle, "present_offset": was.cabinet_offset}
    return row


def _phase(program: SheetProgram, phase: SheetPhase) -> dict[str, object]:
    def names(letters: str, *, walked: bool = False) -> str:
        groups = program.showing(phase.state, letters)
        return " | ".join(group.name for group in groups if bool(group.crossing) == walked)

    row: dict[str, object] = {name: getattr(phase, name) for name in (*_TIMES, "dont_walk", "state")}
    row |= {"phase": phase.number, "sumo_phases": " ".join(map(str, phase.intervals))}
    row |= {"protected": names("G"), "permitted": names("gs"), "crossings": names(GREEN, walked=True)}
    for barrier, rings in enumerate(program.sides, 1):
        for ring, phases in enumerate(rings, 1):
            if phase in phases:
                row = {"ring": ring, "barrier": barrier, "position": phases.index(phase) + 1} | row
    if program.number and (was := program.today(phase)):
        row |= {f"present_{name}": getattr(was, name) for name in _CHANGING}
    return row
