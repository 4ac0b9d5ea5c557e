"""A signal's greens in another order, with change intervals rebuilt from its intergreen matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from sumo_queue.signals.clearances import Clearances, clearances
from sumo_queue.signals.faults import Safety
from sumo_queue.signals.intervals import showing, starting
from sumo_queue.signals.program import GREEN, YELLOW, Phase, Program
from sumo_queue.signals.retiming import Retiming, as_fixed_time
from sumo_queue.signals.sumo_time import steps_up


def greens_of(bounds: Retiming) -> list[Phase]:
    """The distinct greens, in order. One that is cut into pieces is put together again."""
    phases = bounds.program.phases
    green = showing([phase.state for phase in phases], GREEN)
    is_green = [
        k in bounds.adjustable
        or (np.any(green[k] & ~green[k - 1]) and not set(phase.state) & set(YELLOW + "u"))
        for k, phase in enumerate(phases)
    ]
    greens: dict[str, Phase] = {}
    for state, group in groupby(range(len(phases)), lambda k: phases[k].state):
        pieces = list(group)
        if any(is_green[k] for k in pieces):
            least = sum(phases[k].min_duration or 0.0 for k in pieces)
            duration = sum(phases[k].duration for k in pieces)
            greens.setdefault(
                state, replace(phases[pieces[0]], duration=duration, min_duration=least or None, next=())
            )
    return list(greens.values())


def in_sequence(program: Program, greens: Sequence[Phase], safety: Safety) -> Program:
    """The fixed-time program that runs these greens in this order, in whole steps."""
    phases = []
    for green, following in zip(greens, [*greens[1:], greens[0]], strict=True):
        phases.append(replace(green, duration=steps_up(green.duration, safety.clock.step)))
        phases += change_interval(green.state, following.state, program, safety)
    return replace(program, phases=tuple(phases))


def change_interval(old: str, new: str, program: Program, safety: Safety) -> list[Phase]:
    """The phases from one green to another. `program` tells where red-yellow is shown.

    Cars stop together. Pedestrians, bicycles and trams stop earlier if they need longer to clear. A turn
    that loses its priority stops too, since its driver would not otherwise see that others now go.
    """
    needed, junction, step = _as_written(safety), safety.junction, safety.clock.step
    starts = starting(old, new)
    ending = [i for i, (a, b) in enumerate(zip(old, new, strict=True)) if a in GREEN and b not in (a, "G")]
    # Links that never run together may be kept apart for a reason that the network does not show.
    foes = needed.conflicts | ~needed.today.together
    to_foes = (needed.intergreen * foes * starts[:, None, :]).max(axis=(0, 2))
    yellow = {i: steps_up(needed.yellow[i], step) for i in ending}
    clearance = {i: max(steps_up(to_foes[i], step), yellow[i]) for i in ending}
    cars = [i for i in ending if i not in junction.crossings and i not in junction.slow]
    for i in ending:
        clearance[i] = max(clearance[j] for j in (i, *cars))
    red_yellow = {
        j: _red_yellow(program, j, step)
        for j in np.flatnonzero(starts.any(axis=0)).tolist()
        if old[j] not in GREEN
    }

    def letter(link: int, left: float) -> str:
        """What a link shows with so many seconds left until the new green."""
        if link in clearance and left > clearance[link] - yellow[link] + 1e-6:
            return old[link] if left > clearance[link] + 1e-6 else "y"
        if link in clearance:
            return "r" if new[link] in GREEN else new[link]
        if link in red_yellow:
            return "u" if left <= red_yellow[link] + 1e-6 else old[link]
        return old[link] if old[link] in GREEN or old[link] == new[link] else "r"

    changes = {0.0, *clearance.values(), *(clearance[i] - yellow[i] for i in ending), *red_yellow.values()}
    return [
        Phase(round(left - later, 3), "".join(letter(link, left) for link in range(len(old))))
        for left, later in pairwise(sorted({round(time, 3) for time in changes}, reverse=True))
    ]


@lru_cache(maxsize=64)
def _as_written(safety: Safety) -> Clearances:
    """SUMO may show a yellow of 3.5 s for 3 s, but the street does not, so such times count rounded up."""
    step = safety.clock.step
    fixed = (as_fixed_time(one, step) for one in safety.present.in_force(safety.clock) if one.kind != "NEMA")
    whole = [one.with_durations(steps_up(phase.duration, step) for phase in one.phases) for one in fixed]
    shown = safety.needed
    written = clearances(safety.junction, whole, safety.clock) if whole else shown
    return replace(
        shown,
        yellow=np.maximum(shown.yellow, written.yellow),
        intergreen=np.maximum(shown.intergreen, written.intergreen),
    )


def is_yellow_trap(old: str, new: str, safety: Safety) -> bool:
    """Whether a permitted turn would get yellow while oncoming traffic goes on, as it never does today."""
    pairs = (pair for pair in safety.junction.oncoming if not safety.needed.today.ends_first[pair])
    return any(
        old[i] == "g" and new[i] not in GREEN and old[j] in GREEN and new[j] in GREEN for i, j in pairs
    )


def _red_yellow(program: Program, link: int, step: float) -> float:
    runs = groupby(program.phases, lambda phase: phase.state[link] == "u")
    return steps_up(max((sum(p.duration for p in run) for shown, run in runs if shown), default=0.0), step)
