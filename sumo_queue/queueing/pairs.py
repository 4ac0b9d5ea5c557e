"""A transient model that keeps every pair of neighbouring queues whole.

A pair is two planes: its second queue free, and blocked. Column n is the first queue's length. Row m is the
second's, and one more row, ℓ + 1, is for a full second queue that blocks the first. A border of zeros (a row
at each end, columns behind) lets one loop serve every state.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import MAX_NUMBERS, Floats, Ints
from sumo_queue.queueing.compiled import STAGES, compiled, inlined, ratio
from sumo_queue.queueing.solution import Solution, subnetworks
from sumo_queue.queueing.tandem import Initial, Tandem, longest_step, rates_of, schedule_of, start_of
from sumo_queue.queueing.vectors import WIDTH, load, store


def transient_pairs(
    tandem: Tandem, times: ArrayLike, *, initial: Initial = None, step: float | None = None
) -> Solution:
    """The same results as `transient_joint`, more accurately, at a cost that grows with ℓ² and not ℓ.

    It solves the chain of (nᵢ, blockedᵢ, nᵢ₊₁, blockedᵢ₊₁) for each i. The arrival, blocking and release
    rates at a pair's ends come from the overlapping pairs, given the shared queue's state. Three queues are
    P(a, b) P(c | b), with b the middle queue's whole state. For one or two queues it is the exact chain.
    """
    asked, schedule, ends = schedule_of(tandem, times)
    longest, rates, queues = longest_step(step), rates_of(tandem), len(tandem)
    start = start_of(tandem.capacity, initial)
    # The last queue pairs with one that nobody reaches.
    capacity = np.append(rates.capacity, 1)
    first = np.cumsum([0, *(2 * (capacity[1:] + 4) * row_length(capacity[:-1]))])
    if 2 * first[-1] > MAX_NUMBERS:
        raise InputError("at these capacities the pairs would take over 2 GB: use transient_joint")
    pairs = Pairs(
        np.append(rates.service, 0.0), np.append(rates.onward, 0.0), capacity, row_length(capacity), first
    )
    p = np.zeros((2, first[-1]))
    for i in range(queues):
        window = start.window(i, 2).T
        free = p[0, first[i] : first[i + 1]].reshape(2, -1, pairs.row_length[i])[0]
        free[1 : 1 + len(window), : capacity[i] + 1] = window

    joint = np.zeros((len(schedule.row), queues, 3, 3, 3))
    lengths = np.zeros((len(schedule.row), queues, capacity.max() + 1))
    for k, (length, row) in enumerate(zip(*schedule, strict=True)):
        advance(p, pairs, np.append(rates.arrival[row], 0.0), length, longest)
        summarise(p[0], pairs, joint[k], lengths[k])
    return Solution(tandem.capacity, lengths[ends], joint[ends, : subnetworks(queues)], asked)


# Rows of `column`, for a free and then a blocked first queue: its chance to grow to n, its chance to move
# from n, and whether it can be at n.
RISE, EXIT, POSSIBLE = 0, 2, 4


class Pairs(NamedTuple):
    service: Floats
    onward: Floats
    capacity: Ints
    row_length: Ints
    #: Where each pair starts in the state vector.
    first: Ints


def row_length(capacity: Ints) -> Ints:
    """Room for 0 to ℓ and a zero, in whole vectors."""
    return (capacity + 1 + WIDTH) // WIDTH * WIDTH


@inlined
def _row(pairs: Pairs, i: int, blocked: int, m: int) -> int:
    """The place of n = 0 in a row."""
    return pairs.first[i] + (blocked * (pairs.capacity[i + 1] + 4) + m + 1) * pairs.row_length[i]


@compiled
def advance(p: Floats, pairs: Pairs, arrival: Floats, length: float, longest: float) -> None:
    """Move the solution p[0] on by `length`. p[1] holds the stages."""
    queues, service = len(arrival) - 1, pairs.service
    width, largest, fastest, pace = 1, 1, 1e-300, 0.0
    for i in range(queues - 1, -1, -1):
        width = max(width, pairs.row_length[i] + 1)
        largest = max(largest, pairs.first[i + 1] - pairs.first[i])
        events = service[i - 1] * pairs.onward[i - 1] + service[i] + arrival[i] + arrival[i + 1]
        fastest = max(fastest, events + pace)
        # A blocked queue moves at the pace of any queue further on.
        pace = max(pace, service[i])
    # The departure rates of even and odd queues in turn, and the zeros of the queue past the end.
    own, departing, column = np.zeros((2, width)), np.zeros((STAGES, 3, 2, width)), np.zeros((6, width))
    new = np.zeros(largest)
    while length > 0:
        step = min(length, longest, (STAGES - 1) / fastest)
        length -= step
        # One pass against the traffic, with each stage a pair behind the one before it: all that a stage
        # needs is ready by then, and a long tandem is fetched from memory once a step.
        for front in range(queues - 1, -STAGES, -1):
            for stage in range(max(-front, 0), min(queues - front, STAGES)):
                i, last = front + stage, stage == STAGES - 1
                old, into, weight = p[min(stage, 1)], p[0 if last else 1], 1 - last / STAGES
                further = departing[stage, (i + 1) % 2 if i + 1 < queues else 2]
                _departure_rates(old, pairs, i, further, own, departing[stage, i % 2])
                _stage(old, new, step / (STAGES - 1), pairs, i, arrival, own, further, column)
                _blend_pair(into, new, weight, pairs, i)


@inlined
def _blend_pair(into: Floats, new: Floats, weight: float, pairs: Pairs, i: int) -> None:
    first = pairs.first[i]
    for plane in range(2):
        for k in range(_row(pairs, i, plane, 0), _row(pairs, i, plane, pairs.capacity[i + 1] + 2), WIDTH):
            store(into, k, (1 - weight) * load(into, k) + weight * load(new, k - first))


@inlined
def _departure_rates(
    p: Floats, pairs: Pairs, i: int, further: Floats, own: Floats, departing: Floats
) -> None:
    """Queue i's probabilities, and its rate of departures given them, as (blocked, n)."""
    size, ahead = pairs.row_length[i], pairs.capacity[i + 1]
    free, held = _row(pairs, i, 0, 0), _row(pairs, i, 1, 0)
    for n in range(0, size, WIDTH):
        total = load(p, free + n)
        for m in range(1, ahead + 1):
            total = total + (load(p, free + m * size + n) + load(p, held + m * size + n))
        store(own[0], n, total)
    full, full_held = p[free + ahead * size :], p[held + ahead * size :]
    stuck, stuck_held = full[size:], full_held[size:]
    service, onward = pairs.service[i], pairs.onward[i]
    free_pace, held_pace = further[0, ahead], further[1, ahead]
    for n in range(size):
        departing[0, n] = service * (1 - onward * ratio(full[n] + full_held[n], own[0, n]))
    for n in range(size):
        own[1, n] = blocked = stuck[n] + stuck_held[n]
        departing[1, n] = free_pace + (held_pace - free_pace) * ratio(stuck_held[n], blocked)


