"""The rules that a signal's lights must obey.

`check` applies them to all that a controller could show, and the monitor to what SUMO did show. Each compares
those lights with what is `needed`, which comes from today's: no plan is asked for more than today gives.

A rule has the kind of its fault, and a sentence in which {0} and {1} are links. It returns the links, or the
pairs of links, that break it.

    G  green, with priority    y, Y  yellow        s  stop, then go if the way is clear
    g  green, giving way       u     red-yellow    o  dark or flashing, giving way
    r  red                                         O  dark, with priority
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sumo_queue.signals.intervals import PROTECTED, Flags, Floats, Intervals, Service
from sumo_queue.signals.safety.standard import Clearances

#: Half of SUMO's millisecond.
ROUNDING = 5e-4


@dataclass(frozen=True, eq=False)
class Breach:
    """Where a rule is broken and, for a rule on times, the seconds as shown and as needed."""

    where: Flags
    shown: Floats | None = None
    needed: Floats | None = None
    #: What the places in the arrays stand for, if not links.
    names: tuple[str, ...] = ()


Test = Callable[[Intervals, Service, Clearances], Breach]


@dataclass(frozen=True)
class Rule:
    kind: str
    sentence: str
    test: Test
    #: A fault goes unsaid if one of these kinds names its movements already.
    unless: tuple[str, ...] = ()


RULES: list[Rule] = []
#: What is unsafe by any standard. Where today's lights have it, a plan's may too, with a warning.
DEFECTS: list[Rule] = []


def rule(
    kind: str, sentence: str, among: list[Rule] = RULES, *, unless: tuple[str, ...] = ()
) -> Callable[[Test], Test]:
    def listed(test: Test) -> Test:
        among.append(Rule(kind, sentence, test, unless))
        return test

    return listed


def at_least(shown: Floats, needed: Floats, where: Flags | bool = True) -> Breach:
    """If the times have a first axis for the kind of green, the kind that falls further short is named."""
    shown, needed = np.broadcast_arrays(np.where(where, shown, np.inf), needed)
    if shown.ndim == 3:
        worst = np.argmax(needed - shown, axis=0)[None]
        shown, needed = (np.take_along_axis(times, worst, axis=0)[0] for times in (shown, needed))
    return Breach(shown < needed - ROUNDING, shown, needed)


# Who may go with whom.


@rule("priority", "{0} and {1} conflict, and have priority together")
def one_has_priority(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Of two movements that conflict, no more than one has a G."""
    return Breach(np.triu(_new_priority(shown, needed)))


