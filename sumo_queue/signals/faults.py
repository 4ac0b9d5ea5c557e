"""The rules applied to one signal's plan or to its lights in a run, and their faults in words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import inf

import numpy as np

from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.clearances import Clearances, clearances
from sumo_queue.signals.controllers import controller
from sumo_queue.signals.controllers.dual_ring import SETTLING_CYCLES
from sumo_queue.signals.controllers.timetable import Timetable
from sumo_queue.signals.intervals import PROTECTED, Intervals, least_of, measure
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import Program
from sumo_queue.signals.rules import ROUNDING, RULES, Breach, at_least
from sumo_queue.signals.service import Service, service
from sumo_queue.signals.sumo_time import milliseconds, time_text

#: The kinds of fault that say nothing of the lights: we cannot follow the plan, or SUMO cannot load it.
UNVERIFIED = "unverified"
UNLOADABLE = "unloadable"

#: Seconds. A plan's switch that is this near to one of today's stands for it, and may share its faults.
SAME_SWITCH = 300.0


@dataclass(frozen=True)
class Fault:
    signal: str
    #: That of one of the rules, or `UNVERIFIED` or `UNLOADABLE`.
    kind: str
    #: What it concerns, by name: one movement or two, a phase, or a setting.
    movements: tuple[str, ...]
    #: For an interval that is too short or too long, its seconds as shown and as needed.
    shown: float | None = None
    needed: float | None = None
    #: The time of the switch of program that causes it, if one does.
    switch: float | None = None
    #: What is wrong, with a place for each of `movements`.
    sentence: str = field(default="{0}", repr=False)

    @property
    def short(self) -> float:
        """The seconds that are missing, or that are too many."""
        return round(abs((self.needed or 0.0) - (self.shown or 0.0)), 3)

    @property
    def problem(self) -> str:
        shown, needed = self.shown or 0.0, self.needed or 0.0
        text = self.sentence.format(
            *self.movements,
            lasts=f"lasts {shown:g} s and needs {needed:.4g} s: {self.short:.4g} s short",
            can_last=f"can last {lasting(shown)}, and may last {needed:g} s",
        )
        return (
            text if self.switch is None else f"at the switch of program at {time_text(self.switch)} s, {text}"
        )

    def __str__(self) -> str:
        if not self.signal:
            return f"{self.problem}."
        return f"Signal '{self.signal}': {self.problem}."


def lasting(seconds: float) -> str:
    return "without limit" if seconds == inf else f"{seconds:g} s"


def sentences(faults: Iterable[Fault]) -> list[str]:
    """One for each switch of program, and one for the faults that differ only in their last movement."""
    groups: dict[object, list[Fault]] = {}
    for fault in faults:
        alike = fault if fault.kind == UNLOADABLE else replace(fault, movements=fault.movements[:-1])
        groups.setdefault(alike if fault.switch is None else (fault.signal, fault.switch), []).append(fault)
    return [_sentence(group) for group in groups.values()]


def _sentence(group: list[Fault]) -> str:
    first = group[0]
    if first.switch is None:
        last = " or ".join(fault.movements[-1] for fault in group)
        return str(replace(first, movements=(*first.movements[:-1], last)))
    if len(group) == 1:
        return str(first)
    kinds = ", ".join(dict.fromkeys(fault.kind for fault in group))
    return (
        f"Signal '{first.signal}': the switch of program at {time_text(first.switch)} s can cause "
        f"{len(group)} faults ({kinds}), such as that {replace(first, switch=None).problem}."
    )


@dataclass(frozen=True, eq=False)
class Safety:
    """The standard to which one signal's plans are held: what it shows today."""

    junction: Junction
    clock: Clock
    needed: Clearances
    present: Timetable

    @classmethod
    def of(cls, junction: Junction, present: Program | Timetable, clock: Clock) -> Safety:
        day = _as_timetable(present)
        return cls(junction, clock, clearances(junction, day.in_force(clock), clock), day)

    def faults(self, plan: Program | Timetable) -> list[Fault]:
        """What is less safe than today, or may be. A fault that is there today may stay, but not grow."""
        day = _as_timetable(plan)
        programs = day.in_force(self.clock)
        if refused := [cause for program in day.programs for cause in controller(program).refusals()]:
            return [
                self._fault(UNLOADABLE, "SUMO would refuse to load the plan, as {0}", cause)
                for cause in refused
            ]
        steady = self._broken(self._intervals(programs), self.service(day))
        steady += [*self._cut_by_sumo(programs), *self._keyed_in(programs), *self._dark_for_longer(day)]
        at_switches = [fault for fault in self._at_switches(day, steady) if not self._is_there_today(fault)]
        return [*self._unverified(day), *steady, *at_switches]

    def defects(self, plan: Program | Timetable) -> list[Fault]:
        """What is unsafe by any standard, or as unsafe as today: what `faults` lets pass."""
        day, junction, conflicts = _as_timetable(plan), self.junction, self.needed.conflicts
        faults = self.faults(day)
        if any(fault.kind == UNLOADABLE for fault in faults):
            return []
        shown = self._intervals(day.in_force(self.clock))
        links = np.arange(len(shown.green))
        driven = np.isin(links, list(set(junction.names) - set(junction.crossings)))
        protected = np.where(conflicts, shown.intergreen[PROTECTED], np.inf)
        first = protected == protected.min(axis=1, keepdims=True)
        today = self.needed.today
        breaches = {
            ("no yellow", "{0} goes from green to red with no yellow"): Breach(
                driven & (shown.yellow == 0) & (today.yellow == 0)
            ),
            ("no intergreen", "{1} starts as the green of {0} ends, with no time between"): Breach(
                driven[:, None] & (protected == 0) & (self.needed.intergreen[PROTECTED] == 0)
            ),
            ("priority", "{0} and {1} conflict, and have priority together"): Breach(
                np.triu(conflicts & shown.protected_together & today.protected_together)
            ),
            ("walk", "the time to walk {0} before {1} starts {lasts}"): at_least(
                protected,
                junction.walking_times(len(links))[:, None],
                first & (protected >= self.needed.intergreen[PROTECTED] - ROUNDING),
            ),
        }
        found = [fault for words, breach in breaches.items() for fault in self._each(*words, breach)]
        return [*found, *(fault for fault in self._at_switches(day, faults) if fault not in faults)]

    def faults_shown(
        self, changes: Sequence[tuple[float, str]], day: Timetable, waits: Mapping[int, float]
    ) -> list[Fault]:
        """What was less safe than today in a run of `day`, from the time and the state of each change.

        A controller may pass over a green that nobody calls, so only `waits` tells of those who were not
        served: by link, the longest that somebody waited for a green.
        """
        start = controller(self.present.start)
        if start.may_cut_first_cycle(self.clock) and day.start.offset == start.program.offset:
            settled = self.clock.begin + SETTLING_CYCLES * (start.cycle or 0)
            changes = [change for change in changes if change[0] > settled] or changes[-1:]
        return self._as_watched._shown(changes, day, waits)

    @cached_property
    def _as_watched(self) -> Safety:
        """Without the minimums that SUMO may fail to keep today."""
        sure, needed = np.ones(len(self.needed.green)), self.needed
        sure[list(self._resting)] = 0
        greens = ("green", "least_green", "minimum", "pedestrian_green", "protected")
        kept = {name: getattr(needed, name) * sure for name in greens}
        return replace(self, needed=replace(needed, **kept, head_start=needed.head_start * sure[:, None]))

    @cached_property
    def _resting(self) -> set[int]:
        return {link for program in self.present.programs for link in controller(program).resting_links()}

    def _cut_by_sumo(self, programs: Iterable[Program]) -> Iterator[Fault]:
        cut = {link for program in programs for link in controller(program).cut_links()}
        sentence = "with these recalls, SUMO can end the green of {0} under its minimum"
        return (self._fault("minimum", sentence, self.junction.name(i)) for i in sorted(cut - self._resting))

    def _shown(
        self, changes: Sequence[tuple[float, str]], day: Timetable, waits: Mapping[int, float]
    ) -> list[Fault]:
        times = [milliseconds(time) for time, _ in changes]
        shown = [
            (state, end - start)
            for (_, state), (start, end) in zip(changes, pairwise([*times, times[-1] + 1]), strict=True)
        ]
        wait = np.array([waits.get(link, 0.0) for link in range(len(self.needed.green))])
        served = replace(self.needed.service, wait=wait)
        found = self._broken(measure(Lights.sequence(shown, repeats=False), self.clock.step), served)
        switches = day.switch_times(self.clock)
        if not (found and switches):
            return found
        cuts = np.searchsorted(times, switches).tolist()
        parts = [shown[start:end] for start, end in pairwise([0, *cuts, len(shown)])]
        apart = (measure(Lights.sequence(part, repeats=False), self.clock.step) for part in parts if part)
        steady = self._broken(least_of(apart), served)
        around = [
            (time, Lights.sequence(part, repeats=False, after=shown[:cut]))
            for time, cut, part in zip(switches, cuts, parts[1:], strict=True)
            if part
        ]
        return [
            *steady,
            *(fault for fault in self._caused(around, steady) if not self._is_there_today(fault)),
        ]

    def service(self, plan: Program | Timetable) -> Service:
        programs = _as_timetable(plan).in_force(self.clock)
        return service([controller(program).full_cycle(self.clock) for program in programs], self.junction)

    def _intervals(self, programs: Iterable[Program]) -> Intervals:
        return least_of(measure(controller(one).lights(self.clock), self.clock.step) for one in programs)

    def _broken(self, shown: Intervals, served: Service) -> list[Fault]:
        found = [
            fault
            for rule in RULES
            for fault in self._each(rule.kind, rule.sentence, rule.test(shown, served, self.needed))
        ]
        # A phase can fall under its minimum though each of its links has green for longer, in other phases.
        for state, least in self.needed.states.items():
            if (seconds := shown.states.get(state, inf)) < least - ROUNDING:
                fault = self._fault("minimum", "the phase {0}, which has a minDur, {lasts}", state)
                found.append(replace(fault, shown=float(seconds), needed=float(least)))
        return found

    def _at_switches(self, day: Timetable, steady: Iterable[Fault]) -> list[Fault]:
        return self._caused(day.around_switches(self.clock), steady)

    def _caused(self, switches: Iterable[tuple[int, Lights]], steady: Iterable[Fault]) -> list[Fault]:
        """The faults in the lights around each switch that the programs do not have on their own."""
        own = {fault for fault in steady if fault.switch is None}
        return [
            replace(fault, switch=time / 1000)
            for time, lights in switches
            for fault in self._broken(measure(lights, self.clock.step), self.needed.service)
            if fault not in own
        ]

    @cached_property
    def _at_todays_switches(self) -> dict[tuple[str, tuple[str, ...]], list[Fault]]:
        known: dict[tuple[str, tuple[str, ...]], list[Fault]] = {}
        for fault in self._at_switches(self.present, ()):
            known.setdefault((fault.sentence, fault.movements), []).append(fault)
        return known

    def _is_there_today(self, fault: Fault) -> bool:
        return any(
            abs((known.switch or 0) - (fault.switch or 0)) <= SAME_SWITCH
            and known.short >= fault.short - ROUNDING
            for known in self._at_todays_switches.get((fault.sentence, fault.movements), ())
        )

    def _unverified(self, day: Timetable) -> list[Fault]:
        """What we do not model may stay as it is today."""
        today = set(self.present.unmodelled(self.clock, self.junction))
        new = (
            what for what, value in day.unmodelled(self.clock, self.junction) if (what, value) not in today
        )
        return [
            self._fault(UNVERIFIED, "cannot verify the effect of {0}", what) for what in dict.fromkeys(new)
        ]

    def _dark_for_longer(self, day: Timetable) -> Iterator[Fault]:
        """A signal that is dark at night may not be so by day. One that never is breaks a rule already."""
        today = self.present.dark_times(self.clock)
        for start, end in day.dark_times(self.clock) if today else ():
            if not any(since - SAME_SWITCH <= start and end <= until + SAME_SWITCH for since, until in today):
                when = f"from {time_text(start)} s to {time_text(end)} s"
                yield self._fault("letter", "it is dark {0}, and not for all of that time today", when)

    def _keyed_in(self, programs: Iterable[Program]) -> Iterator[Fault]:
        """SUMO shows nothing of a cabinet's own times, but they go to the street with the plan."""
        today = [phase for program in self.present.programs for phase in cabinet_phases(program).values()]
        for phase in dict.fromkeys(
            phase for program in programs for phase in cabinet_phases(program).values()
        ):
            for name, kind in (
                ("walk", "pedestrian"),
                ("dont_walk", "pedestrian"),
                ("yellow", "yellow"),
                ("red", "red clearance"),
            ):
                least = min(
                    (getattr(old, name) or 0.0 for old in today if old.number == phase.number), default=0.0
                )
                if (seconds := getattr(phase, name) or 0.0) < least - ROUNDING:
                    fault = self._fault(
                        kind, "the {0} {lasts}", f"{name} in the settings of phase {phase.number}"
                    )
                    yield replace(fault, shown=seconds, needed=least)

    def _each(self, kind: str, sentence: str, breach: Breach) -> Iterator[Fault]:
        if not breach.where.any():
            return
        for links in map(tuple, np.argwhere(breach.where).tolist()):
            fault = self._fault(kind, sentence, *map(self.junction.name, links))
            if breach.shown is not None and breach.needed is not None:
                fault = replace(fault, shown=float(breach.shown[links]), needed=float(breach.needed[links]))
            yield fault

    def _fault(self, kind: str, sentence: str, *about: str) -> Fault:
        return Fault(self.present.signal, kind, about, sentence=sentence)


def _as_timetable(control: Program | Timetable) -> Timetable:
    return control if isinstance(control, Timetable) else Timetable(control, ())
