"""Fixed-time control."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import gcd

from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import Program
from sumo_queue.signals.sumo_time import milliseconds

#: Seconds of lights that are looked at, however short the scenario.
LEAST_WINDOW = 1800.0


@dataclass(frozen=True)
class Fixed:
    program: Program

    @property
    def cycle(self) -> float:
        return sum(self._graph().durations) / 1000

    def lights(self, clock: Clock) -> Lights:
        if not self.program.in_written_order:
            return self._graph()
        # A pattern that outlasts the scenario is never shown whole.
        seconds = max(clock.end - clock.begin, LEAST_WINDOW, 3 * self.program.cycle)
        if self.cycles_to_repeat(clock.step) * self.program.cycle > seconds:
            window = milliseconds(clock.begin), milliseconds(clock.begin + seconds)
            return Lights.sequence(list(self.shown_between(*window, clock)), repeats=False)
        states = [phase.state for phase in self.program.phases]
        shown = [pair for cycle in self.shown_cycles(clock) for pair in zip(states, cycle, strict=True)]
        return Lights.sequence(shown, repeats=True)

    def minimum_durations(self) -> dict[str, float]:
        return written_minimums(self.program)

    def cycles_to_repeat(self, step: float) -> int:
        """After how many cycles the changes fall on the same places within their steps again."""
        return milliseconds(step) // gcd(milliseconds(step), sum(self._durations()))

    def shown_cycles(self, clock: Clock) -> list[list[int]]:
        """The milliseconds for which each phase is shown, in every cycle that differs."""
        time, cycles = milliseconds(self.program.offset), []
        for _ in range(self.cycles_to_repeat(clock.step)):
            shown = []
            for duration in self._durations():
                shown.append(clock.step_of(time + duration) - clock.step_of(time))
                time += duration
            cycles.append(shown)
        return cycles

    def shown_between(self, start: int, end: int, clock: Clock) -> Iterator[tuple[str, int]]:
        """The states and their milliseconds, from the step that holds `start` to that which holds `end`."""
        start, end, durations = clock.step_of(start), clock.step_of(end), self._durations()
        time = start - (start - milliseconds(self.program.offset)) % sum(durations)
        for k in count():
            if clock.step_of(time) >= end:
                return
            began, time = time, time + durations[k % len(durations)]
            shown = min(clock.step_of(time), end) - max(clock.step_of(began), start)
            yield self.program.phases[k % len(durations)].state, shown

    def _durations(self) -> list[int]:
        return [milliseconds(phase.duration) for phase in self.program.phases]

    def _graph(self) -> Lights:
        """Of several phases that may follow, a fixed-time controller always takes the first."""
        phases = self.program.phases
        changes = tuple((k, p.next[0] if p.next else (k + 1) % len(phases)) for k, p in enumerate(phases))
        return Lights(tuple(p.state for p in phases), tuple(self._durations()), changes).recurring()


def written_minimums(program: Program) -> dict[str, float]:
    """By state, the largest minDur of the phases that show it."""
    least: dict[str, float] = {}
    for phase in program.phases:
        if phase.min_duration:
            least[phase.state] = max(phase.min_duration, least.get(phase.state, 0.0))
    return least
