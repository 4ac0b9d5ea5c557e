"""The tables and the bars of one timing sheet, ready to draw."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from math import ceil, inf, isfinite

from sumo_queue.report.timing_sheet import ScheduleEntry, SheetProgram, SignalGroup, TimingSheet
from sumo_queue.signals.program import GREEN, Program
from sumo_queue.signals.retiming import in_turn
from sumo_queue.signals.settings import ControllerSettings, PhaseSettings
from sumo_queue.signals.sumo_time import time_text
from sumo_queue.text import clock, span

#: The most phases side by side.
COLUMNS = 10
#: By the column of the CSV file. A row is left out if it is empty for every phase.
_ROWS = {
    "start": "Green starts at",
    "green": "Green",
    "min_green": "Minimum green",
    "max_green": "Maximum green",
    "gap": "Gap",
    "yellow": "Yellow",
    "formula_yellow": "Yellow by formula",
    "red": "Red clearance",
    "formula_red": "Red by formula",
    "split": "Split",
    "min_split": "Minimum split",
    "force_off": "Force-off",
    "recall": "Recall",
    "walk": "Walk",
    "dont_walk": "Flashing don't-walk",
    "pedestrian_clearance": "Pedestrian clearance",
}
#: Where the kind of control changes, these rows have today's green in whatever form it has.
_GREENS = ("green", "min_green", "max_green")
#: These follow from a pattern's splits.
_OF_PATTERN = ("green", "max_green", "split")
_SHORT_RECALLS = {"minimum": "min", "maximum": "max", "pedestrian": "ped", "coordinated": "coord"}
_LIGHTS = {"G": "protected", "g": "permitted", "y": "yellow", "Y": "yellow", "o": "dark", "O": "dark"}


@dataclass(frozen=True)
class Cell:
    text: str
    #: The present value, where the plan changes it.
    was: str = ""
    #: Whether the phase has less than this value of the formula.
    is_short: bool = False

    @classmethod
    def of(cls, text: str, was: str) -> Cell:
        return cls(text, "" if was == text else was)


@dataclass(frozen=True)
class PhaseTable:
    """Some phases side by side, for all the programs that run them."""

    title: str
    phases: tuple[PhaseSettings, ...]
    #: For each, whether the present timing has no such phase.
    are_new: tuple[bool, ...]
    rows: tuple[tuple[str, tuple[Cell, ...]], ...]


def seconds(value: float | None) -> str:
    return time_text(value) if value is not None and isfinite(value) else ""


def green_text(settings: ControllerSettings, phase: PhaseSettings) -> str:
    """As in "27", "5–50" or "5+"."""
    if settings.is_fixed(phase):
        return seconds(phase.max_green)
    return f"{seconds(phase.min_green)}{'+' if phase.max_green == inf else '–'}{seconds(phase.max_green)}"


def phase_tables(sheet: TimingSheet) -> list[PhaseTable]:
    alike: dict[object, list[SheetProgram]] = defaultdict(list)
    for program in (program for program in sheet.programs if program.phases):
        alike[tuple((phase.number, phase.state) for phase in program.phases)].append(program)
    tables, patterns = [], _patterns(sheet)
    for programs in alike.values():
        phases, rows = programs[0].phases, _rows(programs, patterns)
        are_new = tuple(programs[0].today(phase) is None for phase in phases)
        title = _numbers(programs).capitalize() if len(programs) < len(sheet.programs) else ""
        width = ceil(len(phases) / ceil(len(phases) / COLUMNS))
        for part in (slice(first, first + width) for first in range(0, len(phases), width)):
            own = tuple((name, row[part]) for name, row in rows)
            tables.append(PhaseTable(title, phases[part], are_new[part], own))
    return tables


def pattern_columns(sheet: TimingSheet) -> dict[str, list[Cell]]:
    """By heading, a cell for each of a cabinet's patterns, if it has several."""
    columns: dict[str, list[Cell]] = defaultdict(list)
    patterns = _patterns(sheet)
    numbers = sorted({phase.number for program in patterns for phase in program.phases})
    for program in patterns:
        columns["Pattern"].append(Cell(program.number))
        for heading, cell in _cycle_and_offsets(sheet, program).items():
            columns[heading].append(cell)
        splits = {phase.number: _cell("split", program, phase) for phase in program.phases}
        for number in numbers:
            columns[f"Φ{number}"].append(splits.get(number, Cell("")))
    return columns


