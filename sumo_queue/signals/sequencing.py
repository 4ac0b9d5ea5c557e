"""A signal's greens in another order, with the change intervals between them.

Greens that follow each other today keep their change interval. Any other pair gets one from the intergreen
matrix, in which each movement also keeps the yellow and the clearance that end its green today. Head starts
and pedestrian clearances move with their green.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from sumo_queue.signals.intervals import PERMITTED, PROTECTED, Floats, starting
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.base import InTurn
from sumo_queue.signals.program import GREEN, YELLOW, Phase, Program
from sumo_queue.signals.retiming import as_fixed_time
from sumo_queue.signals.safety import Clearances, Safety, clearances
from sumo_queue.signals.stages import Stage, stages
from sumo_queue.signals.sumo_time import steps_up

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
        if isinstance(controller(one), InTurn)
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
