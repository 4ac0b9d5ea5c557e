"""From the greens of a fixed-time sequence to an actuated controller's maximums, force-offs and offset."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.kinds.actuated import Actuated, ForceOffTiming, force_off_timing
from sumo_queue.signals.program import Phase, Program
from sumo_queue.signals.retiming import Retiming, retiming, with_clearances, without_waiting_for_traffic
from sumo_queue.signals.safety import Safety
from sumo_queue.signals.sumo_time import steps_up, time_text


def green_bounds(control: Actuated, safety: Safety, min_green: float) -> Retiming:
    """The controller's usual order as a fixed-time sequence, and how far each of its greens may be cut."""
    program, order, step = control.program, control.usual_order, safety.clock.step
    planned = force_off_timing(control)

    def sequence(durations: Iterable[float]) -> Program:
        phases = (
            Phase(seconds or step, program.phases[k].state, program.phases[k].min_duration)
            for k, seconds in zip(order, durations, strict=True)
        )
        return Program(program.signal, tuple(phases), id=program.id)

    if planned:
        # Rounding each interval up would take the difference from the main green.
        exact = [round(seconds, 3) for seconds in planned.durations]
        present = replace(sequence(exact), offset=round(planned.offset(exact), 3))
    else:
        nominal = (
            min(max(program.phases[k].duration, control.shortest(k)), control.longest(k)) for k in order
        )
        present = without_waiting_for_traffic(sequence(steps_up(time, step) for time in nominal), safety)
    bounds = retiming(present, safety, min_green)
    # A green with no minDur must leave every clearance whole even when the others gap out at once.
    shortest = retiming(sequence(steps_up(control.shortest(k), step) for k in order), safety, min_green)
    floors = dict(zip(shortest.adjustable, shortest.minimum, strict=True))
    minimum = {}
    for place, least in zip(bounds.adjustable, bounds.minimum, strict=True):
        phase, now = program.phases[order[place]], present.phases[place].duration
        if {"minDur", "maxDur"} & set(dict(phase.other)):
            continue
        if phase.min_duration is None and place in floors:
            # A green that is no whole number of steps may be shown a step shorter than in the sequence.
            margin = step if steps_up(phase.duration, step) > phase.duration else 0.0
            minimum[place] = min(max(least, floors[place]) + margin, now)
        elif control.varies(order[place]):
            minimum[place] = least
    unit = keyed_unit(program, step)
    for place, least in minimum.items():
        now = present.phases[place].duration
        minimum[place] = round(now + steps_up(least - now, unit), 3)
    return Retiming(present, tuple(minimum), tuple(minimum.values()))


def with_clearances_held(control: Actuated, safety: Safety) -> Program:
    """A clearance gets all that traffic can add to it as its minimum, since new splits move the queues."""
    order, phases = control.usual_order, list(control.program.phases)
    least = (replace(phases[k], duration=control.shortest(k), max_duration=control.longest(k)) for k in order)
    held = with_clearances(replace(control.program, phases=tuple(least)), safety, safety.needed.extended)
    for k, phase in zip(order, held.phases, strict=True):
        if (seconds := phase.duration) > control.shortest(k):
            duration, longest = max(phases[k].duration, seconds), phases[k].max_duration
            phases[k] = replace(
                phases[k],
                duration=duration,
                min_duration=seconds,
                max_duration=longest and max(longest, seconds),
            )
    return replace(control.program, phases=tuple(phases))


def keyed_unit(program: Program, step: float) -> float:
    """The seconds by which times change: whole ones where the program stands for a cabinet's settings."""
    return steps_up(1.0, step) if cabinet_phases(program) else step


