"""The stationary joint model of Osorio and Wang, and its compiled fixed-point iteration."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from sumo_queue.queueing.checks import Floats, Ints, whole_number
from sumo_queue.queueing.compiled import compiled, inlined, ratio
from sumo_queue.queueing.solution import JointLengths, check_convergence, subnetworks
from sumo_queue.queueing.tandem import Rates, Tandem, check_stationary, rates_of


@dataclass(frozen=True, eq=False)
class StationarySolution(JointLengths):
    converged: bool
    #: The largest change of a probability in the last iteration.
    residual: float


def stationary_joint(tandem: Tandem, *, max_iterations: int = 2000) -> StationarySolution:
    """The long-run joint distribution of every three neighbouring queues, each empty, between or full.

    Osorio and Wang, "An analytical approximation of the joint distribution of aggregate queue-lengths in an
    urban network" (2012): πQ(α) = 0 on 41 states, with blocking explicit. A queue that is between has the
    M/M/1/ℓ shape at the load of their Table 2, which gives α by their (16) and (17). It is exact for three
    queues with ℓ = 2. A longer tandem is covered with overlapping subnetworks, each fed with the flow
    γ̂ = γ + λ / P(not full) of the one before, and drained at the rate μ̂ = μ P(not blocked) of the one after.
    """
    check_stationary(tandem)
    joint, lengths, residual = settle(rates_of(tandem), whole_number("max_iterations", max_iterations, 1))
    converged = check_convergence("stationary_joint", residual, TOLERANCE, max_iterations)
    return StationarySolution(
        tandem.capacity, lengths, joint[: subnetworks(len(tandem))], converged, residual
    )


#: Tight, because gradients are differences of two solutions.
TOLERANCE = 1e-12

#: The 41 states: three queues, each 0 (empty), 1 (between) or 2 (full), and whether each is blocked.
STATES = np.array(
    [
        (a, b, c, first, second, 0)
        for a, b, c, first, second in product(range(3), range(3), range(3), range(2), range(2))
        if (not first or (a > 0 and b == 2)) and (not second or (b > 0 and c == 2))
    ]
)
#: What each of those columns adds to a state's code, and the state of each code.
PLACE = np.array([36, 12, 4, 2, 1, 0])
INDEX = np.zeros(108, dtype=np.int64)
INDEX[STATES @ PLACE] = np.arange(len(STATES))
#: Each queue's row of Table 2, counted from 0.
SCENARIO = np.array([(0 if b < 2 else 1 if c < 2 else 2, 3 + (c == 2), 5) for _, b, c, *_ in STATES])
QUEUE_OF_SCENARIO = np.array([0, 0, 0, 1, 1, 2])


@compiled
def settle(rates: Rates, max_iterations: int) -> tuple[Floats, Floats, float]:
    """The joint distribution of the subnetwork that each queue heads, the lengths, and the last change."""
    queues, width = len(rates.capacity), 2
    count = max(queues - 2, 1)
    # A short tandem is filled up with queues that nobody reaches.
    arrival, service, onward = np.zeros((count, 3)), np.ones((count, 3)), np.zeros((count, 3))
    capacity = np.full((count, 3), 2)
    for s in range(count):
        for q in range(min(3, queues)):
            arrival[s, q], service[s, q] = rates.arrival[0, s + q], rates.service[s + q]
            onward[s, q], capacity[s, q] = rates.onward[s + q] * (q < 2), rates.capacity[s + q]
            width = max(width, capacity[s, q] + 1)
    pi, busy, shape = np.zeros((count, len(STATES))), np.zeros((count, 3)), np.zeros((count, 6, width))
    change, damping = 1.0, 1.0
    for iteration in range(max_iterations):
        before, change = change, 0.0
        for turn in range(count):
            # Demand travels downstream and blocking upstream, so the sweeps alternate.
            s = count - 1 - turn if iteration % 2 else turn
            _shapes(arrival[s], service[s], onward[s], capacity[s], busy[s], shape[s])
            solved = _balance(_generator(arrival[s], service[s], onward[s], capacity[s], shape[s]))
            serving, room = np.zeros(3), 1e-300
            for q in range(3):
                busy[s, q] = 0.0
            for k, state in enumerate(STATES):
                change = max(change, abs(solved[k] - pi[s, k]))
                pi[s, k] += damping * (solved[k] - pi[s, k])
                room += pi[s, k] * (state[1] < 2)
                for q in range(3):
                    busy[s, q] += pi[s, k] * (state[q] > 0)
                    serving[q] += pi[s, k] * (state[q] > 0 and not state[3 + q])
            if s + 1 < count:
                arrival[s + 1, 0] = rates.arrival[0, s + 1] + service[s, 0] * onward[s, 0] * serving[0] / room
            if s > 0 and busy[s, 1] > 0:
                service[s - 1, 2] = service[s, 1] * ratio(serving[1], busy[s, 1])
        if change <= TOLERANCE:
            break
        if iteration > 3 and change > before:
            damping = max(0.9 * damping, 0.2)

    joint, lengths = np.zeros((queues, 3, 3, 3)), np.zeros((queues, width))
    for i in range(queues):
        # A queue's length comes from the subnetwork that holds both of its neighbours.
        s, headed = min(max(i - 1, 0), count - 1), min(i, count - 1)
        q, shift = i - s, i - headed
        for k, state in enumerate(STATES):
            b, c = state[shift + 1] if shift < 2 else 0, state[2] if shift < 1 else 0
            joint[i, state[shift], b, c] += pi[headed, k]
            if state[q] == 1:
                for n in range(1, capacity[s, q]):
                    lengths[i, n] += pi[s, k] * shape[s, SCENARIO[k, q], n]
            else:
                lengths[i, capacity[s, q] if state[q] else 0] += pi[s, k]
    return joint, lengths, change


@inlined
def _shapes(
    arrival: Floats, service: Floats, onward: Floats, capacity: Ints, busy: Floats, shape: Floats
) -> None:
    """P(n | between) ∝ ρⁿ in each row of Table 2. Behind a full queue, those who go on do so at its pace."""
    second_held = (1 - onward[1]) / service[1] + onward[1] / service[2]
    turning = (1 - onward[0]) / service[0]
    headways = (
        1 / service[0], turning + onward[0] / service[1], turning + onward[0] * second_held,
        1 / service[1], second_held, 1 / service[2],
    )  # fmt: skip
    for j, q in enumerate(QUEUE_OF_SCENARIO):
        load = (arrival[q] + (busy[q - 1] * service[q - 1] * onward[q - 1] if q else 0.0)) * headways[j]
        # From the likelier end, so that nothing overflows; the floor keeps every state connected.
        term, total = 1.0, 0.0
        for n in range(1, capacity[q]):
            shape[j, n if load <= 1 else capacity[q] - n] = term
            total += term
            term = max(term * min(load, 1 / load), 1e-30)
        for n in range(1, capacity[q]):
            shape[j, n] /= total


@compiled
def _generator(arrival: Floats, service: Floats, onward: Floats, capacity: Ints, shape: Floats) -> Floats:
    """The transition rates, from the events: an arrival, a vehicle that turns off, and one that goes on."""
    rates = np.zeros((len(STATES), len(STATES)))
    for k, state in enumerate(STATES):
        code = 0
        for column in range(5):
            code += state[column] * PLACE[column]
        for q in range(3):
            if state[q] < 2:
                rises, up = _rise(k, q, capacity, shape)
                rates[k, INDEX[code + up]] += arrival[q] * rises
            if state[q] == 0 or state[3 + q]:
                continue
            # The free place travels upstream through the blocked queues.
            loser, freed = q, code
            while loser > 0 and state[2 + loser]:
                loser -= 1
                freed -= PLACE[3 + loser]
            falls = shape[SCENARIO[k, loser], 1] if state[loser] == 1 and capacity[loser] > 1 else 1.0
            down = PLACE[loser] * (state[loser] if capacity[loser] == 1 else 1)
            rate, rises, up = service[q], 0.0, 0
            if q < 2 and state[q + 1] == 2:
                rates[k, INDEX[code + PLACE[3 + q]]] += rate * onward[q]
                rate *= 1 - onward[q]
            elif q < 2:
                rises, up = _rise(k, q + 1, capacity, shape)
                rises *= onward[q]
            rates[k, INDEX[freed]] += rate * (1 - falls) * (1 - rises)
            rates[k, INDEX[freed + up]] += rate * (1 - falls) * rises
            rates[k, INDEX[freed - down]] += rate * falls * (1 - rises)
            rates[k, INDEX[freed - down + up]] += rate * falls * rises
    return rates


@inlined
def _rise(k: int, q: int, capacity: Ints, shape: Floats) -> tuple[float, int]:
    """The chance that one more vehicle changes a queue's aggregate state, and what that adds to the code."""
    if STATES[k, q] == 1:
        return shape[SCENARIO[k, q], capacity[q] - 1], PLACE[q]
    return 1.0, PLACE[q] * (2 if capacity[q] == 1 else 1)


@compiled
def _balance(rates: Floats) -> Floats:
    """πQ = 0 by the elimination of Grassmann, Taksar and Heyman, which never subtracts."""
    size = len(rates)
    for n in range(size - 1, 0, -1):
        leaving = 1e-300
        for j in range(n):
            leaving += rates[n, j]
        for i in range(n):
            if rates[i, n] > 0:
                rates[i, n] = share = rates[i, n] / leaving
                for j in range(n):
                    rates[i, j] += share * rates[n, j]
    pi = np.zeros(size)
    pi[0] = 1.0
    for n in range(1, size):
        for i in range(n):
            pi[n] += pi[i] * rates[i, n]
        scale = 1 / (1 + pi[n])
        for i in range(n + 1):
            pi[i] *= scale
    return pi
