"""What there is to measure in a signal's lights: the shortest of each interval, and who goes beside whom."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumo_queue.signals.junction import Junction
from sumo_queue.signals.lights import Lights
from sumo_queue.signals.program import GREEN, YELLOW
from sumo_queue.signals.sumo_time import milliseconds

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

#: The two kinds of green: with priority, and giving way.
PROTECTED = 0
PERMITTED = 1

#: The letters that let traffic go without a green: after a stop, and at a dark signal as the minor or the
#: major road.
WITHOUT_GREEN = "soO"
DARK = "oO"
#: The lights other than green and red: stop and go, dark, yellow, and red-yellow.
OTHER_LIGHTS = ("s", DARK, YELLOW, "u")


@dataclass(frozen=True, eq=False)
class Intervals:
    """Times are the least that is seen, in seconds, and infinite if never. Arrays are by link, i then j."""

    green: Floats
    #: An unbroken green with priority.
    protected: Floats
    #: (kind of green, i): the yellow that ends it.
    yellow_after: Floats
    #: The yellow between a green with priority and one that gives way.
    yellow_to_permitted: Floats
    #: (kind of green that j starts, i, j): from the end of i's green, and of its yellow, to that start.
    intergreen: Floats
    red: Floats
    #: From the end of i's priority to a start of j beside which i goes on, giving way.
    handover: Floats
    #: How long i has had green when j is first green beside it.
    head_start: Floats
    #: By state, how long it is shown.
    states: dict[str, float]
    #: Both have green; both have priority; i has priority and j green; both give way.
    together: Flags
    protected_together: Flags
    protected_beside: Flags
    permitted_together: Flags
    #: (one of `OTHER_LIGHTS`, i, j): i shows that while j has green.
    beside_green: Flags
    #: (one of `WITHOUT_GREEN`, i): i shows that while the signal is lit, and while it is all dark.
    letters_lit: Flags
    letters_dark: Flags
    #: The permitted green of i ends as the green of j goes on.
    ends_first: Flags
    #: A yellow follows no green; a red-yellow leads to no green.
    stray_yellow: Flags
    stray_red_yellow: Flags

    @property
    def yellow(self) -> Floats:
        least: Floats = self.yellow_after.min(axis=0)
        return least


def showing(states: Sequence[str], letters: str) -> Flags:
    """(state, link): whether the link shows one of the letters."""
    wanted = np.zeros(256, dtype=bool)
    wanted[list(letters.encode())] = True
    codes = np.frombuffer("".join(states).encode(), dtype=np.uint8)
    return wanted[codes].reshape(len(states), len(states[0]) if len(states) else 0)


def starting(before: str, after: str) -> Flags:
    """(kind, link): the greens that start with a change. A permitted turn that gets priority starts anew."""
    pairs = list(zip(before, after, strict=True))
    return np.array([[a != b == "G" for a, b in pairs], [a not in GREEN and b == "g" for a, b in pairs]])


def least_of(parts: Iterable[Intervals]) -> Intervals:
    """The intervals of several programs as one: each time at its shortest, and all that any of them shows."""

    def both(one: Any, other: Any) -> Any:
        if isinstance(one, dict):
            return {key: min(one.get(key, np.inf), other.get(key, np.inf)) for key in one | other}
        return one | other if one.dtype == bool else np.minimum(one, other)

    names = [field.name for field in fields(Intervals)]
    return reduce(lambda a, b: Intervals(*(both(getattr(a, n), getattr(b, n)) for n in names)), parts)


@lru_cache(maxsize=256)
def measure(lights: Lights, step: float) -> Intervals:
    """The shortest path through the lights for each interval, cut to the whole steps that are sure."""
    states = list(dict.fromkeys(lights.states))
    green, lit = showing(states, GREEN), showing(states, GREEN + YELLOW)
    protected, permitted, red_yellow = (showing(states, letter) for letter in "Ggu")
    yellow, links, itself = lit & ~green, green.shape[1], np.eye(len(states), dtype=bool)

    # Each timer runs while its lights hold. Two of them only count after one kind of green.
    runs = np.hstack([green, protected, ~green, ~green, ~protected, ~lit, itself])
    reset = np.zeros(runs.shape)
    reset[:, 2 * links : 4 * links] = np.where(np.hstack([permitted, protected]), np.inf, 0.0)
    a, b, timers = _timers(lights, states, runs, reset)
    tick = milliseconds(step)
    in_green, in_protected, after_protected, after_permitted, since_protected, since_lit, in_state = np.split(
        np.floor(timers / tick) * tick / 1000, np.arange(1, 7) * links, axis=1
    )
    held = np.zeros(links)
    for link, time in lights.held_greens:
        held[link] = time // tick * tick / 1000

    def least(times: Floats, when: Flags) -> Floats:
        return np.where(when, times, np.inf).min(axis=0, initial=np.inf)

    def least_until(times: Floats, when: Flags, start: Flags) -> Floats:
        """(i, j): i's least time, of the changes that start j."""
        rows = start.any(axis=1)
        return least(np.where(when, times, np.inf)[rows, :, None], start[rows, None, :])

    def least_until_each(times: Floats) -> Floats:
        return np.array([least_until(times, ~green[b], start) for start in starts])

    starts = protected[b] & ~protected[a], permitted[b] & ~green[a]
    turns_green, stays_green, stops = green[b] & ~green[a], green[a] & green[b], lit[a] & ~lit[b]
    all_dark = showing(states, DARK).all(axis=1)
    without_green = np.array([showing(states, letter) for letter in WITHOUT_GREEN])
    return Intervals(
        green=np.maximum(least(in_green, green[a] & ~green[b]), held),
        protected=least(in_protected, protected[a] & ~protected[b]),
        yellow_after=np.array([least(after_protected, stops), least(after_permitted, stops)]),
        yellow_to_permitted=least(after_protected, lit[a] & permitted[b]),
        intergreen=least_until_each(np.minimum(after_protected, after_permitted)),
        red=least_until_each(since_lit),
        handover=least_until(since_protected, permitted[b], starts[0] | starts[1]),
        head_start=np.where(turns_green.T @ stays_green, 0.0, least_until(in_green, green[b], turns_green)),
        states=dict(zip(states, least(in_state, itself[a] & ~itself[b]), strict=True)),
        together=green.T @ green,
        protected_together=protected.T @ protected,
        protected_beside=protected.T @ green,
        permitted_together=permitted.T @ permitted,
        beside_green=np.array([showing(states, letters).T @ green for letters in OTHER_LIGHTS]),
        letters_lit=without_green[:, ~all_dark].max(axis=1, initial=False),
        letters_dark=without_green[:, all_dark].max(axis=1, initial=False),
        ends_first=(permitted[a] & ~green[b]).T @ stays_green,
        stray_yellow=(~lit[a] & yellow[b]).max(axis=0, initial=False),
        stray_red_yellow=(red_yellow[a] & ~red_yellow[b] & ~green[b]).max(axis=0, initial=False),
    )


