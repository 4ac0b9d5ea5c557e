"""A plan file, ours or anyone's, checked against the scenario that it is for."""

from __future__ import annotations

import difflib
from collections.abc import Collection
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.scenario.files import StrPath
from sumo_queue.scenario.loading import Scenario
from sumo_queue.scenario.plan import Plan
from sumo_queue.scenario.programs import ProgramBuilder
from sumo_queue.scenario.xml import Reader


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
    builder = ProgramBuilder(scenario.begin)
    named: dict[str, None] = {}
    for element in Reader().read(path):
        if element.depth == 0 and element.tag not in ("additional", "add", "tlLogics", "tlLogic", "net"):
            root = element.tag
        elif element.depth == 0:
            root = ""
        if element.tag == "WAUT":
            raise element.error("a plan cannot switch programs with a WAUT. Load it with the scenario.")
        builder.add(element)
        if element.tag == "tlLogic":
            signal = element["id"]
            if signal not in present:
                raise element.error(unknown_signal(signal, present))
            builder.inherit(present[signal])
            named[signal] = None
    builder.end_of_file()
    if root and not named:
        raise InputError(f"{path} is not a plan: it holds <{root}>, and no <tlLogic>.")

    programs = []
    for signal in named:
        key = signal, builder.active[signal]
        program, where = builder.loaded[key], builder.source[key]
        if program.kind != "static":
            raise where.error(
                f"the program of signal '{signal}' is {program.kind}, and a plan is fixed-time. To run it, "
                "add the file to the scenario with -a."
            )
        size, needed = len(program.phases[0].state), len(present[signal].phases[0].state)
        if size != needed:
            raise where.error(f"the states of signal '{signal}' have {size} letters, and need {needed}.")
        programs.append(program)
    return Plan(tuple(programs))