def schedule_columns(sheet: TimingSheet) -> dict[str, list[Cell]]:
    """By heading, a cell for each entry. A transition shares the row of the program to which it leads."""
    columns: dict[str, list[Cell]] = defaultdict(list)
    entries = [entry for entry in sheet.schedule if entry.program.number]
    begins = [sheet.schedule[0].begin, *(entry.end for entry in entries)]
    has_pattern_table = len(_patterns(sheet)) == len(sheet.programs)
    for entry, begin in zip(entries, begins, strict=False):
        is_alone = len(entries) == 1 and not sheet.is_of_part_of_day
        columns["In force"].append(Cell("all day" if is_alone else _in_force(entry, begin or 0.0)))
        columns[word_for(sheet.programs).capitalize()].append(Cell(entry.program.number))
        cycles = {} if has_pattern_table else _cycle_and_offsets(sheet, entry.program)
        for heading, cell in cycles.items():
            columns[heading].append(cell)
        until = f"until {clock(entry.begin, exact=True)}" if entry.begin != begin else ""
        columns["Transition"].append(Cell(until))
    return {heading: cells for heading, cells in columns.items() if any(cell.text for cell in cells)}


def word_for(programs: Sequence[SheetProgram]) -> str:
    """A cabinet has patterns, and SUMO programs."""
    return "pattern" if all(program.settings.has_rings for program in programs) else "program"


def has_two_offsets(sheet: TimingSheet) -> bool:
    """Whether the number to key in is not the one in SUMO's file."""
    return any(p.settings.keeps_cycle and p.sumo_offset != p.settings.offset for p in sheet.programs)


def group_cells(program: SheetProgram, group: SignalGroup) -> tuple[str, str]:
    """The phases in which a group has green, permitted ones in brackets; and its own change interval."""
    if not program.phases:
        return "", ""
    going = [phase for phase in program.phases if group.light(phase.state) in GREEN]
    if not group.links:
        clearance = program.pedestrian_clearance(list(group.indices))
        return " ".join(str(phase.number) for phase in going), seconds(clearance)
    numbers = (str(p.number) if group.light(p.state) == "G" else f"({p.number})" for p in going)
    yellow = float(program.clearances.today.yellow[group.indices[0]])
    if program.settings.has_rings and isfinite(yellow):
        # The phases have the cabinet's tenths of a second, which SUMO's program may have rounded up.
        yellow = min((phase.yellow for phase in going), default=yellow)
    return " ".join(numbers), seconds(yellow)


def _patterns(sheet: TimingSheet) -> list[SheetProgram]:
    timed = [
        program for program in sheet.programs if program.settings.has_rings and program.settings.keeps_cycle
    ]
    return sorted(timed, key=lambda program: program.number.zfill(9)) if timed[1:] else []


def _in_force(entry: ScheduleEntry, begin: float) -> str:
    return f"from {clock(begin)}" if entry.end is None else span(begin, entry.end)


def _cycle_and_offsets(sheet: TimingSheet, program: SheetProgram) -> dict[str, Cell]:
    def texts(one: SheetProgram) -> tuple[str, ...]:
        if one.settings.keeps_cycle:
            return seconds(one.settings.cycle), seconds(one.settings.offset), seconds(one.sumo_offset)
        return "free" if one.phases else "off", "", ""

    headings = ["Cycle (s)", "Offset (s)", *(["SUMO's offset"] if has_two_offsets(sheet) else [])]
    values = zip(headings, texts(program), texts(program.present or program), strict=False)
    return {heading: Cell.of(text, was if text else "") for heading, text, was in values}


