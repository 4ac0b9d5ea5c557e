"""The compiled time loop of the pairs model.

A pair is two planes: its second queue free, and blocked. Column n is the first queue's length. Row m is the
second's, and one more row, ℓ + 1, is for a full second queue that blocks the first. A border of zeros (a row
at each end, columns behind) lets one loop serve every state.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sumo_queue.queueing.checks import Floats, Ints
from sumo_queue.queueing.compiled import STAGES, blend, compiled, helper, inlined, ratio
from sumo_queue.queueing.vectors import WIDTH, load, store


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
    """Move the solution p[0] on by `length`. The other two rows hold the stages in turn."""
    queues, width, fastest = len(arrival) - 1, 1, 1e-300
    service, onward = pairs.service, pairs.onward
    pace = 0.0
    for i in range(queues - 1, -1, -1):
        width = max(width, pairs.row_length[i] + 1)
        events = service[i - 1] * onward[i - 1] + service[i] + arrival[i] + arrival[i + 1]
        fastest = max(fastest, events + pace)
        # A blocked queue moves at the pace of any queue further on.
        pace = max(pace, service[i])
    own, departing = np.zeros((queues + 1, 2, width)), np.zeros((queues + 1, 2, width))
    rising = np.zeros((6, width))
    while length > 0:
        step = min(length, longest, (STAGES - 1) / fastest)
        length -= step
        now = 0
        for stage in range(STAGES):
            then = 1 + stage % 2
            _departure_rates(p[now], pairs, own, departing)
            _stage(p[now], p[then], step / (STAGES - 1), pairs, arrival, own, departing, rising)
            now = then
        blend(p[0], p[now], 1 - 1 / STAGES)


@helper
def _departure_rates(p: Floats, pairs: Pairs, own: Floats, departing: Floats) -> None:
    """Each queue's probabilities, and its rate of departures given them, as (queue, blocked, n)."""
    for i in range(len(own) - 2, -1, -1):
        size, ahead = pairs.row_length[i], pairs.capacity[i + 1]
        free, held = _row(pairs, i, 0, 0), _row(pairs, i, 1, 0)
        for n in range(0, size, WIDTH):
            total = load(p, free + n)
            for m in range(1, ahead + 1):
                total = total + (load(p, free + m * size + n) + load(p, held + m * size + n))
            store(own[i, 0], n, total)
        free, held = free + ahead * size, held + ahead * size
        service, onward = pairs.service[i], pairs.onward[i]
        free_pace, held_pace = departing[i + 1, 0, ahead], departing[i + 1, 1, ahead]
        for n in range(size):
            departing[i, 0, n] = service * (1 - onward * ratio(p[free + n] + p[held + n], own[i, 0, n]))
        for n in range(size):
            own[i, 1, n] = blocked = p[free + size + n] + p[held + size + n]
            departing[i, 1, n] = free_pace + (held_pace - free_pace) * ratio(p[held + size + n], blocked)


@helper
def _stage(
    p: Floats, out: Floats, h: float, pairs: Pairs, arrival: Floats,
    own: Floats, departing: Floats, rising: Floats,
) -> None:  # fmt: skip
    """One Euler stage. Every rate here is a chance within h."""
    for i in range(len(own) - 1):
        room, size, ahead = pairs.capacity[i], pairs.row_length[i], pairs.capacity[i + 1]
        _rising(p, h, pairs, i, arrival[i], own, rising)
        refill_free, refill_blocked = _refill(p, pairs, i, 0, own), _refill(p, pairs, i, 1, own)
        going = h * pairs.service[i] * pairs.onward[i]
        turning, joining, serving = h * pairs.service[i] - going, h * arrival[i + 1], h * pairs.service[i + 1]
        free, held = _row(pairs, i, 0, 0), _row(pairs, i, 1, 0)
        for m in range(ahead + 2):
            stuck, second, above = int(m > ahead), min(m, ahead), min(m + 1, ahead)
            passed, left, joined = (0.0, 0.0, going) if stuck else (going, turning, joining)
            blocking = serving - h * departing[i + 1, 0, second] if m else 0.0
            keep_free = 1 - joining * (m < ahead) - serving * (m > 0)
            keep_held = 1 - joining * (m < ahead) - h * departing[i + 1, 1, second]
            served, released = h * departing[i + 1, 0, above], h * departing[i + 1, 1, above]
            # A departure from the second queue frees a blocked first one, which then is one shorter.
            up = size + int(m == ahead)
            for n in range(0, size, WIDTH):
                f, b = free + n, held + n
                rise, exits = load(rising[stuck], n), load(rising[2 + stuck], n)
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
                possible = load(rising[4 + stuck], n)
                store(out, f, possible * new_free)
                store(out, b, possible * new_held)
            # A departure from a full first queue is replaced at once, if it was blocking another.
            f, b = free + room, held + room
            refilled = refill_free * (left * p[f] + passed * p[f - size])
            if m == ahead:
                refilled += refill_blocked * (served * p[f + size] + released * p[b + size])
            out[f - 1] -= refilled
            out[f] += refilled
            refilled = refill_free * (left * p[b] + passed * p[b - size])
            out[b - 1] -= refilled
            out[b] += refilled
            free, held = free + size, held + size


@inlined
def _rising(p: Floats, h: float, pairs: Pairs, i: int, arrival: float, own: Floats, rising: Floats) -> None:
    """For the first queue, free and then blocked: its chance to grow to n (rows 0 and 1), to move from n
    (rows 2 and 3), and whether it can be at n (rows 4 and 5)."""
    room, sent = pairs.capacity[i], pairs.service[i - 1] * pairs.onward[i - 1]
    service = h * pairs.service[i]
    for blocked in range(2):
        for n in range(room):
            starved = ratio(p[_row(pairs, i - 1, blocked, n)], own[i, blocked, n]) if i else 1.0
            rising[blocked, n + 1] = h * (arrival + sent * (1 - starved))
        for n in range(pairs.row_length[i]):
            growing = rising[blocked, n + 1] if n < room else 0.0
            rising[2 + blocked, n] = growing + service * (n > 0 and not blocked)
            rising[4 + blocked, n] = blocked <= n <= room


@inlined
def _refill(p: Floats, pairs: Pairs, i: int, blocked: int, own: Floats) -> float:
    """P(the queue before is blocked | queue i is full, and blocked or not)."""
    if i == 0:
        return 0.0
    start, total = _row(pairs, i - 1, blocked, pairs.capacity[i] + 1), 0.0
    for n in range(pairs.capacity[i - 1] + 1):
        total += p[start + n]
    return ratio(total, own[i, blocked, pairs.capacity[i]])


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
