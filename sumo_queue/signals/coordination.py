"""A program's cycle and offset, and the point of the cycle that the offset times: in SUMO and a cabinet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from sumo_queue.signals.cabinet import CabinetPhase, OffsetReference, cabinet_phases, offset_reference
from sumo_queue.signals.force_offs import force_off_timing
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.actuated import Actuated
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.phase_times import PhaseTimes
from sumo_queue.signals.program import GREEN, Program
from sumo_queue.signals.retiming import in_turn
from sumo_queue.signals.sumo_time import milliseconds, time_text

_POINTS = {
    "first-green": "the start of the first green",
    "last-green": "the start of the last green",
    "yellow": "the start of the first yellow",
    "end-of-red": "the end of the first red clearance",
    "dont-walk": "the start of the first flashing don't-walk",
}


@dataclass(frozen=True)
class Coordination:
    """A reference point comes at the times `offset + n * cycle`."""

    cycle: float
    #: As SUMO's file has it.
    offset: float
    reference: str
    #: To key into the controller on the street. They are SUMO's unless it counts from another point.
    cabinet_offset: float
    cabinet_reference: str


def coordination(program: Program, phases: Sequence[PhaseTimes]) -> Coordination | None:
    """None for a controller that runs free, or that is switched off."""
    if not phases or not (cycle := controller(program).cycle):
        return None
    offset, reference = _in_cycle(program.offset, cycle), _sumo_reference(program, phases, cycle)
    if (own := _cabinet_reference(program)) is None or (delay := reference_delay(program)) is None:
        return Coordination(cycle, offset, reference, offset, reference)
    named = f"{_POINTS[own.point]}, of {_named(own.phases)}"
    return Coordination(cycle, offset, reference, _in_cycle(offset + delay, cycle), named)


def cabinet_offset(program: Program) -> float:
    """The offset at the controller's own reference point, in any cycle."""
    return program.offset + (reference_delay(program) or 0.0)


def reference_delay(program: Program) -> float | None:
    """The seconds from SUMO's reference point to the cabinet's, if that has one of its own."""
    reference, control = _cabinet_reference(program), controller(program)
    if reference is None or not (cycle := control.cycle):
        return None
    cabinet = cabinet_phases(program)
    times, ends = [], list[float]()
    for number in reference.phases:
        phase = cabinet.get(number, CabinetPhase(number, ()))
        if split := _ring_split(control, phase) if isinstance(control, DualRing) else _split(program, phase):
            start, yellow, end = split
            moments = {"yellow": yellow, "end-of-red": end, "dont-walk": yellow - (phase.dont_walk or 0.0)}
            # Reference phases end at about the same time, however long before each other they start.
            ends.append(end)
            times.append(moments.get(reference.point, start) - cycle * round((end - ends[0]) / cycle))
    if not times:
        return None
    return _in_cycle(max(times) if reference.point == "last-green" else min(times), cycle)


def _cabinet_reference(program: Program) -> OffsetReference | None:
    """A Type 170 cabinet counts from the start of yellow, where SUMO's counts from the end of the split."""
    stated, control = offset_reference(program), controller(program)
    if stated is None and isinstance(control, DualRing) and control.is_type_170:
        return OffsetReference("yellow", tuple(control.coordinated_phases))
    return stated


def _ring_split(rings: DualRing, phase: CabinetPhase) -> tuple[float, float, float] | None:
    """When a phase's green starts, its yellow starts and its red ends, in seconds after SUMO's offset."""
    number = phase.number
    for ring in rings.rings:
        if number in ring:
            end = sum(map(rings.split, ring[: ring.index(number) + 1])) - rings.reference_point
            change = rings.change_time(number) if phase.yellow is None else phase.yellow + (phase.red or 0.0)
            return end - rings.split(number), end - change, end
    return None


def _split(program: Program, phase: CabinetPhase) -> tuple[float, float, float] | None:
    """The same for a sequence of intervals, in which a phase is the green of its links."""
    control = in_turn(program)
    intervals = [program.phases[k] for k in control.usual_order]
    durations, zero = tuple(interval.duration for interval in intervals), 0.0
    if isinstance(control, Actuated) and (planned := force_off_timing(control)):
        durations, zero = planned.durations, planned.offset(planned.durations) - program.offset
    times = list(accumulate(durations, initial=zero))
    green = [all(one.state[link] in GREEN for link in phase.links) for one in intervals]
    starts = [times[k] for k in range(len(green)) if green[k] and not green[k - 1]]
    ends = [times[k] for k in range(len(green)) if green[k - 1] and not green[k]]
    if not starts:
        return None
    yellow = next((end for end in ends if end > starts[0]), ends[0] + sum(durations))
    return starts[0], yellow, yellow + (phase.yellow or 0.0) + (phase.red or 0.0)


def _sumo_reference(program: Program, phases: Sequence[PhaseTimes], cycle: float) -> str:
    if isinstance(control := controller(program), DualRing):
        numbers = " and ".join(map(str, dict.fromkeys(control.coordinated_phases)))
        if control.is_type_170:
            return f"the end of the first coordinated split, of phases {numbers} (Type 170)"
        return f"the start of the first coordinated green, of phases {numbers} (TS2)"

    def called(phase: PhaseTimes) -> str:
        """By the cabinet's number, if the program has a cabinet's phases."""
        keyed = cabinet_phases(program).values()
        own = (one.number for one in keyed if one.links and all(phase.state[k] in GREEN for k in one.links))
        return f"phase {min(own, default=phase.number)}"

    first = phases[0]
    if first.start is None:
        ending = [phase for phase in phases if phase.force_off in (0.0, cycle)]
        return (
            f"the force-off of {called(ending[0])}" if ending else "the zero from which the force-offs count"
        )
    green = f"the start of {called(first)}'s green"
    if 0 in first.intervals and first.start and cycle - first.start < first.maximum:
        return f"{time_text(cycle - first.start)} s after {green}"
    return f"{time_text(first.start)} s before {green}" if first.start else green


def _named(numbers: Sequence[int]) -> str:
    distinct = list(map(str, dict.fromkeys(numbers)))
    return f"phases {' and '.join(distinct)}" if len(distinct) > 1 else f"phase {distinct[0]}"


def _in_cycle(time: float, cycle: float) -> float:
    return milliseconds(time) % milliseconds(cycle) / 1000
