"""Signal programs, and plans made of them."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from xml.etree import ElementTree

from sumo_queue.writing import StrPath, write_atomic

PLAN_FORMAT = 1
#: The parameter of a <tlLogic> that carries the format.
FORMAT_KEY = "sumo-queue.format"


def milliseconds(seconds: float) -> int:
    """SUMO counts time in whole milliseconds."""
    return round(float(seconds) * 1000)


def time_text(seconds: float) -> str:
    return f"{milliseconds(seconds) / 1000:.3f}".rstrip("0").rstrip(".")


@dataclass(frozen=True)
class Phase:
    """One signal state, held for `duration` seconds. `state` has a letter for each link index."""

    duration: float
    state: str
    min_duration: float | None = None
    max_duration: float | None = None
    name: str = ""
    #: The phases that may follow, if not simply the next one.
    next: tuple[int, ...] = ()


@dataclass(frozen=True)
class Program:
    """One signal's phases. Phase 0 starts at the absolute times `offset + n * cycle`."""

    signal: str
    phases: tuple[Phase, ...]
    offset: float = 0.0
    kind: str = "static"
    #: SUMO's programID, for a program that was read from a file.
    id: str = field(default="", compare=False)

    @property
    def cycle(self) -> float:
        return sum(phase.duration for phase in self.phases)


@dataclass(frozen=True)
class Plan:
    """Programs that replace a scenario's own. Signals that it does not name keep theirs."""

    programs: tuple[Program, ...] = ()
    #: Only in a plan read from a file: the signal and XML of each program that is not fixed-time.
    #: TraCI cannot push these, so SUMO loads them. `programs` has their nominal durations.
    controllers: tuple[tuple[str, str], ...] = ()

    def write(self, path: StrPath) -> None:
        """Save the plan as an additional file, to load after the scenario's own."""
        root = ElementTree.Element("additional")
        for program in self.fixed_time:
            logic = ElementTree.SubElement(
                root, "tlLogic", id=program.signal, type="static", offset=time_text(program.offset)
            )
            for phase in program.phases:
                ElementTree.SubElement(logic, "phase", _phase_attributes(phase))
            ElementTree.SubElement(logic, "param", key=FORMAT_KEY, value=str(PLAN_FORMAT))
        # SUMO refuses a programID twice. This one differs from another plan's, and from the ids of the
        # programs that it replaces, even if it has the same timing.
        replaced = " ".join(program.id for program in self.programs).encode()
        digest = hashlib.sha256(replaced + ElementTree.tostring(root)).hexdigest()
        for logic in root:
            logic.set("programID", f"sumo-queue-{digest[:8]}")
        root.extend(ElementTree.fromstring(xml) for _, xml in self.controllers)
        ElementTree.indent(root, "    ")
        write_atomic(
            path, f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'
        )

    @property
    def fixed_time(self) -> tuple[Program, ...]:
        """The programs that are not among the `controllers`."""
        loaded = dict(self.controllers)
        return tuple(program for program in self.programs if program.signal not in loaded)


def _phase_attributes(phase: Phase) -> dict[str, str]:
    attributes = {"duration": time_text(phase.duration), "state": phase.state}
    if phase.min_duration is not None:
        attributes["minDur"] = time_text(phase.min_duration)
    if phase.max_duration is not None:
        attributes["maxDur"] = time_text(phase.max_duration)
    if phase.name:
        attributes["name"] = phase.name
    if phase.next:
        attributes["next"] = " ".join(map(str, phase.next))
    return attributes