def _timers(
    lights: Lights, states: list[str], runs: Flags, reset: Floats
) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Each change from one of the states to another, and the least milliseconds on each timer at it.

    `runs` and `reset` are by state and timer. In a state in which a timer does not run, it is reset.
    """
    number = {state: k for k, state in enumerate(states)}
    which = np.array([number[state] for state in lights.states])
    a, b = np.array(lights.changes, dtype=np.intp).reshape(-1, 2).T
    durations, nodes = np.array(lights.durations, dtype=float), np.arange(len(which))
    if np.array_equal(a, nodes[:-1]) and np.array_equal(b, nodes[1:]):
        timers = _along_a_row(durations, runs[which], reset[which])[:-1]
    elif np.array_equal(a, nodes) and np.array_equal(b, np.roll(nodes, -1)):
        twice = np.tile(which, 2)
        timers = _along_a_row(np.tile(durations, 2), runs[twice], reset[twice])[len(which) :]
    else:
        timers = _through_a_graph(lights, runs[which], reset[which])[a]
    pairs = (which[a] * len(states) + which[b])[lights.lead_in :]
    order = np.argsort(pairs, kind="stable")
    distinct, first = np.unique(pairs[order], return_index=True)
    return *np.divmod(distinct, len(states)), np.minimum.reduceat(timers[lights.lead_in :][order], first)


def _along_a_row(durations: Floats, runs: Flags, reset: Floats) -> Floats:
    """(node, timer): the timers as each node ends. What came before the first is not known."""
    ends = np.cumsum(durations)
    last = np.maximum.accumulate(np.where(runs, -1, np.arange(len(ends))[:, None]), axis=0)
    return np.where(last < 0, np.inf, ends[:, None] - ends[last] + np.take_along_axis(reset, last, axis=0))


def _through_a_graph(lights: Lights, runs: Flags, reset: Floats) -> Floats:
    """The same along the shortest paths, by Bellman and Ford's method, for all timers at once."""
    at_end = np.where(runs, np.inf, reset)
    added = np.where(runs, np.array(lights.durations, dtype=float)[:, None], np.inf)
    while True:
        known = at_end.copy()
        for a, b in lights.changes:
            np.minimum(at_end[b], at_end[a] + added[b], out=at_end[b])
        if np.array_equal(known, at_end):
            return at_end


