"""A plan, written into the UTDF file from which its scenario was converted.

A converted program finds its way back by a mark:

    <param key="sumo-queue.utdf" value="controller=12 timing=5f0c1a9e"/>

`timing` is a hash of the program as it was converted, so a signal that no plan has changed keeps its rows.
"""

from __future__ import annotations

import csv
import hashlib
import io
import re
from codecs import BOM_UTF16_BE
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from sumo_queue.scenario import Plan, Scenario
from sumo_queue.scenario.files import read_bytes
from sumo_queue.sheets.table import Sheet, read_sheets
from sumo_queue.sheets.utdf.model import Model, read_model
from sumo_queue.sheets.utdf.timing import CONTROLS, RECALLS, read_controllers
from sumo_queue.signals.cabinet import NoSettings
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.program import Program
from sumo_queue.signals.settings import ControllerSettings
from sumo_queue.signals.sumo_time import milliseconds, time_text

#: The copy of the model, which lies beside the converted scenario's signals.
MODEL_COPY = "scenario.utdf.csv"
_KEY = "sumo-queue.utdf"
_MARK = re.compile(r"controller=(?P<controller>\w+) timing=(?P<timing>\w+)")

Cell = tuple[int, int]


def marked(program: Program, node: str) -> Program:
    return program.with_parameters({_KEY: f"controller={node} timing={_timing_hash(program)}"})


def exported(scenario: Scenario, plan: Plan) -> tuple[bytes | None, list[str]]:
    """The file, or None unless the scenario came from UTDF, and what it does not hold of the plan."""
    sources = [
        (program, found)
        for program in scenario.programs
        if (found := _MARK.fullmatch(program.parameter(_KEY)))
    ]
    if not sources:
        return None, []
    copies = (path.with_name(MODEL_COPY) for path in scenario.inputs.paths)
    if (copy := next(filter(Path.is_file, copies), None)) is None:
        return None, [f"There is no UTDF file of the plan, as {MODEL_COPY} is not beside the scenario."]
    if plan.timetables:
        return None, [
            "There is no UTDF file of the plan: such a file holds one timing, and this has several."
        ]
    model = read_model(read_sheets(copy)[0])
    controllers = {one.id: one.settings for one in read_controllers(model)}
    planned = {program.signal: program for program in plan.programs}
    cells, notes, done = dict[Cell, float](), [], set()
    for present, source in sources:
        program, settings = planned.get(present.signal, present), controllers.get(source["controller"])
        if _timing_hash(program) == source["timing"]:
            continue
        try:
            if settings is None or source["controller"] in done:
                raise NoSettings("the file has no timing that is this signal's alone")
            cells |= _timing_cells(
                model, settings, _retimed(settings, controller(program).cabinet_settings())
            )
            done.add(source["controller"])
        except NoSettings as reason:
            notes.append(f"The UTDF file keeps the old timing of signal '{present.signal}', as {reason}.")
    notes += [
        f"The UTDF file has no timing for signal '{signal}'."
        for signal in sorted(planned.keys() - {present.signal for present, _ in sources})
    ]
    return _edited(b"".join(read_bytes(copy)), model.sheet, cells), notes


def as_text(sheet: Sheet) -> bytes:
    """The file itself or, from a workbook, its cells as CSV, which is what Synchro reads."""
    if not sheet.tab:
        return b"".join(read_bytes(sheet.path))
    text = io.StringIO()
    csv.writer(text).writerows(sheet.rows)
    return text.getvalue().encode()


def _timing_hash(program: Program) -> str:
    times = [program.offset]
    for p in program.phases:
        times += [time or 0.0 for time in (p.duration, p.max_duration, p.latest_end, p.passage)]
    settings = sorted(pair for pair in program.parameters if pair[0].startswith(("ring", "max-gap")))
    text = repr((program.kind, [*map(time_text, times)], [p.state for p in program.phases], settings))
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _retimed(old: ControllerSettings, timed: ControllerSettings) -> ControllerSettings:
    """The file's controller with the program's timing."""
    if not {phase.number for phase in timed.phases} <= {phase.number for phase in old.phases}:
        raise NoSettings("its phases are not those of the file")
    new = replace(old, control=timed.control).with_phases(
        replace(phase, start=None) for phase in timed.phases
    )
    if old.control == "pretimed" != new.control:
        # SUMO's actuated sequence serves every phase, and a pretimed file has them all on maximum recall.
        new = new.with_phases(replace(phase, recall="minimum") for phase in new.phases)
    if new.control != "actuated":
        # An earlier release did not state the phases that SUMO left out. They take their time back.
        main = timed.main[0].number
        new = new.with_main_longer(timed.cycle - new.cycle).ending(main, timed.splits()[main].end)
    for phase, before in zip(new.meeting_at_barriers().phases, old.phases, strict=True):
        if phase.max_green < min(phase.min_green, before.max_green) - 0.05:
            raise NoSettings(f"phase {phase.number} would have less than its minimum green")
    return new


