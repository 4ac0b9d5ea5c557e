"""Bars over one cycle: each signal group's lights, and the rings of a dual-ring controller."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby

from sumo_queue.report.sheet_program import SheetPhase, SheetProgram
from sumo_queue.signals.kinds.actuated import Actuated
from sumo_queue.signals.program import Program

_LIGHTS = {"G": "protected", "g": "permitted", "y": "yellow", "Y": "yellow", "o": "dark", "O": "dark"}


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
    phase: SheetPhase


@dataclass(frozen=True)
class RingDiagram:
    boxes: tuple[RingBox, ...]
    barriers: tuple[float, ...]
    rings: int


def light_bars(program: Program, link: int) -> list[Bar]:
    """For a program whose intervals never vary."""
    control, bars, time = Actuated(program), [], 0.0
    for light, own in groupby(
        control.usual_order, lambda k: _LIGHTS.get(program.phases[k].state[link], "red")
    ):
        seconds = sum(
            program.phases[k].duration if program.kind == "static" else control.shortest(k) for k in own
        )
        bars.append(Bar(light, time, seconds))
        time += seconds
    return bars


def ring_diagram(program: SheetProgram) -> RingDiagram:
    """With every phase at its maximum."""
    boxes, barriers = [], [0.0]
    for rings in program.sides:
        end = barriers[-1] + max(sum(phase.split or 0.0 for phase in ring) for ring in rings)
        for row, ring in enumerate(rings):
            time = barriers[-1]
            for phase in ring:
                seconds = end - time if phase is ring[-1] else phase.split or 0.0
                boxes.append(RingBox(row, time, seconds, phase))
                time += seconds
        barriers.append(end)
    return RingDiagram(tuple(boxes), tuple(barriers), len(program.sides[0]))
