"""The compiled time loop of Osorio and Yamani's Algorithm 1, as printed. Numbers in brackets are theirs.

States, scenarios and the columns of α are as in `joint_steps`. The last two queues head no subnetwork, so
their rows hold the last subnetwork's marginals. They have their own fits, as in Yamani's thesis.
"""

from __future__ import annotations

import numpy as np

from sumo_queue.queueing.checks import Floats, Ints
from sumo_queue.queueing.compiled import compiled, helper, ratio
from sumo_queue.queueing.joint_events import FLOWS, blocking_probabilities, subnetwork_flows
from sumo_queue.queueing.published_fit import MOST_EVENTS, NEGLIGIBLE, fit_lengths
from sumo_queue.queueing.tandem import Rates, Schedule

#: After the three scenarios comes the queue in any of them, which gives its reported length.
ANY = 3
#: A scenario much less likely than this says nothing about its queue, which then moves at its own rates.
RARE = 1e-9
#: (24) divides by P(not full), which an overloaded queue drives to zero. It is taken as at least this.
LEAST_ROOM = 0.01


@compiled
def integrate(
    rates: Rates, schedule: Schedule, joint: Floats, given: Floats, step: float
) -> tuple[Floats, Floats]:
    """The subnetworks' and the lengths' distributions at the end of each interval.

    `given` is each queue's length distribution given each scenario and ANY, at the start.
    """
    queues, width = len(rates.capacity), given.shape[2]
    subnetworks = max(queues - 2, 1)
    # Two queues that nobody reaches stand past the end.
    arrival, service, onward = np.zeros((1, queues + 2)), np.zeros(queues + 2), np.zeros(queues + 2)
    capacity = np.full(queues + 2, 2)
    for i in range(queues):
        service[i], onward[i], capacity[i] = rates.service[i], rates.onward[i], rates.capacity[i]
    padded = Rates(arrival, service, onward, capacity)
    beta = blocking_probabilities(service, onward)
    p, given = joint.copy().reshape((queues, 27)), given.copy()
    alpha, drain = np.zeros((queues + 2, 10)), np.zeros((queues, 9))
    inflow, total_arrival, effective = np.zeros(queues), np.zeros(queues), np.zeros(queues + 2)
    fitted, masses = np.full((queues, 4, 2), 0.5), np.zeros((3, 4))
    term, feed, flows, work = np.zeros((queues, 27)), np.zeros(9), np.zeros(FLOWS), np.zeros((2, 3, width))
    joints = np.zeros((len(schedule.length), queues, 27))
    lengths = np.zeros((len(schedule.length), queues, width))

    for k in range(len(schedule.length)):
        outside = rates.arrival[schedule.row[k]]
        steps = int(np.ceil(schedule.length[k] / step * (1 - 1e-12)))
        for _ in range(steps):
            delta = schedule.length[k] / steps
            _disaggregate(p, given, capacity, alpha)
            _boundary_rates(p, outside, padded, beta, inflow, total_arrival, effective)
            for i in range(subnetworks):
                # (23) and (25).
                for n in range(i, min(i + 3, queues)):
                    arrival[0, n] = total_arrival[i] if n == i else outside[n]
                for state in range(9):
                    drain[i, state] = effective[i + 2]
                _propagate(p, i, delta, padded, alpha, beta, drain, term, feed, flows)
            for i in range(subnetworks, queues):
                _drop_first_queue(p, i)
            # Steps 6(a) and 6(b) of the next interval, and the same fit with no scenario, (38).
            for i in range(queues):
                _by_scenario(p, i, masses)
                own = (total_arrival[i] * delta, service[i] * delta)
                # With ℓ ≤ 2 the aggregate state is the length. The last queues lack some scenarios.
                for j in range(4 if capacity[i] > 2 else 0):
                    if queues - i <= j < ANY:
                        continue
                    mass = masses[0, j] + masses[1, j] + masses[2, j]
                    target = (ratio(masses[0, j], mass), ratio(masses[2, j], mass))
                    trust = mass / (mass + RARE)
                    fit_lengths(given[i, j, : capacity[i] + 1], fitted[i, j], own, target, trust, work)
        for i in range(queues):
            _by_scenario(p, i, masses)
            for state in range(27):
                joints[k, i, state] = p[i, state]
            lengths[k, i, 0], lengths[k, i, capacity[i]] = masses[0, ANY], masses[2, ANY]
            for n in range(1, capacity[i]):
                lengths[k, i, n] = masses[1, ANY] * _given_between(given[i, ANY], capacity[i], n)
    return joints.reshape((-1, queues, 3, 3, 3)), lengths


