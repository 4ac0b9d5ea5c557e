"""timing-sheets.html: one printed page for each signal.

Every part has a height that is known here, so a page can be laid out without a browser. The intergreen
matrix goes in if there is room. A sheet that is too long even without it is set smaller.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from math import ceil

from markupsafe import Markup

from sumo_queue.report.figures.junction_drawing import JunctionDrawing, junction_drawing
from sumo_queue.report.figures.timing_bars import Bar, RingDiagram, light_bars, ring_diagram
from sumo_queue.report.pages.page import Section, render
from sumo_queue.report.pages.sheet_tables import (
    PhaseTable,
    group_cells,
    phase_tables,
    schedule_table,
    seconds,
)
from sumo_queue.report.signal_groups import SignalGroup
from sumo_queue.report.tables import Table
from sumo_queue.report.text import clock, listed, printable, shorten
from sumo_queue.report.timing_sheet import SheetProgram, TimingSheet
from sumo_queue.scenario import Scenario
from sumo_queue.scenario.roads import Roads
from sumo_queue.signals.phase_times import RESPONSIVE

#: Millimetres, as in sheets.css. The body is what both A4 and Letter leave between the header and the footer.
BODY, ROW, MATRIX_ROW, HEADING, KEY, RINGS = 222.0, 4.0, 3.4, 8.0, 58.0, 46.0
#: The page's width, a letter's in the widest usual font, and the largest diagram of a phase.
WIDTH, LETTER, LARGEST_DIAGRAM = 184.0, 1.6, 32.0
#: The characters that fit into a line of the notes, and the groups that fit across the intergreen matrix.
NOTE_WIDTH, MOST_GROUPS = 72, 24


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
    schedule: Table
    tables: list[PhaseTable]
    label_width: int
    diagram_size: float
    #: The program that the rings, the bars and the matrix show: the one that runs longest.
    main: SheetProgram
    rings: RingDiagram | None
    groups: list[GroupRow]
    intergreens: list[list[str]]
    zoom: float


def timing_sheets_page(
    scenario: Scenario, sheets: Sequence[TimingSheet], plan: str, caution: str = ""
) -> str:
    """`plan` names the timing, and `caution` is printed on each sheet that it changes."""
    return render(
        "sheets.html",
        scenario=scenario.name,
        plan=plan,
        pages=[_page(scenario.roads, sheet, scenario.clock.end, caution) for sheet in sheets],
        version=version("sumo-queue"),
        seconds=seconds,
        shorten=shorten,
    )


def sheets_section(plan: str) -> Section:
    """The report's pointer to the sheets."""
    text = Markup(
        '<p><a href="timing-sheets.html">timing-sheets.html</a> has a page to print for each signal under '
        "{}, with its phases, times, offset and schedule. timing-sheets.csv has the same as a table.</p>"
    )
    return Section("Timing sheets", [text.format(printable(plan))])


def _page(roads: Roads, sheet: TimingSheet, end: float, caution: str) -> SheetPage:
    lasts = dict.fromkeys(sheet.programs or [sheet.schedule[0].program], 0.0)
    for entry in (entry for entry in sheet.schedule if entry.program in lasts):
        lasts[entry.program] += (end if entry.end is None else entry.end) - entry.begin
    main = max(lasts, key=lambda program: (bool(program.phases), lasts[program]))
    is_fixed = bool(main.phases) and main.phases[0].start is not None
    groups = [
        GroupRow(
            group, *group_cells(main, group), light_bars(main.program, group.indices[0]) if is_fixed else []
        )
        for group in sheet.groups
    ]
    rings = ring_diagram(main.program, main.phases) if main.program.kind == "NEMA" else None
    notes, schedule, tables = _notes(sheet, main, caution), schedule_table(sheet), phase_tables(sheet)

    # Words do not fill their lines.
    lines = sum(ceil(1.1 * len(note) / NOTE_WIDTH) for note in notes) + len(schedule.rows) + 2
    labels = min(
        ceil(LETTER * max((len(name) for table in tables for name, _ in table.rows), default=0)) + 4, 90
    )
    size = min(LARGEST_DIAGRAM, (WIDTH - labels) / max((len(table.phases) for table in tables), default=1))
    height = max(KEY, ROW * lines) + HEADING + sum(size + ROW * (len(table.rows) + 2) for table in tables)
    height += HEADING + ROW * (len(groups) + 1) + (HEADING + RINGS if rings else 0)
    has_room = height + HEADING + MATRIX_ROW * (len(groups) + 1) <= BODY and len(groups) <= MOST_GROUPS
    matrix = main.intergreens().round(1).tolist() if has_room and groups and main.phases else []
    cells = [list(map(seconds, row)) for row in matrix]
    return SheetPage(
        sheet,
        junction_drawing(roads, sheet.groups),
        notes,
        schedule,
        tables,
        labels,
        round(size, 1),
        main,
        rings,
        groups,
        cells if any(map(any, cells)) else [],
        min(1.0, round(BODY / height, 3)),
    )


def _notes(sheet: TimingSheet, main: SheetProgram, caution: str) -> list[str]:
    programs, day = sheet.programs, sheet.day
    notes = [f"Warning: {caution}"] * bool(caution and sheet.changed)
    if sheet.faults:
        notes.append(f"Warning: this is less safe than the present timing: {sheet.faults[0]}.")
    if sheet.defects:
        notes.append(f"Warning: {'as in' if sheet.changed else 'in'} the present timing, {sheet.defects[0]}.")
    if len(sheet.faults) > 1 or len(sheet.defects) > 1:
        notes.append("The check command lists the other faults.")
    notes.append(f"Control: {listed(list(dict.fromkeys(p.control for p in programs or [main])))}.")
    references: dict[str, list[str]] = {}
    for program in programs:
        if program.coordination:
            references.setdefault(program.coordination.reference, []).append(str(program.number))
    for reference, numbers in references.items():
        which = f" in program {', '.join(numbers)}" * (len(references) > 1)
        notes.append(f"Offset reference{which}: {reference}.")
    if references:
        notes.append("It comes at the offset after 0:00:00, and then once in every cycle.")
    if main.program.kind in RESPONSIVE and not main.program.in_written_order:
        notes.append("Phases that nobody calls may be skipped. The change intervals are for this order.")
    if main.program.has_own_logic:
        notes.append("The controller also has switching rules of its own, which are in its SUMO program.")
    if day.switches and day.procedure:
        notes.append(f"Each switch waits for the program's switching point ({day.procedure}).")
    if day.switches and day.period:
        notes.append(f"The schedule repeats every {clock(day.period)} hours.")
    return notes