def _timing_cells(model: Model, old: ControllerSettings, new: ControllerSettings) -> dict[Cell, float]:
    """The cells whose values change. One that the file leaves empty stays empty."""
    plan, table = (model.tables[section][old.signal] for section in ("timeplans", "phases"))
    cycle, old_cycle = milliseconds(new.cycle), plan.number("Cycle Length") or old.cycle
    if new.control == "actuated":
        # A controller that runs free has no clock, and Synchro draws its first phase from the same time.
        start, first = table.number("Start", f"D{old.sides[0][0][0].number}"), new.sides[0][0][0]
        filled = new.meeting_at_barriers().phase(first.number)
        new = new.ending(first.number, milliseconds((start or 0.0) + filled.split))
    code = plan.whole("Control Type") if new.control == old.control else CONTROLS.index(new.control)
    values = [
        (plan, "Control Type", "data", float(code or 0)),
        (plan, "Cycle Length", "data", new.cycle),
        (plan, "Offset", "data", new.offset),
    ]
    # Vistro ends the last phase at the cycle's length, where Synchro writes 0.
    ends_at_cycle = any(table.number("End", f"D{phase.number}") == old_cycle for phase in old.phases)
    for number, split in new.splits().items():
        phase, before, column = new.phase(number), old.phase(number), f"D{number}"
        walk_ends = (table.number("Yield", column) or 0.0) - (table.number("Yield170", column) or 0.0)
        times = {
            "Start": split.start,
            "Yield": split.yellow,
            "Yield170": split.yellow
            - milliseconds(walk_ends % old_cycle if table.text("Yield", column) else 0),
        }
        times |= {f"Local{row}": time - milliseconds(new.offset) for row, time in times.items()}
        rows = {row: time % cycle / 1000 for row, time in times.items()}
        rows["End"] = split.end % cycle / 1000 or (new.cycle if ends_at_cycle else 0.0)
        rows["BRP"] = 100 * phase.barrier + 10 * phase.ring + phase.position
        rows["MaxGreen"] = phase.max_green
        if new.control == "pretimed":
            rows["ActGreen"] = phase.max_green
        if phase.gap is not None and phase.gap != before.gap:
            least = table.number("MinGap", column) or 0.0
            rows |= {
                "VehExt": phase.gap,
                "MinGap": phase.gap if least == before.gap else min(least, phase.gap),
            }
        if phase.recall != before.recall:
            rows["Recall"] = RECALLS.index(phase.recall)
        values += [(table, row, column, value) for row, value in rows.items()]
    return {
        place: value
        for part, row, column, value in values
        if (place := part.place(row, column)) and part.number(row, column, low=-1e6) not in (None, value)
    }


def _edited(data: bytes, sheet: Sheet, cells: Mapping[Cell, float]) -> bytes:
    """Every other byte stays: the encoding, the separator, the quotes and the ends of lines."""
    if not cells:
        return data
    # Python's codec with a mark would write its own order of bytes.
    marked_as = {"utf_16": "utf_16_be" if data.startswith(BOM_UTF16_BE) else "utf_16_le"}
    encoding, separator = marked_as.get(sheet.encoding, sheet.encoding), sheet.separator
    text = data.decode(encoding)
    comma = any("," in cell for row in {row for row, _ in cells} for cell in sheet.rows[row])
    records = list(_records(text, separator))
    for (row, column), value in cells.items():
        old, new = sheet.cell(row, column), time_text(value)
        if re.search(r"[.,]0$", old) and "." not in new:
            new += ".0"
        if comma or (separator == ";" and not any("." in cell for cell in sheet.rows[row])):
            new = new.replace(".", ",")
        raw = re.findall(rf'(?:"[^"]*"|[^"{separator}])*(?:[{separator}]|$)', records[row])
        if separator in new and '"' not in raw[column]:
            new = f'"{new}"'
        raw[column] = raw[column].replace(old, new, 1)
        records[row] = "".join(raw)
    return "".join(records).encode(encoding)


def _records(text: str, separator: str) -> Iterator[str]:
    """Each row as it is written. A quoted cell may run over several lines."""
    lines = io.StringIO(text, newline="").readlines()
    reader, done = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    for _ in reader:
        yield "".join(lines[done : reader.line_num])
        done = reader.line_num
