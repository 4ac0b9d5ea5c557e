"""The times between periods, as a user gives them or a timetable has them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import pairwise

from sumo_queue.errors import InputError
from sumo_queue.scenario import Scenario
from sumo_queue.signals.kinds.timetable import Switch, Timetable
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.schedule import PERIOD_KEY, unlabelled, without_transitions
from sumo_queue.signals.sumo_time import Time, given_time
from sumo_queue.text import time_of_day

AUTO = "auto"
#: Seconds. A shorter period would be spent in transition.
SHORTEST_PERIOD = 300.0

#: "auto", times with commas between them, or a list of times. A number is in seconds.
Periods = str | Iterable[Time]


def given_breaks(periods: Periods, scenario: Scenario) -> tuple[float, ...] | None:
    """The breaks in order, or None for "auto". The scenario's own begin and end may be among those given."""
    if isinstance(periods, str) and periods.strip().lower() == AUTO:
        return None
    if not isinstance(periods, Iterable):
        periods = [periods]
    times = {_seconds(time) for time in (periods.split(",") if isinstance(periods, str) else periods)}
    begin, end = scenario.begin, scenario.clock.end
    span = f"The scenario runs from {time_of_day(begin)} to {time_of_day(end)}."
    for time in sorted(times):
        if not begin <= time <= end:
            raise InputError(f"The break at {time_of_day(time)} is outside the scenario. {span}")
    breaks = sorted(times - {begin, end})
    if not breaks:
        raise InputError(f"The periods need a break between the scenario's begin and its end. {span}")
    for first, last in pairwise([begin, *breaks, end]):
        if last - first < SHORTEST_PERIOD:
            raise InputError(
                f"The period from {time_of_day(first)} to {time_of_day(last)} is shorter than "
                f"{SHORTEST_PERIOD / 60:g} minutes. Write a break as in 6:30: a plain number is in seconds."
            )
    return tuple(breaks)


def _seconds(time: Time) -> float:
    try:
        return given_time(time, "The break")
    except InputError:
        raise InputError(
            f"{time!r} is not a time of day. The periods are 'auto', or breaks as in 6:30,9:00,15:30."
        ) from None


def timetable_breaks(days: Iterable[Timetable], clock: Clock, *, phases_only: bool = False) -> list[float]:
    """When the timetables change a program; or with `phases_only`, change to one with other phases.

    Signals that wait for a green set out at slightly different times, of which the first is the break.
    """
    times = []
    for day in (without_transitions(day.within(clock)) for day in days):
        programs = [day.start, *(switch.program for switch in day.switches)]
        shown = [p.states if phases_only else unlabelled(p) for p in programs]
        times += [
            _break_of(s) for s, (old, new) in zip(day.switches, pairwise(shown), strict=True) if old != new
        ]
    return with_more((), [float(round(time)) for time in times], clock.begin, clock.end)


def _break_of(switch: Switch) -> float:
    """A program of ours says when its period begins, which is a little before the signal sets out for it."""
    found = re.fullmatch(r"(\d+(:[0-5]\d){1,2})-.*", switch.program.parameter(PERIOD_KEY))
    stated = _seconds(found[1]) if found else switch.time
    return stated if abs(stated - switch.time) < SHORTEST_PERIOD else switch.time


def with_more(breaks: Iterable[float], more: Iterable[float], begin: float, end: float) -> list[float]:
    """The breaks, and those of `more` that leave no period too short."""
    kept = list(breaks)
    for time in sorted(more):
        if begin < time < end and all(abs(time - other) >= SHORTEST_PERIOD / 2 for other in (begin, *kept)):
            kept.append(time)
    return sorted(kept)
