"""A signal's greens in another order, with the change intervals between them.

Greens that follow each other today keep their change interval. Any other pair gets one from the intergreen
matrix, in which each movement also keeps the yellow and the clearance that end its green today. Head starts
and pedestrian clearances move with their green.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby, pairwise

import numpy as np

from sumo_queue.signals.intervals import PERMITTED, PROTECTED, Floats, showing, starting
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.program import GREEN, YELLOW, Phase, Program, green_links
from sumo_queue.signals.retiming import as_fixed_time, only_holds_turns, retiming
from sumo_queue.signals.safety import SHORTEST_GREEN, Clearances, Safety, clearances
from sumo_queue.signals.sumo_time import steps_up

# A fixed-time program as stages: each a green, with what protects people before it and after it.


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
    """Whether a stage gives pedestrians, bicycles or trams a phase of their own, or a head start.

    `run` starts with the phase before the stage. It is a head start if traffic that crosses their path gets
    its green later than they do, or not at all.
    """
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
    return green_links(phase.state)


#: Seconds that are lost in rounding.
_TINY = 1e-6


def greens_in(program: Program, safety: Safety) -> list[Phase]:
    """The greens of a fixed-time program, in order. One that comes twice counts once, unless it protects."""
    greens: list[Phase] = []
    for stage in stages(program, safety):
        if stage.protects or all(green.state != stage.green.state for green in greens):
            greens.append(stage.green)
    return greens


def must_run(green: str, program: Program, safety: Safety) -> bool:
    """Whether a green holds a head start or an exclusive phase for pedestrians, bicycles or trams."""
    return _stage(green, program, safety).protects


def in_sequence(program: Program, greens: Sequence[Phase], safety: Safety) -> Program:
    """The fixed-time program that runs these greens in this order, in whole steps."""
    phases = []
    for green, following in zip(greens, [*greens[1:], greens[0]], strict=True):
        phases.append(replace(green, duration=steps_up(green.duration, safety.clock.step)))
        phases += change_interval(green.state, following.state, program, safety)
    return replace(program, phases=tuple(phases))


def change_interval(old: str, new: str, program: Program, safety: Safety) -> list[Phase]:
    """All phases between two greens, in whole steps. `program` is the one whose order is changed."""
    today = stages(program, safety)
    for before, after in pairwise([*today, *today[:1]]):
        if (before.green.state, after.green.state) == (old, new):
            phases = [*before.tail, *_with_overlaps(before, after, safety.junction), *after.lead]
            break
    else:
        before, after = _stage(old, program, safety), _stage(new, program, safety)
        phases = [*before.tail, *_NewChange(before, after, program, safety).phases(), *after.lead]
    return [Phase(steps_up(p.duration, safety.clock.step), p.state, name=p.name) for p in phases]


def may_follow(old: str, new: str, program: Program, safety: Safety) -> bool:
    """Not if it sets a yellow trap, or newly lets people set off beside a turn that is already moving."""
    today, junction = stages(program, safety), safety.junction
    if any((a.green.state, b.green.state) == (old, new) for a, b in pairwise([*today, *today[:1]])):
        return True
    last, first = _stage(old, program, safety).phases[-1].state, _stage(new, program, safety).phases[0].state
    setting_off = {i for i in junction.protected_users if last[i] not in GREEN and first[i] in GREEN}
    moving = any(i in setting_off and last[j] in GREEN and first[j] in GREEN for i, j in junction.conflicts)
    return not (old == new or moving or _is_yellow_trap(last, first, safety))


def _is_yellow_trap(old: str, new: str, safety: Safety) -> bool:
    """Whether a permitted turn would get yellow while oncoming traffic goes on, as it never does today."""
    pairs = (pair for pair in safety.junction.oncoming if not safety.needed.today.ends_first[pair])
    return any(
        old[i] == "g" and new[i] not in GREEN and old[j] in GREEN and new[j] in GREEN for i, j in pairs
    )


def _with_overlaps(before: Stage, after: Stage, junction: Junction) -> Iterator[Phase]:
    """Today's change interval, in which cars that have green on both sides of it need not stop."""
    old, new = before.phases[-1].state, after.phases[0].state
    stopped = {
        i
        for phase in (before.phases[-1], *before.change)
        for i, x in enumerate(phase.state)
        if x not in GREEN
    }
    setting_off = [i for i in junction.protected_users if i in stopped and new[i] in GREEN]
    going_on = {
        j
        for j in junction.cars
        if old[j] in GREEN and new[j] in (old[j], "G")
        if all((i, j) not in junction.conflicts for i in setting_off)
    }
    for phase in before.change:
        letters = (
            old[j] if j in going_on and letter not in GREEN else letter
            for j, letter in enumerate(phase.state)
        )
        yield replace(phase, state="".join(letters))


