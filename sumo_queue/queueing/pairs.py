"""A transient model that keeps every pair of neighbouring queues whole."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import MAX_NUMBERS
from sumo_queue.queueing.pair_steps import Pairs, advance, row_length, summarise
from sumo_queue.queueing.solution import Solution, subnetworks
from sumo_queue.queueing.start import Initial, start_of
from sumo_queue.queueing.tandem import Tandem, longest_step, rates_of, schedule_of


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
