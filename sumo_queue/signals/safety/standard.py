"""The standard to which a signal's plans are held, taken from the lights that it shows today."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.intervals import (
    PERMITTED,
    PROTECTED,
    Flags,
    Floats,
    Intervals,
    Service,
    least_of,
    measure,
    service,
)
from sumo_queue.signals.junction import Junction, as_matrix
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.program import Program

#: Seconds. No green may be cut below this.
SHORTEST_GREEN = 4.0
#: For a link with no yellow to go by.
USUAL_YELLOW = 3.0
#: No other movement's green and yellow fit into a shorter time.
SHORTEST_STAGE = SHORTEST_GREEN + USUAL_YELLOW
#: Where vehicles keep their green for longer after a walk, the rest is theirs.
LONGEST_WALK_CLEARANCE = 20.0
#: Drivers take a signal for broken long before this, and SUMO's give up and teleport.
LONGEST_WAIT = 300.0


@dataclass(frozen=True, eq=False)
class Clearances:
    """What every plan must keep, in seconds. Arrays are by link, and `Intervals` says what each measures."""

    junction: Junction
    #: The longest of the next three.
    green: Floats
    #: What any green needs, what the program's author wrote, and what the walk and don't-walk take.
    least_green: Floats
    minimum: Floats
    pedestrian_green: Floats
    #: The written minimum of a green with priority.
    protected: Floats
    #: The green that the controller must allow when pedestrians call.
    full_green: Floats
    #: The shorter of a link's two yellows, and each by the kind of green that it ends.
    yellow: Floats
    yellow_after: Floats
    yellow_to_permitted: Floats
    #: (kind of green that j starts, i, j): the intergreen matrix, also for pairs that do not conflict.
    intergreen: Floats
    red: Floats
    handover: Floats
    head_start: Floats
    #: The longest wait that is allowed.
    wait: Floats
    #: By state, the written minimum as far as it is shown today.
    states: dict[str, float]
    #: The junction's pairs of links, as matrices.
    conflicts: Flags
    oncoming: Flags
    gives_way: Flags
    #: Whether a link has a phase to itself, as a crossing, a cycle lane or a tram may.
    exclusive: Flags
    #: What the present programs show, each on its own.
    today: Intervals
    service: Service


def clearances(junction: Junction, programs: Sequence[Program], clock: Clock) -> Clearances:
    """The least of what the programs show. A timetable has several."""
    controllers = [controller(program) for program in programs]
    today = least_of(measure(one.lights(clock), clock.step) for one in controllers)
    served = service([one.full_cycle(clock) for one in controllers], junction)
    links = len(today.green)
    walked = np.isin(np.arange(links), list(junction.crossings))
    conflicts = as_matrix(junction.conflicts, links)

    yellow_after = _yellows(today, walked)
    yellow = yellow_after.min(axis=0)
    intergreen = _intergreens(junction, today.intergreen, conflicts, walked, yellow)
    own, own_red = np.max([one.own_clearances(clock) for one in controllers], axis=0)
    own[junction.protected_users] = own_red[junction.protected_users] = np.inf
    intergreen = np.minimum(intergreen, own[:, None])
    handover = np.where(walked[:, None], 0.0, _handovers(today, intergreen, yellow_after[PROTECTED]))
    intergreen = np.where(conflicts, np.maximum(intergreen, handover), intergreen)

    # A ring that waits for the other at a barrier shows more red than is its own clearance.
    red = _red_clearances(today, intergreen, conflicts, yellow_after.max(axis=0))
    red = np.minimum(red, own_red[:, None])

    # Whoever steps out as the walk starts must reach the other side before any foe starts.
    cleared = np.where(conflicts, intergreen[PROTECTED], np.inf).min(axis=1)
    least = np.maximum(SHORTEST_GREEN, junction.walking_times(links) - cleared)
    written, protected = np.min([one.link_minimums(clock) for one in controllers], axis=0)
    pedestrians = _pedestrian_greens(programs, links)
    greens = np.minimum(today.green, [least, _seen(written), pedestrians])

    states: dict[str, float] = {}
    for one in controllers:
        for state, seconds in one.minimum_durations().items():
            states[state] = min(seconds, today.states.get(state, np.inf), states.get(state, np.inf))
    return Clearances(
        junction=junction,
        green=greens.max(axis=0),
        least_green=greens[0],
        minimum=greens[1],
        pedestrian_green=greens[2],
        protected=np.minimum(today.protected, _seen(protected)),
        full_green=np.minimum(served.full_green, pedestrians),
        yellow=yellow,
        yellow_after=yellow_after,
        yellow_to_permitted=np.minimum(today.yellow_to_permitted, yellow_after[PROTECTED]),
        intergreen=intergreen,
        red=red,
        handover=handover,
        head_start=_head_starts(junction, today, conflicts, walked),
        wait=np.maximum(LONGEST_WAIT, 2 * served.wait),
        states=states,
        conflicts=conflicts,
        oncoming=as_matrix(junction.oncoming, links),
        gives_way=as_matrix(junction.gives_way, links),
        exclusive=served.exclusive & np.isin(np.arange(links), junction.protected_users),
        today=today,
        service=served,
    )


def _yellows(today: Intervals, walked: Flags) -> Floats:
    """A green that never ends today gets the link's other yellow, or else the signal's shortest."""
    seen = today.yellow[~walked & np.isfinite(today.yellow)]
    usual = np.where(walked, 0.0, seen.min() if len(seen) else USUAL_YELLOW)
    other = np.where(np.isfinite(today.yellow), today.yellow, usual)
    # An arrow that gives way to a permitted green today may end with that same yellow.
    arrow = np.where(today.yellow_to_permitted > 0, today.yellow_to_permitted, np.inf)
    instead = np.empty_like(today.yellow_after)
    instead[PROTECTED], instead[PERMITTED] = np.where(np.isfinite(arrow), arrow, other), other
    return np.where(np.isfinite(today.yellow_after), today.yellow_after, instead)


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
    needed = np.where(gap <= SHORTEST_STAGE, gap, np.maximum(needed, yellow[:, None]))

    first_foe = np.where(conflicts, gap, np.inf).min(axis=1)
    for link, seconds in junction.slow.items():
        needed[link] = np.maximum(needed[link], min(first_foe[link], yellow[link] + seconds))
        needed[link] = np.maximum(needed[link], longer[link])
    # Whatever stays green after a walk has ended is there for those who are still crossing.
    needed[walked] = np.maximum(needed[walked], np.minimum(after[walked], LONGEST_WALK_CLEARANCE))
    needed = np.minimum(needed, gap)

    # Two links that do not follow each other today need the longer of the clearances that each has now.
    links = np.arange(len(gap))
    by_car = conflicts & ~(walked | np.isin(links, list(junction.slow)))[:, None]
    own_after = _at_first(needed, np.where(conflicts & ~walked, gap, np.inf))
    own_before = _at_first(needed.T, np.where(by_car, gap, np.inf).T)
    walk = junction.walking_times(len(links))
    needed = np.maximum(needed, np.maximum(np.maximum(own_after, walk)[:, None], own_before))
    return np.minimum(needed, np.where(np.isfinite(shown), shown, gap))


def _handovers(today: Intervals, intergreen: Floats, yellow: Floats) -> Floats:
    """A turn that loses its priority clears as it does today, though it may go on and give way."""
    shown = np.minimum(today.handover, today.intergreen.min(axis=0))
    clearance = np.maximum(intergreen.min(axis=0), yellow[:, None])
    return np.where(shown <= SHORTEST_STAGE, shown, np.minimum(shown, clearance))


def _red_clearances(today: Intervals, intergreen: Floats, conflicts: Flags, yellow: Floats) -> Floats:
    """The part of each intergreen that follows the yellow."""
    own = _seen(np.where(conflicts, today.red.min(axis=0), np.inf).min(axis=1))[:, None]
    red = np.where(today.intergreen <= intergreen, today.red, own)
    return np.maximum(np.minimum(red, intergreen - yellow[:, None]), 0.0)


def _head_starts(junction: Junction, today: Intervals, conflicts: Flags, walked: Flags) -> Floats:
    """A long one counts only as far as no vehicle starts or stops in it: the rest is another phase."""
    quiet = _seen(today.intergreen.min(axis=0)[junction.cars].min(axis=0, initial=np.inf))
    protects = np.isin(np.arange(len(walked)), junction.protected_users)[:, None] & conflicts & ~walked
    return np.where(protects, np.minimum(_seen(today.head_start), np.maximum(quiet, SHORTEST_STAGE)), 0.0)


def _pedestrian_greens(programs: Sequence[Program], links: int) -> Floats:
    seconds = np.zeros(links)
    for program in programs:
        for phase in cabinet_phases(program).values():
            own = list(phase.links)
            seconds[own] = np.maximum(seconds[own], phase.pedestrian_green)
    return seconds


def _at_first(needed: Floats, gap: Floats) -> Floats:
    """For each row, the clearance to the column with the shortest gap."""
    rows, first = np.arange(len(gap)), gap.argmin(axis=1)
    return np.where(np.isfinite(gap[rows, first]), needed[rows, first], 0.0)


def _seen(seconds: Floats) -> Floats:
    return np.where(np.isfinite(seconds), seconds, 0.0)
