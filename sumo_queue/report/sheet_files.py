"""timing-sheets.html, with one printed page for each signal, and timing-sheets.csv.

Every part of a page has a height that is known here, so it can be laid out without a browser. The
intergreen matrix goes in if there is room. A sheet that is too long even without it is set smaller.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from math import ceil, inf
from pathlib import Path
from xml.etree import ElementTree

from markupsafe import Markup

from sumo_queue.report.content import write_csv
from sumo_queue.report.junction_drawing import JunctionDrawing, junction_drawing
from sumo_queue.report.page import render
from sumo_queue.report.sheet_tables import (
    Bar,
    Cell,
    PhaseTable,
    RingDiagram,
    group_cells,
    has_two_offsets,
    light_bars,
    pattern_columns,
    phase_tables,
    ring_diagram,
    schedule_columns,
    seconds,
    word_for,
)
from sumo_queue.report.timing_sheet import (
    ScheduleEntry,
    SheetContext,
    SheetProgram,
    SignalGroup,
    TimingSheet,
    timing_sheets,
)
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.signals.cabinet import lock_reason
from sumo_queue.signals.program import GREEN
from sumo_queue.signals.settings import PhaseSettings
from sumo_queue.signals.sumo_xml import program_element
from sumo_queue.text import clock, listed, shorten, span
from sumo_queue.writing import write_atomic

#: Heights in millimetres, as in sheets.css. The body is what both A4 and Letter leave between the header
#: and the footer.
BODY = 222.0
ROW = 4.0
MATRIX_ROW = 3.4
HEADING = 8.0
MAP = 58.0
RING = 21.0
#: Widths in millimetres: the page's, a letter's in the widest usual font, and the largest phase diagram's.
WIDTH = 184.0
LETTER = 1.6
LARGEST_DIAGRAM = 32.0
#: The characters that fit into a line of the notes, and of the warnings, whose words do not fill it.
NOTE_LINE = 65
WARNING_LINE = 95
#: The groups that fit across the intergreen matrix.
MOST_GROUPS = 24

#: The columns that a plan may change.
_CHANGING = ("green", "yellow", "red", "split", "min_green", "max_green", "gap", "force_off")
#: Later releases add their columns at the end.
_COLUMNS = (
    *("signal", "streets", "from", "to", "period", "program", "control", "cycle", "offset"),
    *("offset_reference", "phase", "start", "green", "yellow", "red", "split", "walk"),
    *("pedestrian_clearance", "min_green", "max_green", "gap", "force_off", "recall"),
    *("protected", "permitted", "crossings", "sumo_phases"),
    *("name", "dont_walk", "ring", "barrier", "position", "state", "sumo_offset"),
    *(f"present_{name}" for name in ("cycle", "offset", *_CHANGING)),
    *("warnings", "sumo_program", "min_split", "formula_yellow", "formula_red"),
)


@dataclass(frozen=True)
class GroupRow:
    group: SignalGroup
    phases: str
    change: str
    bars: list[Bar]


@dataclass(frozen=True)
class SheetPage:
    sheet: TimingSheet
    drawing: JunctionDrawing
    notes: list[str]
    schedule: dict[str, list[Cell]]
    patterns: dict[str, list[Cell]]
    tables: list[PhaseTable]
    label_width: int
    diagram_size: float
    #: The program that the rings, the bars and the matrix show: the one that runs longest.
    main: SheetProgram
    #: As ", pattern 21", where the sheet has several.
    which: str
    rings: RingDiagram | None
    groups: list[GroupRow]
    intergreens: list[list[str]]
    zoom: float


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


def timing_sheets_page(
    scenario: Scenario, sheets: Sequence[TimingSheet], plan: str, context: SheetContext
) -> str:
    """`plan` names the timing."""
    return render(
        "sheets.html",
        scenario=context.presentation.title or scenario.name,
        plan=plan,
        pages=[_page(scenario, sheet, context) for sheet in sheets],
        version=version("sumo-queue"),
        seconds=seconds,
        shorten=shorten,
    )


def sheets_pointer(plan: str) -> Markup:
    """The report's link to the sheets."""
    text = Markup(
        '<p><a href="timing-sheets.html">timing-sheets.html</a> has a page to print for each signal under '
        "{}, with its phases, times, offset and schedule. timing-sheets.csv has the same as a table.</p>"
    )
    return text.format(plan)


