"""Two signals that take turns, because their traffic would meet: on a one-lane road, or in one junction."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from sumo_queue.signals.intervals import Intervals, measure
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.fixed import LEAST_WINDOW
from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.lights import Changes, Clock, Lights, timed
from sumo_queue.signals.safety.comparison import Fault, Safety
from sumo_queue.signals.safety.differences import ROUNDING, UNVERIFIED
from sumo_queue.signals.sumo_time import milliseconds


@dataclass(frozen=True, eq=False)
class TakingTurns:
    """From the end of the first light's green to the start of the second's. The way back is another."""

    signals: tuple[Safety, Safety]
    links: tuple[int, int]
    #: The seconds that the slowest could need to pass.
    passing: float

    @property
    def ids(self) -> list[str]:
        return [one.present.signal for one in self.signals]

    @property
    def holds_today(self) -> bool:
        """Controllers that respond to traffic can only do so in a common cycle."""
        today = [one.present for one in self.signals]
        shown = self._predicted(today)
        return self._keep_in_step(today) and not (shown and shown.together[0, 1])

    def faults(self, days: Mapping[str, Timetable]) -> Iterator[Fault]:
        """`days` are those that a plan changes."""
        planned = [days.get(one.present.signal, one.present) for one in self.signals]
        if planned == [one.present for one in self.signals]:
            return
        shown, today = self._predicted(planned), self._predicted([one.present for one in self.signals])
        if shown and today and self._keep_in_step(planned):
            yield from self._compared(shown, today)
        else:
            yield self._fault(UNVERIFIED, "cannot verify that {0} and {1} still take turns")

    def faults_shown(self, changes: Sequence[Changes]) -> Iterator[Fault]:
        if all(changes) and (today := self._predicted([one.present for one in self.signals])):
            yield from self._compared(self._measured(changes), today)

    def _compared(self, shown: Intervals, today: Intervals) -> Iterator[Fault]:
        if shown.together[0, 1]:
            if self.ids == sorted(self.ids):
                yield self._fault("conflict", "{0} and {1} conflict, and have green together")
            return
        gap, red = (float(times[:, 0, 1].min()) for times in (shown.intergreen, shown.red))
        most = today.yellow[0] + self.passing
        if gap < (needed := float(min(today.intergreen[:, 0, 1].min(), most))) - ROUNDING:
            yield self._fault("intergreen", "the intergreen from {0} to {1} {lasts}", gap, needed)
        elif red < (needed := min(float(today.red[:, 0, 1].min()), self.passing)) - ROUNDING:
            sentence = "the red between the yellow of {0} and the start of {1} {lasts}"
            yield self._fault("red clearance", sentence, red, needed)

    @property
    def _clock(self) -> Clock:
        clock = self.signals[0].clock
        return replace(clock, end=max(clock.end, clock.begin + LEAST_WINDOW))

    def _keep_in_step(self, days: Sequence[Timetable]) -> bool:
        cycles = (controller(day.program_at(self._clock.end)).cycle for day in days)
        short, long = sorted(milliseconds(cycle or 0) for cycle in cycles)
        return short > 0 and long % short == 0

    def _predicted(self, days: Sequence[Timetable]) -> Intervals | None:
        changes = [day.fixed_changes(self._clock) or () for day in days]
        return self._measured(changes) if all(changes) else None

    def _measured(self, changes: Sequence[Changes]) -> Intervals:
        """The two lights as one signal."""
        events = sorted((time, end, state[self.links[end]]) for end in (0, 1) for time, state in changes[end])
        letters, both = ["r", "r"], []
        for time, at_once in groupby(events, lambda event: event[0]):
            for _, end, letter in at_once:
                letters[end] = letter
            both.append((time, "".join(letters)))
        return measure(Lights.sequence(timed(both), repeats=False), self._clock.step)

    def _fault(
        self, kind: str, sentence: str, shown: float | None = None, needed: float | None = None
    ) -> Fault:
        own, other = (one.junction.name(link) for one, link in zip(self.signals, self.links, strict=True))
        names = own, f"{other} at signal '{self.ids[1]}'"
        return Fault(self.ids[0], kind, names, shown, needed, sentence=sentence)
