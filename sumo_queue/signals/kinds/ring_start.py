"""How SUMO starts a coordinated dual ring, which can cut a green of its first cycle.

It picks the first phases for time 0, whatever the scenario's begin, and takes them to have been green since
then. The controller may thus reach a coordinated phase just before its force-off, which ends it all the same.
"""

from __future__ import annotations

from bisect import bisect_right
from itertools import accumulate

from sumo_queue.signals.kinds.rings import Rings
from sumo_queue.signals.lights import Clock


def may_cut_first_cycle(rings: Rings, clock: Clock) -> bool:
    """Whether any calls could bring a phase up with less than its minimum left before its force-off."""
    cycle, main = rings.cycle, rings.coordinated_phases
    if not cycle or len(main) < 2:
        return False
    in_step, delay = clock.begin % cycle == 0, _first_decision(rings, clock)
    if not in_step and rings.on_maximum_recall - set(main):
        return True
    for ring, first, number in zip(rings.rings, _first_phases(rings, cycle), main, strict=True):
        onward = ring[ring.index(first) + 1 :] + ring[: ring.index(first)]
        between = onward if first == number else onward[: onward.index(number)]
        soonest = delay + rings.change_time(first)
        if first == number:
            if not clock.begin:
                continue
            soonest += min(rings.minimum(n) + rings.change_time(n) for n in between)
        latest = max(delay, rings.maximum(first)) + rings.change_time(first) + sum(map(rings.split, between))
        force_off = (rings.force_off(number) - clock.begin) % cycle
        if in_step and first != number:
            # The force-offs hold it to its place, but for the time before its first decision.
            late = max(0.0, delay - (rings.force_off(first) - clock.begin) % cycle)
            latest = force_off - rings.maximum(number) + late
        elif rings.program.is_set("fixForceOff"):
            latest += cycle
        if any(soonest <= end < latest + rings.minimum(number) for end in (force_off, force_off + cycle)):
            return True
    return False


def _first_decision(rings: Rings, clock: Clock) -> float:
    """The seconds until it first acts: the minimum of the phase at which the idle durations would stand."""
    phases = rings.program.phases
    ends = list(accumulate(phase.duration for phase in phases))
    phase = phases[bisect_right(ends, (clock.begin - rings.program.offset) % ends[-1])]
    return phase.duration if phase.min_duration is None else phase.min_duration


def _first_phases(rings: Rings, cycle: float) -> list[int]:
    """In each ring, the next phase that still has room for its minimum. In doubt, the coordinated one."""
    place, first = -rings.program.offset % cycle, []
    for ring, main in zip(rings.rings, rings.coordinated_phases, strict=True):
        last_start = {n: (rings.force_off(n) - rings.minimum(n) - rings.program.offset) % cycle for n in ring}
        fitting = (n for k, n in enumerate(ring) if last_start[ring[k - 1]] < place <= last_start[n])
        first.append(next(fitting, main))
    far = [number in ring for number, ring in zip(first, rings.sides[1], strict=True)]
    if far[0] != far[1]:
        first[far.index(True)] = rings.coordinated_phases[far.index(True)]
    return first