@inlined
def _stage(
    p: Floats, new: Floats, h: float, pairs: Pairs, i: int,
    arrival: Floats, own: Floats, departing: Floats, column: Floats,
) -> None:  # fmt: skip
    """One Euler stage of pair i, whose second queue is `departing`. Every rate here is a chance within h."""
    room, size, ahead, first = pairs.capacity[i], pairs.row_length[i], pairs.capacity[i + 1], pairs.first[i]
    _first_queue(p, h, pairs, i, arrival[i], own, column)
    refill_free, refill_blocked = _refill(p, pairs, i, 0, own[0, room]), _refill(p, pairs, i, 1, own[1, room])
    going = h * pairs.service[i] * pairs.onward[i]
    turning, joining, serving = h * pairs.service[i] - going, h * arrival[i + 1], h * pairs.service[i + 1]
    free, held = _row(pairs, i, 0, 0), _row(pairs, i, 1, 0)
    for m in range(ahead + 2):
        stuck, second, above = int(m > ahead), min(m, ahead), min(m + 1, ahead)
        passed, left, joined = (0.0, 0.0, going) if stuck else (going, turning, joining)
        blocking = serving - h * departing[0, second] if m else 0.0
        keep_free = 1 - joining * (m < ahead) - serving * (m > 0)
        keep_held = 1 - joining * (m < ahead) - h * departing[1, second]
        served, released = h * departing[0, above], h * departing[1, above]
        # A departure from the second queue frees a blocked first one, which then is one shorter.
        up = size + int(m == ahead)
        for n in range(0, size, WIDTH):
            f, b = free + n, held + n
            rise, exits = load(column[RISE + stuck], n), load(column[EXIT + stuck], n)
            new_free = (
                (rise * load(p, f - 1) + (keep_free - exits) * load(p, f) + left * load(p, f + 1))
                + (joined * load(p, f - size) + passed * load(p, f - size + 1))
                + (served * load(p, f + up) + released * load(p, b + up))
            )
            new_held = (
                (rise * load(p, b - 1) + (keep_held - exits) * load(p, b) + left * load(p, b + 1))
                + (joined * load(p, b - size) + passed * load(p, b - size + 1))
                + blocking * load(p, f)
            )
            possible = load(column[POSSIBLE + stuck], n)
            store(new, f - first, possible * new_free)
            store(new, b - first, possible * new_held)
        # A departure from a full first queue is replaced at once, if it was blocking another.
        f, b = free + room, held + room
        released_too = served * p[f + size] + released * p[b + size] if m == ahead else 0.0
        for k, more in ((f, refill_blocked * released_too), (b, 0.0)):
            refilled = refill_free * (left * p[k] + passed * p[k - size]) + more
            new[k - first - 1] -= refilled
            new[k - first] += refilled
        free, held = free + size, held + size