def _page(scenario: Scenario, sheet: TimingSheet, context: SheetContext) -> SheetPage:
    main = _longest_running(sheet, scenario.clock.end)
    is_fixed = bool(main.phases) and main.phases[0].start is not None
    groups = [
        GroupRow(
            group, *group_cells(main, group), light_bars(main.program, group.indices[0]) if is_fixed else []
        )
        for group in sheet.groups
    ]
    rings = ring_diagram(main) if main.rings and len(main.rings[0]) > 1 else None
    notes = [*_control_notes(sheet, main), *_offset_notes(sheet), *_schedule_notes(sheet, context)]
    schedule, patterns, tables = schedule_columns(sheet), pattern_columns(sheet), phase_tables(sheet)
    if any(cell.is_short for table in tables for _, row in table.rows for cell in row):
        notes.append("! marks where a phase has less than the usual (ITE) formula gives. Plans keep it.")

    longest_label = max((len(name) for table in tables for name, _ in table.rows), default=0)
    labels = min(ceil(LETTER * longest_label) + 4, 90)
    size = min(LARGEST_DIAGRAM, (WIDTH - labels) / max((len(table.phases) for table in tables), default=1))
    lines = sum(ceil(len(note) / NOTE_LINE) for note in notes) + len(schedule.get("In force", ())) + 2
    height = ROW * sum(ceil(len(warning) / WARNING_LINE) for warning in sheet.warnings) + max(
        MAP, ROW * lines
    )
    height += HEADING + sum(size + ROW * (len(table.rows) + 2) for table in tables)
    height += HEADING + ROW * (len(groups) + 1) + (HEADING + ROW + RING * rings.rings if rings else 0)
    height += HEADING + ROW * (len(patterns["Pattern"]) + 1) if patterns else 0
    has_room = height + HEADING + MATRIX_ROW * (len(groups) + 1) <= BODY and len(groups) <= MOST_GROUPS
    matrix = main.intergreens().round(1).tolist() if has_room and groups and main.phases else []
    cells = [list(map(seconds, row)) for row in matrix]
    return SheetPage(
        sheet,
        junction_drawing(scenario.roads, sheet.groups),
        notes,
        schedule,
        patterns,
        tables,
        labels,
        round(size, 1),
        main,
        f", {word_for([main])} {main.number}" if sheet.programs[1:] else "",
        rings,
        groups,
        cells if any(map(any, cells)) else [],
        round(min(1.0, BODY / height, WIDTH / (labels + max(map(_width, tables), default=1))), 3),
    )


def _width(table: PhaseTable) -> float:
    """Of its phases' columns. A present value is set in smaller type, after the word "was"."""
    cells = (cell for _, row in table.rows for cell in row)
    letters = max(len(cell.text) + (0.8 * (len(cell.was) + 4) if cell.was else 0) for cell in cells)
    return len(table.phases) * LETTER * letters


def _longest_running(sheet: TimingSheet, end: float) -> SheetProgram:
    lasts = dict.fromkeys(sheet.programs or [sheet.schedule[0].program], 0.0)
    for entry in (entry for entry in sheet.schedule if entry.program in lasts):
        lasts[entry.program] += (end if entry.end is None else entry.end) - entry.begin
    return max(lasts, key=lambda program: (bool(program.phases), lasts[program]))


def _control_notes(sheet: TimingSheet, main: SheetProgram) -> list[str]:
    programs = sheet.programs or (main,)
    new = listed(list(dict.fromkeys(program.control for program in programs)))
    old = listed(list(dict.fromkeys((program.present or program).control for program in programs)))
    notes = [f"Control: {new}." if new == old else f"Control: {new}, where today it is {old}."]
    for program in programs:
        which = f" in {word_for([program])} {program.number}" if len(programs) > 1 else ""
        order = _order(program)
        if program.present and (was := _order(program.present)) and order and order != was:
            notes.append(f"Order of phases{which}: {order}, where today it is {was}.")
        elif program is not main and order and order != _order(main):
            notes.append(f"Order of phases{which}: {order}.")
    states = [phase.state for phase in main.program.phases]
    if on_red := [
        group.label for group in sheet.groups if any(group.light(state) == "s" for state in states)
    ]:
        notes.append(f"May go on red after a stop: {listed(on_red, len(on_red))}.")
    if reason := lock_reason(main.program):
        notes.append(f"It is not retimed, as {reason}.")
    if main.settings.control != "pretimed" and not (main.rings or main.program.in_written_order):
        notes.append("Phases that nobody calls may be skipped. The change intervals are for this order.")
    if main.program.has_own_logic:
        notes.append("The controller also has switching rules of its own, which are in its SUMO program.")
    return notes


