"""The tables of one timing sheet, as cells that are ready to read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, isfinite

from sumo_queue.report.signal_groups import SignalGroup
from sumo_queue.report.tables import Table
from sumo_queue.report.text import clock
from sumo_queue.report.timing_sheet import SheetProgram, TimingSheet
from sumo_queue.signals.phase_times import PhaseTimes
from sumo_queue.signals.program import GREEN
from sumo_queue.signals.sumo_time import time_text

#: The most phases side by side.
COLUMNS = 8


def seconds(value: float | None) -> str:
    return time_text(value) if value is not None and isfinite(value) else ""


#: A row is left out if it is empty for every phase.
_ROWS: dict[str, Callable[[SheetProgram, PhaseTimes], str]] = {
    "Green starts at": lambda _, phase: seconds(phase.start),
    "Green": lambda _, phase: seconds(phase.green),
    "Minimum green": lambda _, phase: seconds(phase.minimum) * (phase.green is None),
    "Maximum green": lambda _, phase: (seconds(phase.maximum) or "none") * (phase.green is None),
    "Gap": lambda program, phase: seconds(program.gap(phase)),
    "Yellow": lambda _, phase: " + ".join(map(seconds, phase.yellows)) or "0",
    "Red clearance": lambda _, phase: seconds(phase.red),
    "Split": lambda program, phase: seconds(program.split(phase)),
    "Force-off": lambda _, phase: seconds(phase.force_off),
    "Recall": lambda _, phase: phase.recall,
    "Walk": lambda program, phase: seconds(program.walk(phase)),
    "Pedestrian clearance": lambda program, phase: seconds(
        program.pedestrian_clearance([link for link, _ in phase.walks])
    ),
}
#: With several programs these follow from the other rows, and are left to the CSV.
_DERIVED = ("Green starts at", "Split")


@dataclass(frozen=True)
class PhaseTable:
    """Some phases side by side, for all the programs that run them."""

    title: str
    phases: tuple[PhaseTimes, ...]
    rows: tuple[tuple[str, tuple[str, ...]], ...]


def phase_tables(sheet: TimingSheet) -> list[PhaseTable]:
    alike: dict[object, list[SheetProgram]] = defaultdict(list)
    for program in (program for program in sheet.programs if program.phases):
        alike[tuple((phase.number, phase.state) for phase in program.phases)].append(program)
    tables = []
    for programs in alike.values():
        phases, rows = programs[0].phases, _rows(programs)
        title = _numbers(programs).capitalize() if len(programs) < len(sheet.programs) else ""
        width = ceil(len(phases) / ceil(len(phases) / COLUMNS))
        for part in (slice(first, first + width) for first in range(0, len(phases), width)):
            tables.append(PhaseTable(title, phases[part], tuple((name, row[part]) for name, row in rows)))
    return tables


def schedule_table(sheet: TimingSheet) -> Table:
    """A transition shares the row of the program to which it leads."""
    rows, since = [], None
    for entry in sheet.schedule:
        if not entry.program.number:
            since = entry.begin if since is None else since
            continue
        found = entry.program.coordination
        timing = (
            [seconds(found.cycle), seconds(found.offset)]
            if found
            else ["free" if entry.program.phases else "off", ""]
        )
        start = clock(entry.begin if since is None else since) if len(sheet.schedule) > 1 else "all day"
        transition = "" if since is None else f"until {clock(entry.begin, exact=True)}"
        rows.append([start, entry.period, str(entry.program.number), *timing, transition])
        since = None
    header = ["From", "Period", "Program", "Cycle (s)", "Offset (s)", "Transition"]
    used = [k for k in range(len(header)) if any(row[k] for row in rows)]
    return Table([header[k] for k in used], [[row[k] for k in used] for row in rows])


def group_cells(program: SheetProgram, group: SignalGroup) -> tuple[str, str]:
    """The phases in which a group has green, permitted ones in brackets; and its own change interval."""
    lights = [(phase.number, group.light(phase.state)) for phase in program.phases]
    phases = " ".join(
        f"({number})" if light != "G" and group.links else str(number)
        for number, light in lights
        if light in GREEN + "s" * bool(group.links)
    )
    if not program.phases:
        return "", ""
    if group.links:
        return phases, seconds(program.clearances.today.yellow[group.indices[0]])
    return phases, seconds(program.pedestrian_clearance(list(group.indices)))


def _rows(programs: Sequence[SheetProgram]) -> list[tuple[str, tuple[str, ...]]]:
    """Programs that agree share a row."""
    rows = []
    for name, cell in _ROWS.items():
        sharing: dict[tuple[str, ...], list[SheetProgram]] = defaultdict(list)
        for program in programs:
            sharing[tuple(cell(program, phase) for phase in program.phases)].append(program)
        if len(sharing) == 1 or name not in _DERIVED:
            rows += [
                (f"{name}, {_numbers(own)}" if len(sharing) > 1 else name, cells)
                for cells, own in sharing.items()
                if any(cells)
            ]
    return rows


def _numbers(programs: Sequence[SheetProgram]) -> str:
    return f"program{'s' * (len(programs) > 1)} {', '.join(str(program.number) for program in programs)}"
