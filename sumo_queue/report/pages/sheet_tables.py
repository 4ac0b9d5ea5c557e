"""The tables of one timing sheet, as cells that are ready to read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, inf, isfinite

from sumo_queue.report.sheet_program import SheetPhase, SheetProgram
from sumo_queue.report.signal_groups import SignalGroup
from sumo_queue.report.text import clock, span
from sumo_queue.report.timing_sheet import ScheduleEntry, TimingSheet
from sumo_queue.signals.program import GREEN
from sumo_queue.signals.sumo_time import time_text

#: The most phases side by side.
COLUMNS = 10


@dataclass(frozen=True)
class Cell:
    text: str
    #: The present value, where the plan changes it.
    was: str = ""

    @classmethod
    def of(cls, text: str, was: str) -> Cell:
        return cls(text, "" if was == text else was)


@dataclass(frozen=True)
class PhaseTable:
    """Some phases side by side, for all the programs that run them."""

    title: str
    phases: tuple[SheetPhase, ...]
    #: For each, whether the present timing has no such phase.
    are_new: tuple[bool, ...]
    rows: tuple[tuple[str, tuple[Cell, ...]], ...]


def seconds(value: float | None) -> str:
    return time_text(value) if value is not None and isfinite(value) else ""


def green_text(phase: SheetPhase) -> str:
    """As in "27", "5–50" or "5+"."""
    if phase.green is not None:
        return seconds(phase.green)
    return f"{seconds(phase.min_green)}{'+' if phase.max_green == inf else '–'}{seconds(phase.max_green)}"


#: A row is left out if it is empty for every phase.
_ROWS: dict[str, Callable[[SheetPhase], str]] = {
    "Green starts at": lambda phase: seconds(phase.start),
    "Green": lambda phase: seconds(phase.green),
    "Minimum green": lambda phase: seconds(phase.min_green),
    "Maximum green": lambda phase: "none" if phase.max_green == inf else seconds(phase.max_green),
    "Gap": lambda phase: seconds(phase.gap),
    "Yellow": lambda phase: " + ".join(map(seconds, phase.yellows)) or "0",
    "Red clearance": lambda phase: seconds(phase.red),
    "Split": lambda phase: seconds(phase.split),
    "Force-off": lambda phase: seconds(phase.force_off),
    "Recall": lambda phase: phase.recall,
    "Walk": lambda phase: seconds(phase.walk),
    "Flashing don't-walk": lambda phase: seconds(phase.dont_walk),
    "Pedestrian clearance": lambda phase: seconds(phase.pedestrian_clearance),
}
#: With several programs this follows from the other rows, and is left to the CSV.
_SHORT_RECALLS = {"minimum": "min", "maximum": "max", "pedestrian": "ped", "coordinated": "coord"}
_DERIVED = "Green starts at"
#: Where the kind of control changes, these rows have today's green in whatever form it has.
_GREENS = ("Green", "Minimum green", "Maximum green")


def phase_tables(sheet: TimingSheet) -> list[PhaseTable]:
    alike: dict[object, list[SheetProgram]] = defaultdict(list)
    for program in (program for program in sheet.programs if program.phases):
        alike[tuple((phase.number, phase.state) for phase in program.phases)].append(program)
    tables = []
    for programs in alike.values():
        phases, rows = programs[0].phases, _rows(programs)
        are_new = tuple(programs[0].today(phase) is None for phase in phases)
        title = _numbers(programs).capitalize() if len(programs) < len(sheet.programs) else ""
        width = ceil(len(phases) / ceil(len(phases) / COLUMNS))
        for part in (slice(first, first + width) for first in range(0, len(phases), width)):
            own = tuple((name, row[part]) for name, row in rows)
            tables.append(PhaseTable(title, phases[part], are_new[part], own))
    return tables


def schedule_columns(sheet: TimingSheet) -> dict[str, list[Cell]]:
    """By heading, a cell for each entry. A transition shares the row of the program to which it leads."""
    columns: dict[str, list[Cell]] = defaultdict(list)
    entries = [entry for entry in sheet.schedule if entry.program.number]
    begins = [sheet.schedule[0].begin, *(entry.end for entry in entries)]
    for entry, begin in zip(entries, begins, strict=False):
        program = entry.program
        new, old = (_cycle_and_offsets(each) for each in (program, program.present or program))
        columns["In force"].append(Cell(_in_force(entry, begin or 0.0, is_alone=len(entries) == 1)))
        columns["Program"].append(Cell(str(program.number)))
        for heading, text, was in zip(("Cycle (s)", "Offset (s)", "SUMO's offset"), new, old, strict=True):
            columns[heading].append(Cell.of(text, was if text else ""))
        columns["Transition"].append(
            Cell(f"until {clock(entry.begin, exact=True)}" if entry.begin != begin else "")
        )
    if not has_two_offsets(sheet):
        columns.pop("SUMO's offset", None)
    return {heading: cells for heading, cells in columns.items() if any(cell.text for cell in cells)}


def has_two_offsets(sheet: TimingSheet) -> bool:
    """Whether the number to key in is not the one in SUMO's file."""
    return any(found.offset != found.cabinet_offset for p in sheet.programs if (found := p.coordination))


