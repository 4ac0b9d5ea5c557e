"""The rules applied to one signal's plan or to its lights in a run, and their faults in words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product
from math import inf

import numpy as np

from sumo_queue.signals.intervals import Intervals, Service, least_of, measure, service
from sumo_queue.signals.junction import Junction, any_of
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.dual_ring import SETTLING_CYCLES
from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import Program
from sumo_queue.signals.safety.differences import DEFECTS, ROUNDING, RULES, Breach, Rule
from sumo_queue.signals.safety.settings import (
    SAME_SWITCH,
    UNLOADABLE,
    BrokenSetting,
    broken_settings,
    dark_by_day,
    refusals,
    resting_links,
)
from sumo_queue.signals.safety.standard import Clearances, clearances
from sumo_queue.signals.sumo_time import milliseconds, time_text


@dataclass(frozen=True)
class Fault:
    signal: str
    #: That of the rule that is broken.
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
        last = any_of(fault.movements[-1] for fault in group)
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
        if refused := self.refusals(day):
            return refused
        steady = self._broken(self._intervals(day), self.service(day))
        at_switches = [fault for fault in self._at_switches(day, steady) if not self._is_there_today(fault)]
        settings = self._of_settings(broken_settings(day, self.present, self.junction, self.clock))
        return [*settings, *_said_once([*steady, *at_switches])]

    def refusals(self, day: Timetable) -> list[Fault]:
        return self._of_settings(refusals(day))

    def faults_of_day(self, day: Timetable) -> list[Fault]:
        """The same for a plan's whole day, of which `faults` may be given just one switch."""
        return [*self.faults(day), *self._of_settings(dark_by_day(day, self.present, self.clock))]

    def defects(self, plan: Program | Timetable) -> list[Fault]:
        """What is unsafe by any standard, or as unsafe as today: what `faults` lets pass."""
        day = _as_timetable(plan)
        if any(refusals(day)):
            return []
        shown, served = self._intervals(day), self.service(day)
        at_switches = self._at_switches(day, self._broken(shown, served))
        return [*self._broken(shown, served, DEFECTS), *_said_once(filter(self._is_there_today, at_switches))]

    def faults_shown(
        self, changes: Sequence[tuple[float, str]], day: Timetable, waits: Mapping[int, float]
    ) -> list[Fault]:
        """What was less safe than today in a run of `day`, from the time and the state of each change.

        A controller may pass over a green that nobody calls, so only `waits` tells of those who were not
        served: by link, the longest that somebody waited for a green.
        """
        offsets = {program.offset for program in day.programs}
        kept = (controller(program) for program in self.present.programs if program.offset in offsets)
        if cycles := [one.cycle or 0 for one in kept if one.may_cut_first_cycle(self.clock)]:
            settled = self.clock.begin + SETTLING_CYCLES * max(cycles)
            changes = [change for change in changes if change[0] > settled] or changes[-1:]
        return _said_once(self._as_watched._shown(changes, day, waits))

    @cached_property
    def _as_watched(self) -> Safety:
        """Without the minimums that SUMO may fail to keep today."""
        sure, needed = np.ones(len(self.needed.green)), self.needed
        sure[list(resting_links(self.present))] = 0
        greens = ("green", "least_green", "minimum", "pedestrian_green", "protected")
        kept = {name: getattr(needed, name) * sure for name in greens}
        return replace(self, needed=replace(needed, **kept, head_start=needed.head_start * sure[:, None]))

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

    def _intervals(self, day: Timetable) -> Intervals:
        controllers = map(controller, day.in_force(self.clock))
        return least_of(measure(one.lights(self.clock), self.clock.step) for one in controllers)

    def _broken(self, shown: Intervals, served: Service, rules: Iterable[Rule] = RULES) -> list[Fault]:
        return [fault for rule in rules for fault in self._each(rule, rule.test(shown, served, self.needed))]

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

    def _each(self, rule: Rule, breach: Breach) -> Iterator[Fault]:
        name = breach.names.__getitem__ if breach.names else self.junction.name
        for place in map(tuple, np.argwhere(breach.where).tolist()) if breach.where.any() else ():
            shown, needed = (
                None if times is None else float(times[place]) for times in (breach.shown, breach.needed)
            )
            about = tuple(map(name, place))
            yield Fault(self.present.signal, rule.kind, about, shown, needed, sentence=rule.sentence)

    def _of_settings(self, broken: Iterable[BrokenSetting]) -> list[Fault]:
        return [
            Fault(self.present.signal, one.kind, (one.about,), one.shown, one.needed, sentence=one.sentence)
            for one in broken
        ]


def _said_once(faults: Iterable[Fault]) -> list[Fault]:
    """Without those that only follow from a fault that is listed before them."""
    unless = {rule.sentence: rule.unless for rule in RULES}
    kept, named = [], set[tuple[str, float | None, tuple[str, ...]]]()
    for fault in faults:
        about = fault.movements, fault.movements[:1]
        if named.isdisjoint(product(unless[fault.sentence], [fault.switch], about)):
            kept.append(fault)
            named.add((fault.kind, fault.switch, fault.movements[: 1 if fault.kind == "head start" else 2]))
    return kept


def _as_timetable(control: Program | Timetable) -> Timetable:
    return control if isinstance(control, Timetable) else Timetable(control, ())
