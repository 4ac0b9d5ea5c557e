"""A signal's intergreen matrix, least greens and yellows, taken from the lights that it shows today."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sumo_queue.signals.controllers import controller
from sumo_queue.signals.intervals import Flags, Floats, Intervals, measure
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import Program

#: Seconds. No green may be cut below the first. The second is for a link with no yellow to go by.
SHORTEST_GREEN, USUAL_YELLOW = 4.0, 3.0


@dataclass(frozen=True, eq=False)
class Clearances:
    """What every plan must keep, in seconds. Arrays are by link."""

    green: Floats
    yellow: Floats
    #: (how j starts, i, j): the intergreen matrix. Pairs that do not conflict have an entry too.
    intergreen: Floats
    conflicts: Flags
    #: By state, the written minimum as far as it is shown today.
    states: dict[str, float]
    #: The intervals that the present programs show, each on its own.
    today: Intervals


def clearances(junction: Junction, programs: Sequence[Program], clock: Clock) -> Clearances:
    """The least of what the programs show. A timetable has several."""
    controllers = [controller(program) for program in programs]
    today = measure(Lights.side_by_side(one.lights(clock) for one in controllers), clock.step)
    links = np.arange(len(today.green))
    walked = np.isin(links, list(junction.crossings))
    conflicts = np.zeros((len(links), len(links)), dtype=bool)
    for pair in junction.conflicts:
        conflicts[pair] = True

    yellows = today.yellow[~walked & np.isfinite(today.yellow)]
    usual = np.where(walked, 0.0, yellows.min() if len(yellows) else USUAL_YELLOW)
    yellow = np.where(np.isfinite(today.yellow), today.yellow, usual)
    intergreen = _intergreens(junction, today.intergreen, conflicts, walked, yellow)
    # Whoever steps out as the walk starts must reach the other side before any foe starts.
    walk = junction.walking_times(len(links))
    cleared = np.where(conflicts, intergreen[0], np.inf).min(axis=1)
    green = np.minimum(today.green, np.maximum(SHORTEST_GREEN, walk - cleared))

    states: dict[str, float] = {}
    for one in controllers:
        for state, least in one.minimum_durations().items():
            states[state] = min(least, today.states.get(state, np.inf), states.get(state, np.inf))
    return Clearances(green, yellow, intergreen, conflicts, states, today)


def _intergreens(
    junction: Junction, shown: Floats, conflicts: Flags, walked: Flags, yellow: Floats
) -> Floats:
    """The part of each present intergreen that is clearance, and not another movement's green.

    After link i ends, some time passes before any vehicle starts; and before link j starts, some has passed
    since any vehicle stopped. Both are clearance, unless one is longer than the other by more than a
    shortest green: then another movement's green leads or lags there.
    """
    gap = shown.min(axis=0)
    after = _seen(gap[:, ~walked].min(axis=1, initial=np.inf))[:, None]
    before = _seen(gap[~walked].min(axis=0, initial=np.inf))[None, :]
    shorter, longer = np.minimum(after, before), np.maximum(after, before)
    needed = np.where(longer <= shorter + SHORTEST_GREEN, longer, shorter)
    # No other movement's green and yellow fit into so short a time.
    needed = np.where(gap <= SHORTEST_GREEN + USUAL_YELLOW, gap, np.maximum(needed, yellow[:, None]))

    first_foe = np.where(conflicts, gap, np.inf).min(axis=1)
    for link, seconds in junction.slow.items():
        needed[link] = np.maximum(needed[link], min(first_foe[link], yellow[link] + seconds))
        needed[link] = np.maximum(needed[link], longer[link])
    needed = np.minimum(needed, gap)

    # Two links that do not follow each other today need the longer of the clearances that each has now.
    links = np.arange(len(gap))
    by_car = conflicts & ~(walked | np.isin(links, list(junction.slow)))[:, None]
    own_after = _at_first(needed, np.where(conflicts & ~walked, gap, np.inf))
    own_before = _at_first(needed.T, np.where(by_car, gap, np.inf).T)
    walk = junction.walking_times(len(links))
    needed = np.maximum(needed, np.maximum(np.maximum(own_after, walk)[:, None], own_before))
    return np.minimum(needed, np.where(np.isfinite(shown), shown, gap))


def _at_first(needed: Floats, gap: Floats) -> Floats:
    """For each row, the clearance to the column with the shortest gap."""
    rows, first = np.arange(len(gap)), gap.argmin(axis=1)
    return np.where(np.isfinite(gap[rows, first]), needed[rows, first], 0.0)


def _seen(seconds: Floats) -> Floats:
    return np.where(np.isfinite(seconds), seconds, 0.0)