@inlined
def _first_queue(
    p: Floats, h: float, pairs: Pairs, i: int, arrival: float, own: Floats, column: Floats
) -> None:
    """What depends only on the first queue's state. It is fed unless the queue before it is empty."""
    room, sent = pairs.capacity[i], pairs.service[i - 1] * pairs.onward[i - 1]
    service = h * pairs.service[i]
    for blocked in range(2):
        for n in range(room):
            starved = ratio(p[_row(pairs, i - 1, blocked, n)], own[blocked, n]) if i else 1.0
            column[RISE + blocked, n + 1] = h * (arrival + sent * (1 - starved))
        for n in range(pairs.row_length[i]):
            growing = column[RISE + blocked, n + 1] if n < room else 0.0
            column[EXIT + blocked, n] = growing + service * (n > 0 and not blocked)
            column[POSSIBLE + blocked, n] = blocked <= n <= room


@inlined
def _refill(p: Floats, pairs: Pairs, i: int, blocked: int, full: float) -> float:
    """P(the queue before is blocked | queue i is full, and blocked or not)."""
    if i == 0:
        return 0.0
    start, total = _row(pairs, i - 1, blocked, pairs.capacity[i] + 1), 0.0
    for n in range(pairs.capacity[i - 1] + 1):
        total += p[start + n]
    return ratio(total, full)


@compiled
def summarise(p: Floats, pairs: Pairs, joint: Floats, lengths: Floats) -> None:
    """Add up the subnetwork that each queue heads, and its lengths."""
    queues, width = lengths.shape
    # The aggregate state of the queue before, and of the queue after, with each queue's (blocked, n).
    before, after = np.zeros((queues + 1, 2, width, 3)), np.zeros((queues + 1, 2, width, 3))
    after[queues, 0, 0, 0] = 1.0
    for i in range(queues):
        room, ahead = pairs.capacity[i], pairs.capacity[i + 1]
        for plane in range(2):
            for m in range(ahead + 2):
                start, second = _row(pairs, i, plane, m), min(m, ahead)
                for n in range(room + 1):
                    chance = max(p[start + n], 0.0)
                    before[i + 1, plane, second, int(n > 0) + int(n == room)] += chance
                    after[i, int(m > ahead), n, int(m > 0) + int(m >= ahead)] += chance
                    lengths[i, n] += chance
    for i in range(1, queues + 1):
        for blocked in range(2):
            for n in range(pairs.capacity[i] + 1):
                b, ahead = int(n > 0) + int(n == pairs.capacity[i]), after[i, blocked, n]
                for c in range(3):
                    share = ratio(ahead[c], ahead[0] + ahead[1] + ahead[2])
                    for a in range(3):
                        joint[i - 1, a, b, c] += before[i, blocked, n, a] * share