def group_cells(program: SheetProgram, group: SignalGroup) -> tuple[str, str]:
    """The phases in which a group has green, permitted ones in brackets; and its own change interval."""
    if not program.phases:
        return "", ""
    going = [phase for phase in program.phases if group.light(phase.state) in GREEN]
    if not group.links:
        return " ".join(str(p.number) for p in going), seconds(
            program.pedestrian_clearance(list(group.indices))
        )
    numbers = (str(p.number) if group.light(p.state) == "G" else f"({p.number})" for p in going)
    yellow = float(program.clearances.today.yellow[group.indices[0]])
    if program.has_rings and isfinite(yellow):
        # The phases have the cabinet's tenths of a second, which SUMO's program may have rounded up.
        yellow = min((phase.yellow for phase in going), default=yellow)
    return " ".join(numbers), seconds(yellow)


def _in_force(entry: ScheduleEntry, begin: float, *, is_alone: bool) -> str:
    if entry.end is not None:
        return span(begin, entry.end)
    return "all day" if is_alone else f"from {clock(begin)}"


def _cycle_and_offsets(program: SheetProgram) -> tuple[str, str, str]:
    if found := program.coordination:
        return seconds(found.cycle), seconds(found.cabinet_offset), seconds(found.offset)
    return "free" if program.phases else "off", "", ""


def _rows(programs: Sequence[SheetProgram]) -> list[tuple[str, tuple[Cell, ...]]]:
    """Programs that agree share a row."""
    rows = []
    for name in _ROWS:
        sharing: dict[tuple[Cell, ...], list[SheetProgram]] = defaultdict(list)
        for program in programs:
            sharing[tuple(_cell(name, phase, program.today(phase)) for phase in program.phases)].append(
                program
            )
        if len(sharing) == 1 or name != _DERIVED:
            rows += [
                (f"{name}, {_numbers(own)}" if len(sharing) > 1 else name, cells)
                for cells, own in sharing.items()
                if any(cell.text for cell in cells)
            ]
    return rows


def _cell(row: str, phase: SheetPhase, today: SheetPhase | None) -> Cell:
    text = _ROWS[row](phase)
    if today is None or row == _DERIVED:
        return Cell(text)
    was = _ROWS[row](today)
    if row in _GREENS and (phase.green is None) != (today.green is None):
        return Cell.of(text, green_text(today) if text else "")
    if row == "Recall" and text != was:
        # Two whole words would not fit the column.
        return Cell(*(_SHORT_RECALLS.get(word, word or "none") for word in (text, was)))
    return Cell.of(text, was if text else "")


def _numbers(programs: Sequence[SheetProgram]) -> str:
    numbers = ", ".join(str(program.number) for program in programs)
    return f"programs {numbers}" if len(programs) > 1 else f"program {numbers}"
