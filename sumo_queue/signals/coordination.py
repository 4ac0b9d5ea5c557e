"""A program's cycle and offset, and the point of the cycle that the offset times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sumo_queue.signals.controllers import controller
from sumo_queue.signals.controllers.dual_ring import DualRing
from sumo_queue.signals.phase_times import PhaseTimes
from sumo_queue.signals.program import Program
from sumo_queue.signals.sumo_time import milliseconds, time_text


@dataclass(frozen=True)
class Coordination:
    """The reference point comes at the times `offset + n * cycle`."""

    cycle: float
    offset: float
    reference: str


def coordination(program: Program, phases: Sequence[PhaseTimes]) -> Coordination | None:
    """None for a controller that runs free, or that is switched off."""
    if not phases or not (cycle := controller(program).cycle):
        return None
    offset = milliseconds(program.offset) % milliseconds(cycle) / 1000
    return Coordination(cycle, offset, _reference(program, phases, cycle))


def _reference(program: Program, phases: Sequence[PhaseTimes], cycle: float) -> str:
    if program.kind == "NEMA":
        numbers = " and ".join(map(str, dict.fromkeys(DualRing(program).coordinated_phases)))
        if "170" in program.parameter("controllerType"):
            return f"the end of the first coordinated split, of phases {numbers} (Type 170)"
        return f"the start of the first coordinated green, of phases {numbers} (TS2)"
    if (start := phases[0].start) is None:
        ending = [phase.number for phase in phases if phase.force_off in (0.0, cycle)]
        return f"the force-off of phase {ending[0]}" if ending else "the zero from which the force-offs count"
    if not start:
        return "the start of phase 1's green"
    if 0 in phases[0].intervals and cycle - start < phases[0].maximum:
        return f"{time_text(cycle - start)} s after the start of phase 1's green"
    return f"{time_text(start)} s before the start of phase 1's green"