def with_greens(
    control: Actuated, bounds: Retiming, greens: Sequence[float], maximums: Sequence[float], step: float
) -> Program:
    """Both are by place in the sequence. A green that never varies takes the first, and others the second.

    Each time changes by whole steps, since SUMO carries its fraction over into the clearances.
    """
    phases = list(control.program.phases)
    for place in sorted(bounds.adjustable, key=lambda place: maximums[place]):
        k = control.usual_order[place]
        phase = control.program.phases[k]
        green = _moved(phase.duration, greens[place], step)
        if not control.varies(k):
            phases[k] = replace(phase, duration=green, max_duration=phase.max_duration and green)
            continue
        longest = control.longest(k)
        if maximums[place] < inf:
            longest = _moved(longest if longest < inf else 0.0, maximums[place], step)
            longest = max(longest, phase.min_duration or green)
            phases[k] = replace(phase, duration=min(phase.duration, longest), max_duration=longest)
        if phase.min_duration is None:
            phases[k] = replace(phases[k], duration=min(phases[k].duration, green))
    program = replace(control.program, phases=tuple(phases))
    if control.has_windows and not program.parameter("cycleTime") and program.cycle != control.program.cycle:
        # The cycle has been the sum of the durations.
        return program.with_parameters({"cycleTime": time_text(control.program.cycle)})
    return program


def with_gaps(program: Program, gaps: Mapping[str, float]) -> Program:
    """`gaps` are by lane. A lane gets a parameter of its own only where the signal's will not do."""
    if not gaps:
        return program
    usual = min(gaps.values())
    own = {
        f"max-gap:{lane}": time_text(gap)
        for lane, gap in gaps.items()
        if gap != usual or program.parameter(f"max-gap:{lane}")
    }
    return program.with_parameters({"max-gap": time_text(usual), **own})


def with_force_offs(
    control: Actuated, planned: ForceOffTiming, bounds: Retiming, sequence: Program, step: float
) -> tuple[Program, float]:
    """The controller with the sequence's splits and cycle, and the offset that gives the sequence's.

    Every time in the cycle, its zero too, keeps its place within the phase in which it lies today.
    """
    program, order, cycle = control.program, control.usual_order, round(sequence.cycle, 3)
    greens = sequence.durations
    # A force-off bounds a green, and its maximum keeps today's margin beyond that.
    maximums = [
        green
        if program.phases[k].latest_end is None
        else green + min(control.longest(k), planned.cycle) - now
        for k, green, now in zip(order, greens, planned.durations, strict=True)
    ]
    others = sum(
        control.shortest(k) if control.varies(k) else green for k, green in zip(order, greens, strict=True)
    )
    maximums[planned.main] = max(
        maximums[planned.main], cycle - others + control.shortest(order[planned.main]) + step
    )
    retimed = with_greens(control, bounds, greens, maximums, step)
    zero = (program.offset - planned.offset(planned.durations)) % planned.cycle

    def since_start(time: float) -> float:
        turns, within = divmod(round(zero + time, 3), planned.cycle)
        moved = np.interp(within, np.cumsum([0.0, *planned.durations]), np.cumsum([0.0, *greens]))
        return turns * cycle + within + round((float(moved) - within) / step) * step

    def in_cycle(time: float | None) -> float | None:
        return None if time is None else round(since_start(time) - since_start(0.0), 3)

    phases = (
        replace(p, earliest_end=in_cycle(p.earliest_end), latest_end=in_cycle(p.latest_end))
        for p in retimed.phases
    )
    retimed = replace(retimed, phases=tuple(phases))
    if Actuated(retimed).cycle != cycle:
        retimed = retimed.with_parameters({"cycleTime": time_text(cycle)})
    return retimed, sequence.offset + since_start(0.0)


def with_offset(program: Program, offset: float, begin: float) -> Program:
    """SUMO's time in the cycle is wrong until the offset has passed, so it is put at or before `begin`."""
    cycle = Actuated(program).cycle or program.cycle
    offset %= cycle
    return replace(program, offset=round(offset - cycle if offset > begin else offset, 3))


def _moved(present: float, wanted: float, step: float) -> float:
    """The time that differs from the present one by whole steps, and is rounded up to the wanted one."""
    return round(steps_up(wanted, step) - (steps_up(present, step) - present), 3)