def _stage(green: str, program: Program, safety: Safety) -> Stage:
    """Of a green that comes twice, the time that is better protected. Any other state stands alone."""
    own = [stage for stage in stages(program, safety) if stage.green.state == green]
    alone = Stage((), Phase(safety.clock.step, green))
    return max(own, key=lambda stage: (stage.protects, _seconds(stage.tail + stage.change)), default=alone)


@dataclass(frozen=True)
class _NewChange:
    """From the last phase of one stage to the first of another, where the two do not meet today.

    Cars stop together. Pedestrians, bicycles and trams stop earlier if they need longer to clear. A turn
    that loses its priority stops too, since its driver would not otherwise see that others now go.
    """

    before: Stage
    after: Stage
    program: Program
    safety: Safety

    @property
    def old(self) -> str:
        return self.before.phases[-1].state

    @property
    def new(self) -> str:
        return self.after.phases[0].state

    def phases(self) -> list[Phase]:
        """Times count back from the moment at which the last link of the new phase has started."""
        old, new, step = self.old, self.new, self.safety.clock.step
        ending = [i for i in range(len(old)) if old[i] in GREEN and new[i] not in (old[i], "G")]
        yellow = {i: steps_up(self._yellow(i), step) for i in ending}
        cars = [i for i in ending if i not in self.safety.junction.protected_users]
        needed = {i: steps_up(seconds, step) for i, seconds in enumerate(self._clearances(yellow))}
        shared = max((max(needed[i], yellow[i]) for i in cars), default=0.0)
        # A walk that has ended in the stage's tail may need the change to last longer than the cars do.
        rest = max((needed[i] for i in needed if old[i] not in GREEN), default=0.0)
        clearance = {i: max(needed[i], yellow[i], shared, rest) for i in ending}
        late = self._late({i: clearance[i] - yellow[i] for i in ending})
        wait = max(late.values(), default=0.0)
        stops = {i: seconds + wait for i, seconds in clearance.items()}
        starts = {j: wait - late.get(j, 0.0) for j in range(len(old))}
        setting_off = (j for j in starts if new[j] in GREEN and (old[j] not in GREEN or j in stops))
        red_yellow = {j: _red_yellow(self.program, j, step) for j in setting_off}

        def letter(link: int, left: float) -> str:
            if left <= starts[link] + _TINY:
                return new[link]
            if link in stops and left > stops[link] - yellow[link] + _TINY:
                return old[link] if left > stops[link] + _TINY else "y"
            if link in red_yellow and left <= starts[link] + red_yellow[link] + _TINY:
                return "u"
            if link in stops:
                return "r" if new[link] in GREEN else new[link]
            if link in red_yellow:
                return old[link]
            return old[link] if old[link] in GREEN or old[link] == new[link] else "r"

        times = {0.0, rest + wait, *starts.values(), *stops.values(), *(stops[i] - yellow[i] for i in ending)}
        times |= {starts[j] + seconds for j, seconds in red_yellow.items()}
        pieces = (
            Phase(left - later, "".join(letter(link, left) for link in range(len(old))))
            for left, later in pairwise(sorted({round(time, 3) for time in times}, reverse=True))
        )
        return [Phase(round(_seconds(run), 3), state) for state, run in groupby(pieces, lambda p: p.state)]

    def _yellow(self, link: int) -> float:
        """A car that today runs on into the next green gets the yellow of those that end with this one."""
        how = PROTECTED if self.old[link] == "G" else PERMITTED
        least, junction = _as_written(self.safety).yellow_after[how, link], self.safety.junction
        yellows = {
            i: _seconds(phase for phase in self.before.change if phase.state[i] in YELLOW)
            for i in range(len(self.old))
        }
        if yellows[link] or link in junction.crossings:
            return float(max(least, yellows[link]))
        return float(max(least, *(yellows[i] for i in yellows if i == link or i not in junction.slow)))

    def _clearances(self, yellow: dict[int, float]) -> Floats:
        """By link, the seconds from the end of the old stage to the start of the new that it needs."""
        needed, people = _as_written(self.safety), set(self.safety.junction.protected_users)
        # Links that never run together may be kept apart for a reason that the network does not show.
        foes = needed.conflicts | ~needed.today.together
        # A longer yellow takes nothing from the red after it.
        yellows = np.array([yellow.get(i, 0.0) for i in range(len(self.old))])[:, None]
        intergreen = np.maximum(needed.intergreen, np.where(needed.conflicts, yellows + needed.red, 0.0))
        had_priority = np.array([letter == "G" for letter in self.old])[:, None]
        intergreen = np.maximum(intergreen, np.where(had_priority, *needed.end_to_start))
        since = _since_green(self.before.phases)
        # A walk that goes on today, and has to end here, gets the longest clearance that it has anywhere.
        own, anywhere = self._clearances_today()
        own = np.array([own[i] or (anywhere[i] if i in people else 0.0) for i in range(len(own))])
        found, elapsed = np.zeros(len(self.old)), 0.0
        for previous, phase in pairwise([self.before.phases[-1], *self.after.lead, self.after.green]):
            starts = starting(previous.state, phase.state)
            stopped = np.array([letter != "G" for letter in phase.state])
            to_foes = (intergreen * foes * starts[:, None, :]).max(axis=(0, 2))
            meets_foe = (needed.conflicts & starts.any(axis=0)).any(axis=1)
            wanted = np.maximum(to_foes, own * meets_foe) - since - elapsed
            found, elapsed = np.where(stopped, np.maximum(found, wanted), found), elapsed + phase.duration
        return found

    def _clearances_today(self) -> tuple[Floats, Floats]:
        """By link, from the end of its green until a foe or the next green starts: here, and anywhere."""
        today, conflicts = stages(self.program, self.safety), self.safety.needed.conflicts
        here, anywhere = np.zeros((2, len(self.old)))
        for stage, following in pairwise([*today, *today[:1]]):
            phases = [*stage.phases, *stage.change, *following.lead]
            starts = np.array([starting(a.state, b.state).any(axis=0) for a, b in pairwise(phases)])
            foe_starts = starts.reshape(-1, len(here)) @ conflicts
            for k, (a, b) in enumerate(pairwise(phases), 1):
                for i in (i for i in range(len(here)) if a.state[i] in GREEN and b.state[i] not in GREEN):
                    seconds = _seconds(phases[k : k + [*foe_starts[k - 1 :, i], True].index(True)])
                    anywhere[i] = max(anywhere[i], seconds)
                    if stage.green.state == self.before.green.state:
                        here[i] = max(here[i], seconds)
        return here, anywhere

    def _late(self, red: dict[int, float]) -> dict[int, float]:
        """The seconds for which links of the new green wait. `red` is the all-red, by link that ends.

        They wait for a head start that begins in today's change interval. Permitted turns also wait for the
        junction to empty, where a protected green does that today: `scenario/junctions.py` tells why.
        """
        old, new, late = self.old, self.new, dict[int, float]()
        step, head_start = self.safety.clock.step, self.safety.needed.head_start
        for i, j in np.argwhere(head_start > 0).tolist():
            if all(old[link] not in GREEN and new[link] in GREEN for link in (i, j)):
                late[j] = max(steps_up(head_start[i, j], step), late.get(j, 0.0))
        for (i, j), seconds in self.safety.junction.blocking.items():
            runs_on_today = all(phase.state[i] in GREEN for phase in self.before.change)
            if i in red and old[i] == "g" and runs_on_today and old[j] not in GREEN and new[j] == "g":
                late[j] = max(steps_up(seconds - red[i], step), late.get(j, 0.0))
        return late