@helper
def _by_scenario(p: Floats, i: int, masses: Floats) -> None:
    """P(queue i's aggregate state, scenario)."""
    for a in range(3):
        row = p[i, 9 * a : 9 * a + 9]
        masses[a, 0] = row[0] + row[1] + row[2] + row[3] + row[4] + row[5]
        masses[a, 1], masses[a, 2] = row[6] + row[7], row[8]
        masses[a, ANY] = masses[a, 0] + masses[a, 1] + masses[a, 2]


@helper
def _drop_first_queue(p: Floats, i: int) -> None:
    for state in range(27):
        rest = state // 3
        p[i, state] = 0.0 if state % 3 else p[i - 1, rest] + p[i - 1, 9 + rest] + p[i - 1, 18 + rest]


@helper
def _given_between(lengths: Floats, room: int, n: int) -> float:
    """P(n | between). While nobody is there, it is where the first to come will be."""
    if room == 2:
        return 1.0
    between = 0.0
    for m in range(1, room):
        between += lengths[m]
    if between > 1e-200:
        return ratio(lengths[n], between)
    return lengths[0] * (n == 1) + lengths[room] * (n == room - 1)


@helper
def _full(p: Floats, i: int, place: int) -> float:
    """P(full) of the first (place 9) or the third queue (place 1) of subnetwork i."""
    chance = 0.0
    for state in range(27 if i < len(p) else 0):
        if state // place % 3 == 2:
            chance += p[i, state]
    return min(chance, 1.0)


@helper
def _disaggregate(p: Floats, given: Floats, capacity: Ints, alpha: Floats) -> None:
    """(14) and (20). The marginals of (20) come from the subnetwork that the queue ends."""
    for i in range(len(p)):
        room = capacity[i]
        next_full, second_full = _full(p, i - 1, 1) if i else 0.0, _full(p, i, 1)
        for side in range(2 if room > 1 else 0):
            column = 5 * side
            for j in range(3):
                alpha[i, column + j] = _given_between(given[i, j], room, room - 1 if side else 1)
            held = (1 - second_full) * alpha[i, column + 1] + second_full * alpha[i, column + 2]
            alpha[i, column + 3] = held
            alpha[i, column + 4] = (1 - next_full) * alpha[i, column] + next_full * held


@helper
def _boundary_rates(
    p: Floats, outside: Floats, rates: Rates, beta: Floats, inflow: Floats, arrival: Floats, effective: Floats
) -> None:  # fmt: skip
    """γ̂ of (24) into `arrival`, and μ̂ of (26) into `effective`. The first queue has only its own γ."""
    for i in range(len(p)):
        room = 1 - _full(p, i, 9)
        if i:
            inflow[i] = outside[i] + rates.onward[i - 1] * inflow[i - 1]
            arrival[i] = inflow[i] / max(room, LEAST_ROOM)
        else:
            inflow[i], arrival[i] = outside[i] * room, outside[i]
    for i in range(len(p) - 1, -1, -1):
        service, blocked = rates.service[i], _full(p, i + 1, 9) * beta[i, 0]
        if blocked > 0:
            # With no flow to compare, the queue is taken as the only source of the next.
            sources = inflow[i + 1] / inflow[i] if inflow[i] > 0 else 1.0
            service *= ratio(effective[i + 1], effective[i + 1] + service * blocked * sources)
        effective[i] = service


@helper
def _propagate(
    p: Floats, i: int, delta: float, rates: Rates, alpha: Floats, beta: Floats, drain: Floats,
    term: Floats, feed: Floats, flows: Floats,
) -> None:  # fmt: skip
    """(11), p exp(δQ), by uniformization."""
    fastest = 1e-300
    for n in range(i, i + 3):
        fastest += rates.arrival[0, n] + rates.service[n]
    pieces = int(np.ceil(fastest * delta / MOST_EVENTS))
    mean = fastest * delta / max(pieces, 1)
    for _ in range(pieces):
        weight, jumps = np.exp(-mean), 0
        for state in range(27):
            term[i, state] = p[i, state]
            p[i, state] *= weight
        while jumps < mean or weight > NEGLIGIBLE:
            jumps += 1
            weight *= mean / jumps
            # What comes from upstream is all in γ̂.
            for n in range(9):
                feed[n] = 0.0
            subnetwork_flows(term, i, rates, alpha, beta, drain, feed, flows)
            for state in range(27):
                term[i, state] = max(term[i, state] + flows[state] / fastest, 0.0)
                p[i, state] += weight * term[i, state]
