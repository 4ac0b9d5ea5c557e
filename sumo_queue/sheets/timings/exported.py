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
from sumo_queue.scenario.signals import switched_off
from sumo_queue.sheets.controllers import Note
from sumo_queue.sheets.timings.dual_rings import timed_rings
from sumo_queue.sheets.timings.lights import Lights
from sumo_queue.sheets.timings.links import Links
from sumo_queue.sheets.timings.patterns import Pattern
from sumo_queue.sheets.timings.sequences import timed_sequence
from sumo_queue.sheets.timings.times import reference_of
from sumo_queue.signals.cabinet import offset_reference, with_offset_reference
from sumo_queue.signals.coordination import reference_delay
from sumo_queue.signals.program import Program
from sumo_queue.signals.schedule import unlabelled
from sumo_queue.signals.sumo_xml import read_program
from sumo_queue.signals.transition import PERIOD_KEY

_KINDS = {
    "fixed time": "static",
    "actuated": "actuated",
    "delay-based": "delay_based",
    "nema dual ring": "NEMA",
}


def is_of_program(pattern: Pattern) -> bool:
    """Whether its rows are a SUMO program's phases. A sequence that shows rings lists a cabinet's."""
    return pattern.is_exported and ("nema" in pattern["control"].lower() or not pattern["ring"])


def program_of(pattern: Pattern, links: Links, scenario: Scenario) -> tuple[Program, list[Note]]:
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
    if _KINDS[control] == "NEMA":
        program = timed_rings(pattern, lights, notes)
    else:
        program = timed_sequence(pattern, _KINDS[control], lights, notes)
    if pattern["period"]:
        program = program.with_parameters({PERIOD_KEY: pattern["period"]})
    return _with_offset(replace(program, id=""), pattern), notes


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
