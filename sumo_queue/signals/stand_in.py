"""The fixed-time sequence that stands for a controller whose phases do not simply follow one another."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.actuated import Actuated
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.program import Program
from sumo_queue.signals.retiming import in_running_order
from sumo_queue.signals.ring_stages import RingStages


@dataclass(frozen=True)
class StandIn(Program):
    """It is for the models, and never for the street: a dual ring's overlaps have no change interval."""

    #: The program that it stands for, and the step to which its times are rounded.
    source: Program = field(kw_only=True, compare=False, repr=False)
    step: float = field(kw_only=True, compare=False)

    @classmethod
    def of(cls, sequence: Program, source: Program, step: float) -> StandIn:
        return cls(source.signal, sequence.phases, sequence.offset, id=source.id, source=source, step=step)


def as_sequence(program: Program, step: float, begin: float = 0.0) -> Program:
    """The program itself, if it runs its phases as they are written."""
    control = controller(program)
    if isinstance(control, DualRing):
        sequence = RingStages(control, step).at_full_splits()
    elif program.in_written_order:
        return program
    elif isinstance(control, Actuated):
        sequence = replace(
            program, phases=tuple(replace(program.phases[k], next=()) for k in control.usual_order)
        )
    else:
        sequence = in_running_order(program, begin)
    return StandIn.of(sequence, program, step)