@rule("conflict", "{0} and {1} conflict, and have green together")
def kept_apart(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Movements that conflict and are kept apart today stay apart."""
    return Breach(np.triu(_apart(needed) & shown.together & ~_new_priority(shown, needed)))


@rule("give way", "{0} no longer gives way to {1}")
def the_same_gives_way(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Where they run together, whoever gives way today still does. Between two g, the network decides."""

    def goes_first(lights: Intervals) -> Flags:
        return lights.protected_beside | lights.permitted_together & ~needed.gives_way

    shared = needed.conflicts & needed.today.together & ~_new_priority(shown, needed)
    return Breach(shared & goes_first(shown) & ~goes_first(needed.today))


@rule("letter", "{0} may go without a green (s, o or O), as it may not today")
def red_means_stop(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """No movement gains a turn on red, and no light goes dark or flashes that does not today."""
    new = shown.letters_lit & ~needed.today.letters_lit | shown.letters_dark & ~needed.today.letters_dark
    return Breach(new.max(axis=0))


@rule(
    "conflict",
    "{0} does not have red while {1}, which conflicts with it, has green",
    unless=("intergreen", "letter"),
)
def red_against_green(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Against a conflicting green, a movement shows no s, o, O, yellow or red-yellow that is new."""
    new = (shown.beside_green & ~needed.today.beside_green).any(axis=0)
    return Breach(_apart(needed) & new & ~shown.together)


# How a green ends.


@rule("yellow", "the yellow of {0} {lasts}")
def yellow(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """A green ends with the yellow that ends it today. A G and a g may each have their own."""
    worst = np.argmax(needed.yellow_after - shown.yellow_after, axis=0)
    return at_least(np.choose(worst, shown.yellow_after), np.choose(worst, needed.yellow_after))


@rule("yellow", "the yellow that tells {0} that it must now give way {lasts}")
def yellow_before_giving_way(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """So does a G that becomes a g, or its driver would not see that others now go."""
    return at_least(shown.yellow_to_permitted, needed.yellow_to_permitted, needed.conflicts.max(axis=1))


@rule("intergreen", "the intergreen from {0} to {1} {lasts}")
def intergreen(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """From the end of a green or a walk, its whole clearance passes before a conflicting green starts."""
    return at_least(shown.intergreen, needed.intergreen, needed.conflicts)


@rule("intergreen", "the time from the end of the priority of {0} to the start of {1} {lasts}")
def intergreen_before_giving_way(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """The same holds for a movement that goes on as a g."""
    return at_least(shown.handover, needed.handover, needed.conflicts & needed.today.together)


@rule(
    "red clearance", "the red between the yellow of {0} and the start of {1} {lasts}", unless=("intergreen",)
)
def red_clearance(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """A longer yellow is no substitute for the red, as drivers may enter until it ends."""
    return at_least(shown.red, needed.red, needed.conflicts)


@rule("yellow trap", "{0} gets yellow while the oncoming {1} keeps its green (a yellow trap)")
def no_yellow_trap(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """A driver who waits to turn takes a yellow to mean that the oncoming traffic stops too."""
    return Breach(needed.oncoming & shown.ends_first & ~needed.today.ends_first)


@rule("sequence", "{0} gets a yellow that follows no green")
def yellow_follows_green(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """A yellow lets traffic in, so it never follows a red.

    A turn with both kinds of green is let off: SUMO passes it from one ring's red to the other's yellow.
    """
    both = np.diag(needed.today.protected_together & needed.today.permitted_together)
    return Breach(shown.stray_yellow & ~needed.today.stray_yellow & ~both & needed.conflicts.any(axis=1))


@rule("sequence", "{0} gets a red-yellow that leads to no green")
def green_follows_red_yellow(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Drivers set off at a red-yellow."""
    return Breach(shown.stray_red_yellow & ~needed.today.stray_red_yellow)


# How long a green lasts.


@rule("green", "the green of {0} {lasts}")
def least_green(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """A green lasts 4 s. A walk also lasts until, with its clearance, there is time to cross."""
    return at_least(shown.green, needed.least_green)


@rule("minimum", "the green of {0}, which has a minimum, {lasts}")
def written_minimum(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """A minDur or a linkMinDur holds in every plan, whatever its kind of controller."""
    return at_least(shown.green, needed.minimum, needed.minimum > needed.least_green)


@rule("minimum", "the protected green of {0}, which has a minimum, {lasts}", unless=("green", "minimum"))
def written_minimum_of_an_arrow(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """An arrow's minimum is not met by the permitted green before or after it."""
    return at_least(shown.protected, needed.protected)


@rule("minimum", "the phase {0}, which has a minDur, {lasts}")
def written_minimum_of_a_phase(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """A phase that the plan keeps keeps its minDur, though its links may have green in others too."""
    seconds = np.array([shown.states.get(state, np.inf) for state in needed.states])
    return replace(at_least(seconds, np.array(list(needed.states.values()))), names=tuple(needed.states))


# What protects pedestrians, bicycles and trams.


@rule("pedestrian", "the green of {0}, in which pedestrians cross, {lasts}")
def pedestrian_time(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """A green that always holds its walk and flashing don't-walk today still always does."""
    return at_least(shown.green, needed.pedestrian_green, needed.pedestrian_green > needed.least_green)


@rule("pedestrian", "the longest green of {0}, in which pedestrians cross, {lasts}", unless=("pedestrian",))
def pedestrian_time_on_call(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Where they push a button for it, the split has room for that time."""
    return at_least(service.full_green, needed.full_green)


@rule("head start", "the head start of {0} on {1} {lasts}")
def head_start(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Those who start before the traffic that turns across them still do."""
    return at_least(shown.head_start, needed.head_start)


@rule("exclusive phase", "{0} loses the phase in which every car is stopped", unless=("head start",))
def exclusive_phase(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Those who have the junction to themselves for a time still do."""
    return Breach(needed.exclusive & service.ever & ~service.exclusive)


# Everyone gets a turn.


@rule("service", "{0} never gets green")
def served(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """A movement that gets green today does so under the plan, even while all the others are busy."""
    return Breach(needed.service.always & ~service.always | needed.service.ever & ~service.ever)


@rule("wait", "the red of {0} {can_last}")
def longest_wait(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Nobody waits for more than 300 s, or twice today's longest wait if that is more."""
    return Breach(service.wait > needed.wait + ROUNDING, service.wait, needed.wait)


# What today's lights may have wrong already.


@rule("no yellow", "{0} goes from green to red with no yellow", DEFECTS)
def some_yellow(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Vehicles get a yellow."""
    return Breach(_driven(needed) & (shown.yellow == 0) & (needed.yellow == 0))


@rule("no intergreen", "{1} starts as the green of {0} ends, with no time between", DEFECTS)
def some_intergreen(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Some time passes between their green and a conflicting one that has priority."""
    at_once = (shown.intergreen[PROTECTED] == 0) & (needed.intergreen[PROTECTED] == 0)
    return Breach(_driven(needed)[:, None] & needed.conflicts & at_once)


@rule("priority", "{0} and {1} conflict, and have priority together", DEFECTS)
def never_both_priority(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Movements that conflict never both have a G."""
    return Breach(np.triu(needed.conflicts & shown.protected_together & needed.today.protected_together))


@rule("walk", "the time to walk {0} before {1} starts {lasts}", DEFECTS)
def time_to_cross(shown: Intervals, service: Service, needed: Clearances) -> Breach:
    """Whoever steps out as a walk ends can cross before the first conflicting green."""
    gap = np.where(needed.conflicts, shown.intergreen[PROTECTED], np.inf)
    first = (gap == gap.min(axis=1, keepdims=True)) & (gap >= needed.intergreen[PROTECTED] - ROUNDING)
    return at_least(gap, needed.junction.walking_times(len(gap))[:, None], first)


def _driven(needed: Clearances) -> Flags:
    return np.isin(np.arange(len(needed.green)), [*needed.junction.cars, *needed.junction.slow])


def _apart(needed: Clearances) -> Flags:
    """A signal that is dark today has never kept any two links apart."""
    apart: Flags = needed.conflicts & ~needed.today.together & needed.today.together.any()
    return apart


def _new_priority(shown: Intervals, needed: Clearances) -> Flags:
    return needed.conflicts & shown.protected_together & ~needed.today.protected_together
