"""A plan file, ours or anyone's, checked against the scenario that it is for."""

from __future__ import annotations

import difflib
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from sumo_queue.errors import InputError
from sumo_queue.scenario.loading import Scenario
from sumo_queue.scenario.plan import Phase, Plan, Program
from sumo_queue.scenario.programs import ProgramBuilder
from sumo_queue.scenario.xml import Element, Reader
from sumo_queue.writing import StrPath


def unknown_signal(signal: str, known: Collection[str]) -> str:
    """A sentence that says so, with the nearest ids."""
    lower = {name.lower(): name for name in known}
    near = [lower[name] for name in difflib.get_close_matches(signal.lower(), lower, 3, 0.5)]
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else " `inspect` lists the signals."
    return f"the scenario has no signal '{signal}'.{hint}"


def read_plan(path: StrPath, scenario: Scenario) -> Plan:
    """The programs that loading `path` after the scenario's own files would change."""
    path = Path(path).absolute()
    present = {program.signal: program for program in scenario.programs}
    builder = ProgramBuilder(scenario.begin, inherited=present)
    logics: list[ElementTree.Element] = []
    opened: list[ElementTree.Element | None] = []
    for element in Reader().read(path):
        if element.depth == 0:
            root = element.tag
        if element.tag == "WAUT":
            raise element.error("a plan cannot switch programs with a WAUT. Load it with the scenario.")
        if element.tag == "tlLogic":
            signal = element["id"]
            if signal not in present:
                raise element.error(unknown_signal(signal, present))
            if present[signal].kind.startswith("rail_"):
                raise element.error(f"signal '{signal}' takes no plan: {scenario.left_alone[signal]}.")
        builder.add(element)
        del opened[element.depth :]
        opened.append(_keep(element, opened[-1] if opened else None, logics))
    builder.end_of_file()
    if not logics and (root not in ("additional", "add") or len(opened) > 1):
        raise InputError(f"{path} is not a plan: it holds no <tlLogic>.")

    programs = []
    for program in builder.programs():
        signal = program.signal
        if program.kind == "off":
            program = replace(program, phases=(Phase(present[signal].cycle, "O" * _size(present[signal])),))
        size, needed = _size(program), _size(present[signal])
        if size != needed:
            where = builder.source[signal, program.id]
            raise where.error(f"the states of signal '{signal}' have {size} letters, and need {needed}.")
        programs.append(program)
    loaded = {program.signal for program in programs if program.kind != "static"}
    controllers = [
        (x.attrib["id"], ElementTree.tostring(x, "unicode")) for x in logics if x.get("id") in loaded
    ]
    return Plan(tuple(programs), tuple(controllers))


def _size(program: Program) -> int:
    return len(program.phases[0].state)


def _keep(
    element: Element, parent: ElementTree.Element | None, logics: list[ElementTree.Element]
) -> ElementTree.Element | None:
    """Add a <tlLogic> to `logics`, or an element to the one that it is in, but for an output file."""
    if element.tag == "tlLogic":
        logics.append(ElementTree.Element(element.tag, element.attributes))
        return logics[-1]
    if parent is None or element.attributes.get("key") == "file":
        return None
    return ElementTree.SubElement(parent, element.tag, element.attributes)