@lru_cache(maxsize=64)
def _as_written(safety: Safety) -> Clearances:
    """SUMO may show a yellow of 3.5 s for 3 s, but the street does not, so such times count rounded up."""
    step = safety.clock.step
    fixed = (
        as_fixed_time(one, step)
        for one in safety.present.in_force(safety.clock)
        if not controller(one).has_rings
    )
    whole = [one.with_durations(steps_up(phase.duration, step) for phase in one.phases) for one in fixed]
    shown = safety.needed
    written = clearances(safety.junction, whole, safety.clock) if whole else shown
    return replace(
        shown,
        yellow_after=np.maximum(shown.yellow_after, written.yellow_after),
        intergreen=np.maximum(shown.intergreen, written.intergreen),
    )


def _since_green(phases: Sequence[Phase]) -> Floats:
    """By link, the seconds since its green ended as these phases end; infinite if it had none in them."""
    since = np.full(len(phases[0].state), np.inf)
    for phase in phases:
        since = np.where([letter in GREEN for letter in phase.state], 0.0, since + phase.duration)
    return since


def _seconds(phases: Iterable[Phase]) -> float:
    return sum(phase.duration for phase in phases)


def _red_yellow(program: Program, link: int, step: float) -> float:
    runs = groupby(program.phases, lambda phase: phase.state[link] == "u")
    return steps_up(max((_seconds(run) for shown, run in runs if shown), default=0.0), step)
