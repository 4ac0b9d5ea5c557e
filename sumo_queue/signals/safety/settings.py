"""The rules on a plan's settings: what its lights cannot tell, so that only `check` applies them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.safety.differences import ROUNDING
from sumo_queue.signals.sumo_time import time_text

#: The kinds of fault that say nothing of the lights: we cannot follow the plan, or SUMO cannot load it.
UNVERIFIED = "unverified"
UNLOADABLE = "unloadable"

#: Seconds. A plan's switch that is this near to one of today's stands for it, and may share its faults.
SAME_SWITCH = 300.0

#: A cabinet's own times, and the kind of fault that it is to cut each.
_KEYED_IN = {"walk": "pedestrian", "dont_walk": "pedestrian", "yellow": "yellow", "red": "red clearance"}


class BrokenSetting(NamedTuple):
    kind: str
    #: With {0} for `about`.
    sentence: str
    about: str
    shown: float | None = None
    needed: float | None = None


def refusals(plan: Timetable) -> Iterator[BrokenSetting]:
    """SUMO must load every program. One that it would not has no lights to judge."""
    for program in plan.programs:
        for cause in controller(program).refusals():
            yield BrokenSetting(UNLOADABLE, "SUMO would refuse to load the plan, as {0}", cause)


def broken_settings(
    plan: Timetable, today: Timetable, junction: Junction, clock: Clock
) -> Iterator[BrokenSetting]:
    # What we do not model may stay as it is today.
    known = set(today.unmodelled(clock, junction))
    for what in dict.fromkeys(one[0] for one in plan.unmodelled(clock, junction) if one not in known):
        yield BrokenSetting(UNVERIFIED, "cannot verify the effect of {0}", what)

    # No recall may let SUMO cut a minimum that it keeps today.
    cut = {link for program in plan.in_force(clock) for link in controller(program).cut_links()}
    for link in sorted(cut - resting_links(today)):
        sentence = "with these recalls, SUMO can end the green of {0} under its minimum"
        yield BrokenSetting("minimum", sentence, junction.name(link))

    # SUMO shows nothing of a cabinet's own times, but they go to the street with the plan.
    keyed = [phase for program in today.programs for phase in cabinet_phases(program).values()]
    for phase in dict.fromkeys(p for program in plan.programs for p in cabinet_phases(program).values()):
        for name, kind in _KEYED_IN.items():
            least = min(
                (getattr(old, name) or 0.0 for old in keyed if old.number == phase.number), default=0.0
            )
            if (seconds := getattr(phase, name) or 0.0) < least - ROUNDING:
                about = f"{name} in the settings of phase {phase.number}"
                yield BrokenSetting(kind, "the {0} {lasts}", about, seconds, least)


def dark_by_day(plan: Timetable, today: Timetable, clock: Clock) -> Iterator[BrokenSetting]:
    """A signal that is dark at night may not be so by day. One that never is breaks a rule on lights."""
    dark = today.dark_times(clock)
    for start, end in plan.dark_times(clock) if dark else ():
        if not any(since - SAME_SWITCH <= start and end <= until + SAME_SWITCH for since, until in dark):
            when = f"from {time_text(start)} s to {time_text(end)} s"
            yield BrokenSetting("letter", "it is dark {0}, and not for all of that time today", when)


def resting_links(day: Timetable) -> set[int]:
    """The links whose minimum SUMO is not sure to keep."""
    return {link for program in day.programs for link in controller(program).resting_links()}