#: The states of one cycle in which every green is called and runs to its maximum, with their seconds.
FullCycle = Sequence[tuple[str, float]]

#: Seconds. A shorter time in which no car may go is part of a change, and not a phase.
SHORTEST_EXCLUSIVE = 4.0


@dataclass(frozen=True, eq=False)
class Service:
    """By link, over the programs of a day. Times are in seconds."""

    #: Whether it may go under every program, and under any.
    always: Flags
    ever: Flags
    #: Its longest green in a cycle, under the program that gives it least. Infinite if it never stops.
    full_green: Floats
    #: The same for its green with priority; 0 with none.
    full_protected: Floats
    #: The longest wait for its turn.
    wait: Floats
    #: Whether it has a green in which every car is stopped.
    exclusive: Flags


def service(cycles: Sequence[FullCycle], junction: Junction) -> Service:
    """From the full cycle of each program."""
    served, greens, protected, waits, exclusive = [], [], [], [], []
    for cycle in cycles:
        states, seconds = [state for state, _ in cycle], np.array([time for _, time in cycle], dtype=float)
        green, goes = showing(states, GREEN), showing(states, GREEN + DARK)
        # A turn on red is no turn of one's own, unless the link has no other.
        goes |= showing(states, "s") & showing(states, "s").all(axis=0)
        cars = showing(states, GREEN + YELLOW + DARK)[:, junction.cars].any(axis=1, keepdims=True)
        served.append(goes.any(axis=0))
        greens.append(np.where(served[-1], _longest(goes, seconds), np.inf))
        protected.append(_longest(showing(states, "G"), seconds))
        waits.append(np.where(served[-1], _longest(~goes, seconds), 0.0))
        exclusive.append(_longest(green & ~cars, seconds) >= SHORTEST_EXCLUSIVE)
    return Service(
        np.all(served, axis=0),
        np.any(served, axis=0),
        np.min(greens, axis=0),
        np.min(protected, axis=0),
        np.max(waits, axis=0),
        np.any(exclusive, axis=0),
    )


def _longest(holds: Flags, seconds: Floats) -> Floats:
    """By link, the longest unbroken time for which a flag holds, around the cycle."""
    longest = running = np.zeros(holds.shape[1])
    for k in [*range(len(seconds))] * 2:
        running = np.where(holds[k], running + seconds[k], 0.0)
        longest = np.maximum(longest, running)
    return np.where(holds.all(axis=0), np.inf, longest.round(3))