def _rows(
    programs: Sequence[SheetProgram], patterns: Sequence[SheetProgram]
) -> list[tuple[str, tuple[Cell, ...]]]:
    """Programs that agree share a row. What the table of patterns has is left out."""
    rows = []
    for column, name in _ROWS.items():
        sharing: dict[tuple[Cell, ...], list[SheetProgram]] = defaultdict(list)
        for program in (one for one in programs if column not in _OF_PATTERN or one not in patterns):
            sharing[tuple(_cell(column, program, phase) for phase in program.phases)].append(program)
        # With several programs the starts follow from the other rows, and are left to the CSV file.
        if len(sharing) == 1 or column != "start":
            rows += [
                (name if len(own) == len(programs) else f"{name}, {_numbers(own)}", cells)
                for cells, own in sharing.items()
                if any(cell.text for cell in cells)
            ]
    return rows


def _text(column: str, program: SheetProgram, phase: PhaseSettings) -> str:
    if column == "recall":
        return program.settings.recall(phase)
    if column == "yellow" and phase.yellows:
        return " + ".join(map(seconds, phase.yellows))
    value = program.times(phase)[column]
    return "none" if value == inf else seconds(value)


def _cell(column: str, program: SheetProgram, phase: PhaseSettings) -> Cell:
    text, present, today = _text(column, program, phase), program.present, program.today(phase)
    if column.startswith("formula_"):
        has = phase.yellow if column == "formula_yellow" else phase.red
        return Cell(text, is_short=bool(text) and has < float(text))
    if present is None or today is None or column == "start":
        return Cell(text)
    was = _text(column, present, today)
    if column in _GREENS and program.settings.is_fixed(phase) != present.settings.is_fixed(today):
        was = green_text(present.settings, today)
    elif column == "recall" and text != was:
        # Two whole words would not fit the column.
        return Cell(_SHORT_RECALLS.get(text, "none"), _SHORT_RECALLS.get(was, "none"))
    return Cell.of(text, was if text else "")


def _numbers(programs: Sequence[SheetProgram]) -> str:
    numbers = ", ".join(program.number for program in programs)
    return f"{word_for(programs)}{'s' if programs[1:] else ''} {numbers}"


@dataclass(frozen=True)
class Bar:
    light: str
    start: float
    seconds: float


@dataclass(frozen=True)
class RingBox:
    """`seconds` is the split, and any wait for the other ring at the barrier."""

    ring: int
    start: float
    seconds: float
    phase: PhaseSettings


@dataclass(frozen=True)
class RingDiagram:
    boxes: tuple[RingBox, ...]
    barriers: tuple[float, ...]
    rings: int


def light_bars(program: Program, link: int) -> list[Bar]:
    """For a program whose intervals never vary."""
    control, bars, time = in_turn(program), [], 0.0
    for light, own in groupby(
        control.usual_order, lambda k: _LIGHTS.get(program.phases[k].state[link], "red")
    ):
        bars.append(Bar(light, time, sum(map(control.shortest, own))))
        time += bars[-1].seconds
    return bars


def ring_diagram(program: SheetProgram) -> RingDiagram:
    """With every phase at its maximum."""
    boxes, barriers = [], [0.0]
    for rings in program.rings:
        end = barriers[-1] + max(sum(phase.split for phase in ring) for ring in rings)
        for row, ring in enumerate(rings):
            time = barriers[-1]
            for phase in ring:
                seconds = end - time if phase is ring[-1] else phase.split
                boxes.append(RingBox(row, time, seconds, phase))
                time += seconds
        barriers.append(end)
    return RingDiagram(tuple(boxes), tuple(barriers), len(program.rings[0]))
