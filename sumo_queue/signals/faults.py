"""Where the lights of a plan fall short of a signal's clearances."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sumo_queue.signals.clearances import Clearances, clearances
from sumo_queue.signals.controllers import controller
from sumo_queue.signals.controllers.timetable import Timetable
from sumo_queue.signals.intervals import PROTECTED, Flags, Floats, Intervals, measure
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import Program

#: Half of SUMO's millisecond.
ROUNDING = 5e-4

_SENTENCES = {
    "yellow": "the yellow of {0} {lasts}",
    "green": "the green of {0} {lasts}",
    "intergreen": "the intergreen from {0} to {1} {lasts}",
    "minimum": "the phase {0}, which has a minDur, {lasts}",
    "conflict": "{0} and {1} conflict, and have green together",
    "priority": "{0} and {1} conflict, and have priority together",
    "yellow trap": "{0} gets yellow while the oncoming {1} keeps its green (a yellow trap)",
    "service": "{0} never gets green",
    "no yellow": "{0} goes from green to red with no yellow",
    "no intergreen": "{1} starts as the green of {0} ends, with no time between",
    "walk": "the time to walk {0} before {1} starts {lasts}",
}


@dataclass(frozen=True)
class Fault:
    signal: str
    #: One of the keys of `_SENTENCES`.
    kind: str
    #: What it concerns, by name: one movement, or two.
    movements: tuple[str, ...]
    #: For an interval that is too short, its seconds as shown and as needed.
    shown: float | None = None
    needed: float | None = None

    @property
    def short(self) -> float:
        """The seconds that are missing."""
        return round((self.needed or 0.0) - (self.shown or 0.0), 3)

    @property
    def problem(self) -> str:
        lasts = f"lasts {self.shown or 0:g} s and needs {self.needed or 0:.4g} s: {self.short:.4g} s short"
        return _SENTENCES[self.kind].format(*self.movements, lasts=lasts)

    def __str__(self) -> str:
        return f"Signal '{self.signal}': {self.problem}."


def sentences(faults: Iterable[Fault]) -> list[str]:
    """A sentence for the faults that differ only in their last movement, as those of one short red do."""
    alike: dict[Fault, list[str]] = {}
    for fault in faults:
        alike.setdefault(replace(fault, movements=fault.movements[:-1]), []).append(fault.movements[-1])
    return [
        str(replace(fault, movements=(*fault.movements, " or ".join(last)))) for fault, last in alike.items()
    ]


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
        """What is less safe than today. A fault that is there today may stay, but not grow."""
        day = _as_timetable(plan)
        found = self._against(self.needed, day)
        if not found:
            return []
        known = {(f.kind, f.movements): f.short for f in self._against(self.needed, self.present)}
        return [f for f in found if f.short > known.get((f.kind, f.movements), -1) + ROUNDING]

    def faults_shown(self, lights: Lights) -> list[Fault]:
        """What is less safe than today in the lights of one run, which may skip a green that nobody calls."""
        found = self._against(self.needed, self.present, lights)
        known = {(f.kind, f.movements): f.short for f in self._against(self.needed, self.present)}
        worse = [f for f in found if f.short > known.get((f.kind, f.movements), -1) + ROUNDING]
        return [fault for fault in worse if fault.kind != "service"]

    def defects(self, plan: Program | Timetable) -> list[Fault]:
        """What is unsafe by any standard, or as unsafe as today: what `faults` lets pass."""
        day, junction, conflicts = _as_timetable(plan), self.junction, self.needed.conflicts
        shown = measure(day.lights(self.clock), self.clock.step)
        links = np.arange(len(shown.green))
        driven = np.isin(links, list(set(junction.names) - set(junction.crossings)))
        walk = junction.walking_times(len(links))[:, None]
        protected = np.where(conflicts, shown.intergreen[PROTECTED], np.inf)
        first = protected == protected.min(axis=1, keepdims=True)
        found = [
            *self._each("no yellow", driven & (shown.yellow == 0)),
            *self._each("no intergreen", driven[:, None] & (protected == 0)),
            *self._each("priority", np.triu(conflicts & shown.protected_together)),
            *self._too_short("walk", np.where(first, protected, np.inf), walk + 0 * conflicts),
            *self._against(self.needed, day),
        ]
        faults = self.faults(day)
        return [defect for defect in dict.fromkeys(found) if defect not in faults]

    def _against(self, needed: Clearances, day: Timetable, lights: Lights | None = None) -> list[Fault]:
        shown, today = measure(lights or day.lights(self.clock), self.clock.step), needed.today
        conflicts, oncoming = needed.conflicts, np.zeros_like(needed.conflicts)
        for pair in self.junction.oncoming:
            oncoming[pair] = True
        # Of the two ways in which a link starts, the one that falls further short is named.
        worst = np.argmax(needed.intergreen - shown.intergreen, axis=0)[None]
        gap, least = (np.take_along_axis(x.intergreen, worst, axis=0)[0] for x in (shown, needed))
        # A signal that is dark today has never kept any two links apart.
        apart = conflicts & ~today.together & today.served.any()
        priority = conflicts & shown.protected_together & ~today.protected_together
        return [
            *self._each("priority", np.triu(priority)),
            *self._each("conflict", np.triu(apart & shown.together & ~priority)),
            *self._each("service", today.served & ~shown.served),
            *self._too_short("yellow", shown.yellow, needed.yellow),
            *self._too_short("intergreen", np.where(conflicts, gap, np.inf), least),
            *self._too_short("green", shown.green, needed.green),
            *self._under_minimum(needed, day, shown),
            *self._each("yellow trap", oncoming & shown.ends_first & ~today.ends_first),
        ]

    def _under_minimum(self, needed: Clearances, day: Timetable, shown: Intervals) -> Iterator[Fault]:
        # A dual ring never shows one phase's state alone, so there the written minimums are compared.
        written: dict[str, float] = {}
        for program in day.in_force(self.clock):
            if program.kind == "NEMA":
                written |= controller(program).minimum_durations()
        for state, least in needed.states.items():
            if (seconds := written.get(state, shown.states.get(state, np.inf))) < least - ROUNDING:
                yield Fault(day.signal, "minimum", (state,), float(seconds), float(least))

    def _each(self, kind: str, where: Flags) -> Iterator[Fault]:
        for links in np.argwhere(where).tolist():
            yield Fault(self.present.signal, kind, tuple(map(self.junction.name, links)))

    def _too_short(self, kind: str, shown: Floats, needed: Floats) -> Iterator[Fault]:
        for links in map(tuple, np.argwhere(shown < needed - ROUNDING).tolist()):
            names = tuple(map(self.junction.name, links))
            yield Fault(self.present.signal, kind, names, float(shown[links]), float(needed[links]))


def _as_timetable(control: Program | Timetable) -> Timetable:
    return control if isinstance(control, Timetable) else Timetable(control, ())
