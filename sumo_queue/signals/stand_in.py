"""A controller of any kind as a fixed-time sequence: one for the models, and one for the street."""

from __future__ import annotations

from dataclasses import dataclass, field

from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.program import Program
from sumo_queue.signals.retiming import as_fixed_time, in_running_order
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
    else:
        sequence = in_running_order(program, begin)
    return StandIn.of(sequence, program, step)


def pretimed(program: Program, step: float, begin: float = 0.0) -> Program:
    """A fixed-time program for the street, which serves every green of a controller of any kind."""
    control = controller(program)
    if isinstance(control, DualRing):
        return RingStages(control, step).pretimed()
    return as_fixed_time(program, step, begin)
