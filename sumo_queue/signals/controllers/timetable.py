"""Programs by time of day: SUMO's WAUT, as it applies to one signal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from math import floor

from sumo_queue.signals.controllers import controller
from sumo_queue.signals.controllers.fixed import Fixed
from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import Program
from sumo_queue.signals.sumo_time import milliseconds, parse_time


@dataclass(frozen=True)
class Switch:
    #: In seconds of the simulation.
    time: float
    program: Program


@dataclass(frozen=True)
class Timetable:
    start: Program
    switches: tuple[Switch, ...]
    #: The seconds after which the switches repeat, or 0.
    period: float = 0.0
    #: Without one, SUMO jumps to wherever the new program is in its cycle. GSP and Stretch wait for the
    #: point that each program's parameter GSP names.
    procedure: str = ""
    synchron: bool = False
    #: The WAUT's id, for a timetable that was read from a file.
    id: str = field(default="", compare=False)

    @property
    def signal(self) -> str:
        return self.start.signal

    @property
    def programs(self) -> tuple[Program, ...]:
        return tuple(dict.fromkeys([self.start, *(switch.program for switch in self.switches)]))

    def program_at(self, time: float) -> Program:
        return [self.start, *(s.program for s in self._switches_until(time))][-1]

    def within(self, clock: Clock) -> Timetable:
        """What happens between the scenario's begin and its end, with nothing left to repeat."""
        later = (s for s in self._switches_until(clock.end) if clock.begin < s.time < clock.end)
        return replace(self, start=self.program_at(clock.begin), switches=tuple(later), period=0.0)

    def just_after(self) -> Timetable:
        """With each switch a millisecond later: in the same step as another WAUT's, but after it."""
        return replace(self, switches=tuple(replace(s, time=s.time + 0.001) for s in self.switches))

    def in_force(self, clock: Clock) -> tuple[Program, ...]:
        """The programs that are shown for a step or more."""
        return tuple(dict.fromkeys(program for _, _, program in self._stretches(clock)))

    def lights(self, clock: Clock) -> Lights:
        """What each program shows on its own, and what is seen around each switch."""
        stretches = self._stretches(clock)
        parts = [controller(program).lights(clock) for program in self.in_force(clock)]
        shown: list[tuple[str, int]] = []
        for k, (start, end, program) in enumerate(stretches):
            if not _is_predictable(program):
                parts.append(Lights.sequence(shown, repeats=False))
                shown = []
                continue
            fixed, reach = Fixed(program), 2 * milliseconds(program.cycle)
            if end - start > 2 * reach:
                shown += fixed.shown_between(start, start + reach * (k > 0), clock)
                parts.append(Lights.sequence(shown, repeats=False))
                shown, start = [], end - reach * (k < len(stretches) - 1)
            shown += fixed.shown_between(start, end, clock)
        parts.append(Lights.sequence(shown, repeats=False))
        for (_, _, old), (_, _, new) in pairwise(stretches):
            if not (_is_predictable(old) and _is_predictable(new)):
                parts.append(_any_jump(old, new, clock))
        return Lights.side_by_side(parts)

    def _switches_until(self, time: float) -> Iterator[Switch]:
        for turn in range(floor(time / self.period) + 1 if self.period else 1):
            for switch in sorted(self.switches, key=lambda switch: switch.time):
                if (when := switch.time + turn * self.period) <= time:
                    yield Switch(when, switch.program)

    def _stretches(self, clock: Clock) -> list[tuple[int, int, Program]]:
        """From when to when each program runs, in milliseconds."""
        day = self.within(clock)
        starts, programs = [milliseconds(clock.begin)], [day.start]
        for switch in day.switches:
            time, old, new = milliseconds(switch.time), programs[-1], switch.program
            if self.procedure in ("GSP", "Stretch") and _is_predictable(old) and _is_predictable(new):
                time += (milliseconds(old.offset) + _switching_point(old) - time) % milliseconds(old.cycle)
                new = replace(new, offset=(time - _switching_point(new)) / 1000)
            starts.append(clock.step_of(time))
            programs.append(new)
        stretches: list[tuple[int, int, Program]] = []
        for (start, end), program in zip(pairwise([*starts, milliseconds(clock.end)]), programs, strict=True):
            if stretches and stretches[-1][2] == program:
                start = stretches.pop()[0]
            if end > start:
                stretches.append((start, end, program))
        return stretches


def all_at_once(start: Program, wauts: Sequence[Timetable], clock: Clock) -> Timetable:
    """A signal's day if it begins with one program, and each of several WAUTs switches it in its turn."""
    switches = sorted((s for waut in wauts for s in waut.within(clock).switches), key=lambda s: s.time)
    last = next((waut for waut in reversed(wauts) if waut.procedure), wauts[-1] if wauts else None)
    return replace(last or Timetable(start, ()), start=start, switches=tuple(switches), period=0.0)


def _is_predictable(program: Program) -> bool:
    return program.kind in ("static", "off") and program.in_written_order


def _switching_point(program: Program) -> int:
    return milliseconds(parse_time(program.parameter("GSP") or 0))


def _any_jump(old: Program, new: Program, clock: Clock) -> Lights:
    """Nobody knows where an actuated program will be, so any state of one may meet any of the other."""
    before, after = (controller(program).lights(clock) for program in (old, new))
    both = Lights.side_by_side([before, after])
    jumps = product(range(len(before.states)), range(len(before.states), len(both.states)))
    return replace(both, changes=(*both.changes, *jumps))
