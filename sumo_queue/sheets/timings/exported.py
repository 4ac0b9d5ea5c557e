"""A pattern of our own timing-sheets.csv, as the SUMO program that it was made from.

A row gives a phase's movements and times, but not each interval's lights. Those come from a program of the
same shape, if there is one: the sheet's own, or the network's. Else they follow from the movements.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from xml.etree import ElementTree

from sumo_queue.errors import InputError
from sumo_queue.scenario import Scenario
from sumo_queue.scenario.programs import switched_off
from sumo_queue.sheets.controllers import Note, keyed_settings
from sumo_queue.sheets.timings.dual_rings import timed_rings
from sumo_queue.sheets.timings.lights import Lights
from sumo_queue.sheets.timings.links import Links
from sumo_queue.sheets.timings.patterns import Pattern
from sumo_queue.sheets.timings.sequences import timed_sequence
from sumo_queue.sheets.timings.times import reference_of
from sumo_queue.signals.cabinet import offset_reference, with_offset_reference
from sumo_queue.signals.coordination import coordination, reference_delay
from sumo_queue.signals.phase_times import phase_times
from sumo_queue.signals.program import Program
from sumo_queue.signals.schedule import PERIOD_KEY, unlabelled
from sumo_queue.signals.sumo_xml import read_program

_KINDS = {
    "fixed time": "static",
    "actuated": "actuated",
    "delay-based": "delay_based",
    "nema dual ring": "NEMA",
}


def program_of(pattern: Pattern, links: Links, scenario: Scenario) -> tuple[Program | None, list[Note]]:
    """None where the rows are a cabinet's phases, to be built anew like a typed sheet's."""
    control, notes = pattern["control"].lower(), list[Note]()
    if control == "switched off":
        return switched_off(links.signal, scenario.roads.dark_states[links.signal]), notes
    if control not in _KINDS:
        raise pattern.row_with("control").error(
            f"the control '{control}' is not one of: {', '.join(_KINDS)}."
        )
    present = [program for (signal, _), program in scenario.loaded.items() if signal == links.signal][::-1]
    own = list(_own_program(pattern, links, present, notes))
    known = [unlabelled(program) for program in (*own, *present) if program.kind != "off"]
    lights = Lights(links, known, known[0] if own and known else None)
    if _KINDS[control] != "NEMA" and pattern["ring"]:
        if not (own and _is_unchanged(pattern, own[0], lights)):
            return None, []
        return replace(own[0], id=""), notes
    if _KINDS[control] == "NEMA":
        program = timed_rings(pattern, lights, notes)
    else:
        program = timed_sequence(pattern, _KINDS[control], lights, notes)
    if pattern["period"]:
        program = program.with_parameters({PERIOD_KEY: pattern["period"]})
    return _with_offset(replace(program, id=""), pattern), notes


def turning_on_red(pattern: Pattern) -> frozenset[int]:
    """The rows of a cabinet's phases do not name these links, but the sheet's own program shows them."""
    states = re.findall(r' state="(\w+)"', pattern["sumo_program"])
    return frozenset(link for state in states for link, letter in enumerate(state) if letter == "s")


def _is_unchanged(pattern: Pattern, program: Program, lights: Lights) -> bool:
    """Whether the rows still give the settings of the controller that the program was converted from."""
    keyed = keyed_settings(program)
    if keyed is None or _KINDS[pattern["control"].lower()] != program.kind:
        return False
    phases = {phase.number: phase for phase in keyed.phases}
    if sorted(row.whole("phase") or 0 for row in pattern.rows) != sorted(phases):
        return False
    timed = coordination(program, phase_times(program, lights.links.wiring.junction))
    whole = {"cycle": timed and timed.cycle, "offset": timed and timed.cabinet_offset}
    for row in pattern.rows:
        phase = phases[row.whole("phase") or 0]
        names = ("split", "min_green", "max_green", "yellow", "red", "gap", "walk", "dont_walk")
        own = {name: getattr(phase, name) for name in names} | {"green": phase.max_green}
        if any(row[name] and row.seconds(name) != value for name, value in (own | whole).items()):
            return False
        state = "".join(
            "G" if k in phase.protected else "g" if k in phase.permitted else "r"
            for k in range(lights.links.wiring.size)
        )
        if not lights.shows(row, state) or row["recall"] not in ("", "coordinated", phase.recall):
            return False
    listed = sorted(
        pattern.rows, key=lambda row: [row.whole(name) or 0 for name in ("barrier", "ring", "position")]
    )
    return [row.whole("phase") for row in listed] == [
        p.number for side in keyed.sides for ring in side for p in ring
    ]


def _own_program(
    pattern: Pattern, links: Links, present: Sequence[Program], notes: list[Note]
) -> Iterator[Program]:
    """The program in the sheet, without the detectors that the network lacks."""
    text, row = pattern["sumo_program"], pattern.row_with("sumo_program")
    if not text:
        return
    try:
        program = read_program(ElementTree.fromstring(text.replace("<!", "")))
    except (ElementTree.ParseError, InputError):
        raise row.error(
            "the sumo_program is damaged. Empty that cell, and the rows alone will be read."
        ) from None
    if not program.phases or any(len(phase.state) < links.wiring.size for phase in program.phases):
        return
    there = {pair for one in present for pair in (*one.parameters, *one.conditions)}
    lanes = links.wiring.lanes
    lost = [
        pair for pair in program.parameters if pair not in there and (pair[0] in lanes or pair[0] == "file")
    ]
    if re.search(r"\b[zaw]:", text) and not there.issuperset(program.conditions):
        raise row.error("this program's own logic reads detectors. Give the files that hold them with -a.")
    if lost:
        notes.append(Note("detail", "A sheet does not hold the program's detectors, so SUMO places its own."))
    kept = tuple(pair for pair in program.parameters if pair not in lost)
    yield replace(program, signal=links.signal, parameters=kept)


def _with_offset(program: Program, pattern: Pattern) -> Program:
    """`program.offset` is SUMO's for an offset of 0 in the sheet."""
    offset, cycle = pattern.row_with("offset").seconds("offset"), pattern.cycle
    if offset is None or not cycle:
        return program
    # Sheets without the column sumo_offset give SUMO's own offset.
    is_cabinets = bool(pattern["sumo_offset"])
    if (
        is_cabinets
        and offset_reference(program) is None
        and re.search(r", of phases? [\d and]+$", pattern["reference"])
    ):
        stated = reference_of(pattern, ())
        if stated and reference_delay(program) is None and program.kind == "NEMA":
            program = with_offset_reference(program, stated)
        elif reference_delay(program) is None:
            offset = pattern.row_with("sumo_offset").seconds("sumo_offset") or 0.0
    delay = (reference_delay(program) or 0.0) if is_cabinets else 0.0
    offset = round((program.offset + offset - delay) % cycle, 3)
    # An actuated program's time in the cycle is wrong until its offset has passed.
    is_early = program.kind == "actuated" and offset and _was_early(pattern)
    return replace(program, offset=offset - cycle if is_early else offset)


def _was_early(pattern: Pattern) -> bool:
    return 'offset="-' in pattern["sumo_program"]
