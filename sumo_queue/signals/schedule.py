"""One signal's programs by time of day, joined into a timetable that is safe at every switch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sumo_queue.errors import InputError
from sumo_queue.signals.kinds.timetable import Switch, Timetable
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.program import Program
from sumo_queue.signals.safety import Safety
from sumo_queue.signals.sumo_time import milliseconds
from sumo_queue.signals.transition import PERIOD_KEY, TRANSITION, safe_switches


def time_of_day(seconds: float) -> str:
    """As in 06:30, or 06:30:15."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{rest:02}" * bool(rest)


def period_label(begin: float, end: float) -> str:
    return f"{time_of_day(begin)}-{time_of_day(end)}"


def unlabelled(program: Program) -> Program:
    return replace(program, parameters=tuple(pair for pair in program.parameters if pair[0] != PERIOD_KEY))


def schedule(
    programs: Sequence[Program], times: Sequence[float], safety: Safety, min_green: float
) -> Timetable:
    """`programs[k]` is for the period from `times[k]` to `times[k + 1]`.

    Where no switch to a period's program is safe, the one before goes on.
    """

    def labelled(program: Program, k: int) -> Program:
        label = {PERIOD_KEY: period_label(times[k], times[k + 1])}
        return program if program.kind == "off" else program.with_parameters(label)

    start = running = labelled(programs[0], 0)
    switches: list[Switch] = []
    for k in range(1, len(programs)):
        time = max(times[k], switches[-1].time + safety.clock.step) if switches else times[k]
        found = safe_switches(running, labelled(programs[k], k), time, safety, min_green)
        if found is None and running.kind == "off":
            raise InputError(
                f"Signal '{running.signal}' cannot be switched on safely at {time_of_day(time)}. "
                "Leave it as it is with --skip."
            )
        switches += found or [Switch(time, labelled(running, k))]
        running = switches[-1].program
    return Timetable(start, tuple(switches))


def without_transitions(day: Timetable) -> Timetable:
    """The day as its schedule reads: each program from the moment that the signal sets out for it."""
    switches, since = [], None
    for switch in day.switches:
        since = switch.time if since is None else since
        if switch.program.parameter(PERIOD_KEY) != TRANSITION:
            switches.append(Switch(since, switch.program))
            since = None
    return replace(day, switches=tuple(switches))


def overruling(ours: Timetable, theirs: Timetable, clock: Clock) -> Timetable:
    """Our timetable as it must be written to stay in force beside another WAUT, which goes on switching.

    In each step in which that one switches, ours switches a millisecond later to the program that it runs.
    A switch at the scenario's very begin is not listed in `theirs`, so one is assumed there.
    """
    times = [
        *(milliseconds(time) + 1 for time in (clock.begin, *(s.time for s in theirs.switches))),
        *(milliseconds(switch.time) for switch in ours.switches),
    ]
    last_in_step = {clock.step_of(time): time for time in sorted(times)}
    return replace(
        ours, switches=tuple(Switch(t / 1000, ours.program_at(t / 1000)) for t in last_in_step.values())
    )
