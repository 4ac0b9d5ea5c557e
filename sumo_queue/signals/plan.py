"""A plan: the programs, timetables and detectors of one additional file."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from xml.etree import ElementTree

from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.program import Pairs, Program
from sumo_queue.signals.sumo_xml import program_element, timetable_elements
from sumo_queue.writing import StrPath, write_atomic


@dataclass(frozen=True)
class Detector:
    """A loop or an area that a plan's controllers listen to. `kind` is SUMO's tag."""

    kind: str
    attributes: Pairs


@dataclass(frozen=True, init=False)
class Plan:
    """Programs that replace a scenario's own. Signals that it does not name keep theirs."""

    #: Each signal's program as the scenario begins.
    programs: tuple[Program, ...]
    #: For the signals that change their program through the day.
    timetables: tuple[Timetable, ...]
    detectors: tuple[Detector, ...]
    #: For a baseline, why it has no program for a signal, by that signal.
    left_alone: Mapping[str, str] = field(compare=False, repr=False)

    def __init__(
        self,
        programs: Iterable[Program] = (),
        *,
        timetables: Iterable[Timetable] = (),
        detectors: Iterable[Detector] = (),
        left_alone: Mapping[str, str] | None = None,
    ) -> None:
        object.__setattr__(self, "programs", tuple(programs))
        object.__setattr__(self, "timetables", tuple(timetables))
        object.__setattr__(self, "detectors", tuple(detectors))
        object.__setattr__(self, "left_alone", dict(left_alone or {}))

    @property
    def days(self) -> dict[str, Timetable]:
        """Each signal's day, with or without switches."""
        steady = {program.signal: Timetable(program, ()) for program in self.programs}
        return steady | {timetable.signal: timetable for timetable in self.timetables}

    def write(self, path: StrPath) -> None:
        """Save the plan as an additional file, to load after the scenario's own."""
        root = ElementTree.Element("additional")
        root.extend(self.elements())
        ElementTree.indent(root, "    ")
        text = ElementTree.tostring(root, "unicode")
        write_atomic(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n')

    def elements(self) -> list[ElementTree.Element]:
        """What the plan's file holds.

        SUMO refuses a programID twice. Ours differs from another plan's, and from the ids of the programs
        that it replaces, even if it has the same timing.
        """
        replaced = " ".join(program.id for program in self.programs)
        digest = hashlib.sha256((replaced + self.fingerprint()).encode()).hexdigest()
        return self._elements(f"sumo-queue-{digest[:8]}")

    def fingerprint(self) -> str:
        """A hash of all that SUMO would read, but for the programs' ids."""
        return hashlib.sha256(b"".join(map(ElementTree.tostring, self._elements("plan")))).hexdigest()

    def _elements(self, name: str) -> list[ElementTree.Element]:
        elements = [ElementTree.Element(d.kind, dict(d.attributes)) for d in self.detectors]
        switched = {timetable.signal for timetable in self.timetables}
        elements += [program_element(p, name) for p in self.programs if p.signal not in switched]
        for timetable in self.timetables:
            elements += timetable_elements(timetable, name)
        return elements