def _order(program: SheetProgram) -> str:
    """A dual ring's, as in "1 2 | 3 4 and 6 5 | 7 8"."""
    return " and ".join(
        " | ".join(" ".join(str(phase.number) for phase in side) for side in ring)
        for ring in zip(*program.rings, strict=True)
    )


def _offset_notes(sheet: TimingSheet) -> list[str]:
    references: dict[str, list[str]] = {}
    for program in (program for program in sheet.programs if program.settings.keeps_cycle):
        references.setdefault(program.settings.reference_text, []).append(program.number)
    notes = []
    for reference, numbers in references.items():
        which = f" in {word_for(sheet.programs)} {', '.join(numbers)}" if len(references) > 1 else ""
        notes.append(f"Offset reference{which}: {reference}.")
    if references:
        notes.append("A reference point comes at its offset after 0:00:00, and then once in every cycle.")
    if has_two_offsets(sheet):
        notes.append("SUMO's offset counts from another point, and is not for the cabinet.")
    return notes


def _schedule_notes(sheet: TimingSheet, context: SheetContext) -> list[str]:
    day, notes = sheet.day, []
    if context.window and sheet.changed and len(sheet.schedule) == 1 and not sheet.is_of_part_of_day:
        notes.append(f"It was made for the traffic of {span(*context.window)} only.")
    if day.switches and context.separate_periods:
        notes.append("Each period was simulated on its own. The controller makes its own transitions.")
    if day.switches and day.procedure:
        notes.append(f"Each switch waits for the program's switching point ({day.procedure}).")
    if day.switches and day.period:
        notes.append(f"The schedule repeats every {clock(day.period)} hours.")
    return notes


def _write_table(path: Path, sheets: Iterable[TimingSheet]) -> None:
    """A signal's warnings are in its first row, and a program's XML in the first of each entry."""
    rows = []
    for sheet in sheets:
        once = {"warnings": " ".join(sheet.warnings)}
        for entry in sheet.schedule:
            program = entry.program
            once["sumo_program"] = ElementTree.tostring(program_element(program.program, "sheet"), "unicode")
            for phase in [_phase_columns(program, phase) for phase in program.phases] or [{}]:
                rows.append(_entry_columns(sheet, entry) | phase | once)
                once = {}
    write_csv(path, _COLUMNS, ([_finite(row.get(column)) for column in _COLUMNS] for row in rows))


def _finite(value: object) -> object:
    return None if value == inf else value


def _entry_columns(sheet: TimingSheet, entry: ScheduleEntry) -> dict[str, object]:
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
    settings, was = program.settings, (program.present or program).settings
    if settings.keeps_cycle:
        row |= {"cycle": settings.cycle, "offset": settings.offset, "sumo_offset": program.sumo_offset}
        row["offset_reference"] = settings.reference_text
    if program.number and was.keeps_cycle:
        row |= {"present_cycle": was.cycle, "present_offset": was.offset}
    return row


def _phase_columns(program: SheetProgram, phase: PhaseSettings) -> dict[str, object]:
    def names(letters: str, *, walked: bool = False) -> str:
        groups = program.showing(phase.state, letters)
        return " | ".join(group.name for group in groups if bool(group.crossing) == walked)

    row: dict[str, object] = {**program.times(phase), "recall": program.settings.recall(phase)}
    row |= {"phase": phase.number, "state": phase.state, "sumo_phases": " ".join(map(str, phase.intervals))}
    row |= {"protected": names("G"), "permitted": names("gs"), "crossings": names(GREEN, walked=True)}
    if program.settings.has_rings:
        row |= zip(("barrier", "ring", "position"), program.settings.place(phase), strict=True)
    if program.number and (was := program.today(phase)):
        times = (program.present or program).settings.times(was)
        row |= {f"present_{name}": times[name] for name in _CHANGING}
    return row
