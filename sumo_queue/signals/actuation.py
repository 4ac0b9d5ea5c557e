"""Actuated programs, designed around a fixed-time one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import accumulate

from sumo_queue.signals.program import GREEN, Phase, Program
from sumo_queue.signals.retiming import Retiming
from sumo_queue.signals.safety import Safety
from sumo_queue.signals.sequencing import change_interval, greens_in, may_follow, must_run
from sumo_queue.signals.sumo_time import steps_up, time_text

#: Parameters of a controller that the design replaces.
_REPLACED = ("coordinated", "cycleTime")


def free_running(
    bounds: Retiming, kind: str, maximum: Callable[[float], float], parameters: Mapping[str, str], step: float
) -> Program:
    """Each green runs from its minimum to the `maximum` of its fixed time. All else lasts whole steps.

    An actuated controller puts its changes anywhere within a step, so only whole steps are sure to be shown.
    """
    least, phases = dict(zip(bounds.adjustable, bounds.minimum, strict=True)), []
    for k, phase in enumerate(bounds.program.phases):
        plain = Phase(steps_up(phase.duration, step), phase.state, name=phase.name)
        if k in least:
            shortest = steps_up(least[k], step)
            longest = max(steps_up(maximum(phase.duration), step), plain.duration)
            plain = replace(plain, min_duration=shortest, max_duration=longest)
        phases.append(plain)
    kept = tuple(pair for pair in bounds.program.parameters if pair[0] not in _REPLACED)
    return replace(bounds.program, phases=tuple(phases), kind=kind, parameters=kept).with_parameters(
        parameters
    )


def coordinated(free: Program, begin: float) -> Program:
    """The longest green ends at the same point of every cycle, and gets the time that the others leave.

    Each other green is forced off where it ends under fixed time. The cycle's zero moves to the end of the
    longest green, and SUMO needs that zero at or before the scenario's begin.
    """
    last = max(
        range(len(free.phases)), key=lambda k: (bool(free.phases[k].min_duration), free.phases[k].duration)
    )
    phases = [*free.phases[last + 1 :], *free.phases[: last + 1]]
    ends = list(accumulate(phase.duration for phase in phases))
    for k, phase in enumerate(phases):
        if phase.min_duration:
            fixed_end = ends[k] if k == len(phases) - 1 else None
            phases[k] = replace(phase, max_duration=free.cycle, earliest_end=fixed_end, latest_end=ends[k])
    zero = free.offset + sum(phase.duration for phase in free.phases[: last + 1])
    program = replace(free, phases=tuple(phases), offset=round(begin - (begin - zero) % free.cycle, 3))
    return program.with_parameters({"coordinated": "true", "cycleTime": time_text(free.cycle)})


def skipping(free: Program, bounds: Retiming, safety: Safety) -> Program | None:
    """Each green may be followed by any later one, so those that nobody calls are left out.

    No detector sees pedestrians or bicycles, and a tram may stand at a stop beyond its own. So their greens
    are never skipped, and neither is a head start or an exclusive phase. None if there is nothing to skip.
    """
    own = {phase.state: phase for phase in reversed(free.phases)}
    greens = [own[green.state] for green in greens_in(bounds.program, safety)]
    phases, skips = list(greens), 0
    for k, green in enumerate(greens):
        targets: list[int] = []
        for later in ((k + n) % len(greens) for n in range(1, len(greens))):
            state = greens[later].state
            if not targets or may_follow(green.state, state, bounds.program, safety):
                change = change_interval(green.state, state, bounds.program, safety)
                path = [*range(len(phases), len(phases) + len(change)), later]
                phases += [replace(phase, next=(to,)) for phase, to in zip(change, path[1:], strict=True)]
                targets.append(path[0])
            is_unheard = any(state[link] in GREEN for link in safety.junction.protected_users)
            if is_unheard or must_run(state, bounds.program, safety):
                break
        phases[k], skips = replace(green, next=tuple(targets)), skips + len(targets) - 1
    return replace(free, phases=tuple(phases), offset=0.0) if skips else None
