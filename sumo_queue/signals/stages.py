"""A fixed-time program as stages: each a green, with what protects people before it and after it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np

from sumo_queue.signals.intervals import showing
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.program import GREEN, YELLOW, Phase, Program
from sumo_queue.signals.retiming import only_holds_turns, retiming
from sumo_queue.signals.safety import SHORTEST_GREEN, Safety


@dataclass(frozen=True)
class Stage:
    """From the start of a green to the start of the next. All but `change` stays together in any order."""

    #: Head starts of pedestrians, bicycles and trams, and the wait of turns that start late.
    lead: tuple[Phase, ...]
    green: Phase
    #: Where walks, bicycles or trams end before the motor vehicles do.
    tail: tuple[Phase, ...] = ()
    #: The change interval that ends it today.
    change: tuple[Phase, ...] = ()
    #: Whether it holds a head start or an exclusive green, so that it is never left out or skipped.
    protects: bool = False

    @cached_property
    def phases(self) -> tuple[Phase, ...]:
        return (*self.lead, self.green, *self.tail)


@lru_cache(maxsize=256)
def stages(program: Program, safety: Safety) -> tuple[Stage, ...]:
    """In order, from the stage whose green comes first. A green cut into pieces is put together again."""
    junction, (phases, is_green) = safety.junction, _whole_phases(program, safety)
    count = len(phases)
    greens = [k for k in range(count) if is_green[k]]

    def between(first: int, last: int) -> list[Phase]:
        return [phases[k % count] for k in range(first, last + 1)]

    # Each stage starts with a green that does not belong with the one before it.
    previous = [greens[-1] - count, *greens[:-1]] if greens else []
    pairs = list(zip(previous, greens, strict=True))
    starts = [b for a, b in pairs if not _belong_together(between(a, b), junction)] or greens[:1]
    found = {}
    for first, following in zip(starts, [*starts[1:], *(k + count for k in starts[:1])], strict=True):
        own = [k for k in range(first, following) if is_green[k % count]]
        main = max(own, key=lambda k: (len(_going(phases[k % count])), phases[k % count].duration))
        found[main % count] = Stage(
            tuple(between(first, main - 1)),
            phases[main % count],
            tuple(between(main + 1, own[-1])),
            tuple(between(own[-1] + 1, following - 1)),
            _protects(between(first - 1, own[-1]), junction),
        )
    return tuple(found[main] for main in sorted(found))


def _whole_phases(program: Program, safety: Safety) -> tuple[list[Phase], list[bool]]:
    """One phase for each state in a row, and whether it is part of a green."""
    adjustable = retiming(program, safety, SHORTEST_GREEN).adjustable
    lit = showing(program.states, GREEN)
    people = safety.junction.protected_users
    motor = np.ones(lit.shape[1], dtype=bool)
    motor[people] = False
    phases, is_green = [], []
    for state, group in groupby(range(len(lit)), lambda k: program.phases[k].state):
        places = list(group)
        pieces = [program.phases[k] for k in places]
        least = sum(piece.min_duration or 0.0 for piece in pieces) or None
        duration = sum(piece.duration for piece in pieces)
        phases.append(replace(pieces[0], duration=duration, min_duration=least, next=()))
        now, before = lit[places[0]], lit[places[0] - 1]
        starts = np.any(now & ~before)
        # The motor vehicles go on while others clear, if they had a green with those others just before.
        people_stop = np.any(before[people] & ~now[people])
        goes_on = people_stop and np.any(now & motor) and np.array_equal(now[motor], before[motor])
        is_steady = not set(state) & set(YELLOW + "u")
        is_green.append(bool(set(places) & set(adjustable) or (is_steady and (starts or goes_on))))
    if len(phases) > 1 and phases[0].state == phases[-1].state:
        last, was_green = phases.pop(), is_green.pop()
        phases[0] = replace(phases[0], duration=phases[0].duration + last.duration)
        is_green[0] |= was_green
    return phases, is_green


def _belong_together(run: Sequence[Phase], junction: Junction) -> bool:
    """Whether two greens, the first and the last of a run of phases, are parts of one stage."""
    people, old, new = set(junction.protected_users), run[0], run[-1]
    if any(_going(old) - people - _going(phase) for phase in run):
        return False
    throughout = set.intersection(*map(_going, run))
    joining = _going(new) - _going(old)
    is_head_start = any((i, j) in junction.conflicts for i in throughout & people for j in joining)
    same_traffic = all(
        a == b for k, (a, b) in enumerate(zip(old.state, new.state, strict=True)) if k not in people
    )
    return is_head_start or only_holds_turns(old, new) or (same_traffic and bool(throughout - people))


def _protects(run: Sequence[Phase], junction: Junction) -> bool:
    """Whether, after the first of these phases, people go alone or get a green that no foe's starts with."""
    people = set(junction.protected_users)
    alone = any(going and going <= people for going in map(_going, run[1:]))
    return alone or any(
        not beside or beside != set.union(*(_foes(link, later, junction) for later in run[k:]))
        for k, link in _starts(run, people)
        for beside in [_foes(link, run[k], junction)]
    )


def _starts(run: Sequence[Phase], links: set[int]) -> Iterator[tuple[int, int]]:
    for k in range(1, len(run)):
        yield from ((k, link) for link in links & _going(run[k]) - _going(run[k - 1]))


def _foes(link: int, phase: Phase, junction: Junction) -> set[int]:
    return {other for other in _going(phase) if (link, other) in junction.conflicts}


def _going(phase: Phase) -> set[int]:
    return {link for link, letter in enumerate(phase.state) if letter in GREEN}
