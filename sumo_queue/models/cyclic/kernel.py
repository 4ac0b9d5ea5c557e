"""The cyclic model's recurrence over time slots, and its adjoint.

A queue's state is its tail T(n) = P(N ≥ n). In a slot, 0, 1 or 2 vehicles arrive with probabilities
P₀, P₁, P₂, and then the first in line leaves with probability σ:

    T′(n) = P₀ T(n) + P₁ T(n−1) + P₂ T(n−2)   for n ≤ top, and 0 above
    T″(n) = (1 − σ) T′(n) + σ T′(n+1)

This is Taylor and Heydecker's M/D/1 recurrence with a finite capacity and a service that changes.
Arrivals that find the top state join a backlog and try again, so no vehicle is lost. σ is the mean of
the movements' service probabilities, weighted by the chance that each is first in line: that is how a
red or blocked movement holds up a shared lane. A movement is served with probability

    s · (green·y + protected·(1 − y)) · P(next queue has room),   y = exp(−k · opposing flow)

A queue has no room when N reaches its storage less the vehicles driving up to it and the gaps still
travelling back from the stop line (the double queue of Osorio and Flötteröd, with those two as means).

Tails are stored row by row, n = −1, 0, 1, ..., with the queues sorted by falling top, so that the loops
over queues are contiguous and compile to vector instructions. Indices are unsigned for the same reason.
"""

from __future__ import annotations

from math import exp
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sumo_queue.network.timing import Floats

Indices = NDArray[np.uint64]

#: Vehicles on the move that do not count against a lane's storage. Without it, the mean stream through
#: a lane two cars long would block itself.
SLACK = 2.0
#: A full lane still takes a trickle, as SUMO's teleports do. It keeps gridlock from being final.
BLOCKING = 0.99
#: Keeps tails out of the subnormal range, where many processors are slow.
TINY = 1e-30
uint64: Any = np.uint64
ONE, TWO = uint64(1), uint64(2)

compiled = njit(cache=True, nogil=True, fastmath={"contract", "reassoc", "nsz", "arcp"}, error_model="numpy")


class Wiring(NamedTuple):
    """What no timing or parameter changes. A way is a link, or one half of a link with a waiting place."""

    top: Indices
    #: Row n of the tails starts at `row[n + 1]`, and `reach[n]` queues have a top of n or more.
    row: Indices
    reach: Indices
    #: 1 for Poisson arrivals, 0 for at most one a slot.
    randomness: Floats
    #: Robertson's platoon dispersion factor, and the share of returning gaps that remain after a slot.
    smoothing: Floats
    wave_decay: Floats
    #: By movement. Target `len(top)` is the way out of the network.
    source: Indices
    target: Indices
    way: Indices
    share: Floats
    #: By movement: the waiting place that lies in its path, or `len(top)`.
    obstacle: Indices
    #: By way: columns of the greens. Ways that give way come first, with their foes in CSR form.
    green_gate: Indices
    protected_gate: Indices
    foe_start: Indices
    foes: Indices


class Rates(NamedTuple):
    """The parameters, in slots and vehicles. Also a gradient's shape."""

    saturation: Floats
    gap: Floats
    storage: Floats
    travel: Floats


class State(NamedTuple):
    #: (slot modulo a power of two, queue + 1)
    inflow: Floats
    #: Rows: arrival rate, driving, backlog, returning gaps, mean queue, held at the stop line.
    queue: Floats
    held: Floats
    way_flow: Floats


class Tape(NamedTuple):
    """What the adjoint and the forecast read back, by slot. With one slot, nothing is kept."""

    tails: Floats
    #: Rows: OFFERED to BLOCKED below.
    queue: Floats
    first: Floats
    #: Rows: opposing flow, share of slots with a gap, service probability.
    way: Floats


OFFERED, ROOM, BUSY, SERVED, SLOPE, BACKLOG, BLOCKED = range(7)


@compiled
def forward(
    wiring: Wiring,
    rates: Rates,
    state: State,
    tape: Tape,
    first_slot: int,
    greens: Floats,
    entering: Floats,
    period: Indices,
    weight: Floats,
    backlog_weight: Floats,
    waiting: Floats,
) -> None:
    """Advance the state by `len(greens)` slots, adding each queue's weighted length to `waiting`."""
    top, row, reach, randomness, smoothing, wave_decay = wiring[:6]
    source, target, way, share, obstacle, green_gate, protected_gate, foe_start, foes = wiring[6:]
    saturation, gap, storage, travel = rates
    inflow, held, way_flow, tails = state.inflow, state.held, state.way_flow, tape.tails
    arriving, driving, backlog = state.queue[0], state.queue[1], state.queue[2]
    returning, mean, held_total = state.queue[3], state.queue[4], state.queue[5]
    queues, ring, keep = uint64(len(top)), uint64(len(inflow) - 1), len(tape.first) > 1
    work = np.ones((10, len(top) + 1))
    free, fresh, leaving, one, two = work[0], work[1], work[2], work[3], work[4]
    spill, c2, c1, c0, up = work[5], work[6], work[7], work[8], work[9]

    for t in range(len(greens)):
        k = t if keep else 0
        old, new = (tails[t], tails[t + 1]) if keep else (tails[t & 1], tails[1 - (t & 1)])
        noted, first, by_way, green = tape.queue[k], tape.first[k], tape.way[k], greens[t]
        now = uint64(first_slot + t + len(inflow))
        joined, before, external = inflow[now & ring], inflow[(now - ONE) & ring], entering[period[t]]

        for i in range(queues):
            lag = uint64(travel[i])
            near = inflow[(now - lag) & ring, i]
            slope = inflow[(now - lag - ONE) & ring, i] - near
            arriving[i] += smoothing[i] * (near + (travel[i] - lag) * slope - arriving[i])
            driving[i] += before[i] - arriving[i]
            room = storage[i] - max(driving[i] + backlog[i] + returning[i] - SLACK, 0.0)
            level = min(max(room, 0.0), top[i] + 1.0)
            n = uint64(level)
            low = old[row[n + ONE] + i]
            blocked = low + (level - n) * (old[row[n + TWO] + i] - low)
            free[i] = 1 - BLOCKING * blocked
            offered = arriving[i] + backlog[i]
            u = min(offered, 1.0)
            p2 = 0.5 * randomness[i] * u * u
            p1 = u - 2 * p2
            full = old[row[top[i] + ONE] + i]
            spill[i] = p1 * full + p2 * old[row[top[i]] + i]
            accepted = u - spill[i] - p2 * full
            backlog[i] = offered - accepted
            mean[i] += accepted
            busy = 1 - (1 - p1 - p2) * (1 - old[row[2] + i])
            fresh[i] = busy - held_total[i]
            one[i], two[i], leaving[i] = p1, p2, 0.0
            noted[OFFERED, i], noted[ROOM, i], noted[BUSY, i] = offered, room, busy
            noted[SLOPE, i], noted[BACKLOG, i], noted[BLOCKED, i] = slope, backlog[i], blocked
            joined[i] = external[i]

        yielding = uint64(len(foe_start) - 1)
        for w in range(yielding):
            opposing = 0.0
            for f in range(foe_start[w], foe_start[w + ONE]):
                opposing += way_flow[foes[f]]
            y = exp(-gap[w] * opposing)
            by_way[0, w], by_way[1, w] = opposing, y
            by_way[2, w] = saturation[w] * (green[green_gate[w]] * y + green[protected_gate[w]] * (1 - y))
        for w in range(yielding, uint64(len(saturation))):
            by_way[2, w] = saturation[w] * green[green_gate[w]]
        for w in range(uint64(len(saturation))):
            way_flow[w] = 0.0

        for m in range(uint64(len(source))):
            first[m] = held[m] + share[m] * fresh[source[m]]
            departed = first[m] * by_way[2, way[m]] * (free[target[m]] * free[obstacle[m]])
            held[m] = first[m] - departed + TINY
            leaving[source[m]] += departed
            joined[target[m]] += departed
            way_flow[way[m]] += departed

        for i in range(queues):
            served = leaving[i] / (noted[BUSY, i] + 1e-12)
            noted[SERVED, i] = served
            held_total[i] = noted[BUSY, i] - leaving[i]
            p0 = 1 - one[i] - two[i]
            c2[i] = (1 - served) * two[i]
            c1[i] = (1 - served) * one[i] + served * two[i]
            c0[i] = (1 - served) * p0 + served * one[i]
            up[i] = served * p0
        for i in range(queues):
            mean[i] -= leaving[i]
            returning[i] = wave_decay[i] * returning[i] + leaving[i] + TINY
            waiting[i] += weight[t] * (mean[i] + backlog_weight[i] * backlog[i])
        for n in range(ONE, uint64(len(reach))):
            r2, r1, r0, ru = row[n - ONE], row[n], row[n + ONE], row[n + TWO]
            for i in range(reach[n]):
                new[r0 + i] = (
                    c2[i] * old[r2 + i]
                    + c1[i] * old[r1 + i]
                    + c0[i] * old[r0 + i]
                    + up[i] * old[ru + i]
                    + TINY
                )
        for i in range(queues):
            new[row[top[i] + ONE] + i] -= noted[SERVED, i] * spill[i]


@compiled
def backward(
    wiring: Wiring,
    rates: Rates,
    tape: Tape,
    greens: Floats,
    weight: Floats,
    backlog_weight: Floats,
    by_waiting: Floats,
    by_state: State,
    by_rates: Rates,
    by_greens: Floats,
) -> None:
    """Add the gradient of `by_waiting @ waiting` to `by_rates` and `by_greens`. `by_state` starts at zero.

    Each block reverses the block of `forward` with the same shape. `d_x` is the derivative in x.
    """
    top, row, reach, randomness, smoothing, wave_decay = wiring[:6]
    source, target, way, share, obstacle, green_gate, protected_gate, foe_start, foes = wiring[6:]
    saturation, gap, storage, travel = rates
    d_saturation, d_gap, d_storage, d_travel = by_rates
    d_inflow, d_held, d_way_flow = by_state.inflow, by_state.held, by_state.way_flow
    d_arriving, d_driving, d_backlog = by_state.queue[0], by_state.queue[1], by_state.queue[2]
    d_returning, d_mean, d_held_total = by_state.queue[3], by_state.queue[4], by_state.queue[5]
    queues, ring = uint64(len(top)), uint64(len(d_inflow) - 1)
    work = np.zeros((17, len(top) + 1))
    c2, c1, c0, up, d_c2, d_c1, d_c0 = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    d_up, one, two, d_leaving, d_busy = work[7], work[8], work[9], work[10], work[11]
    d_spill, d_fresh, d_free, free = work[12], work[13], work[14], work[15]
    free[queues] = 1.0
    d_tails = np.zeros((2, tape.tails.shape[1]))
    d_service = np.zeros(len(saturation))

    for t in range(len(greens) - 1, -1, -1):
        old, d_new, d_old = tape.tails[t], d_tails[t & 1], d_tails[1 - (t & 1)]
        noted, first, by_way, green, d_green = (
            tape.queue[t],
            tape.first[t],
            tape.way[t],
            greens[t],
            by_greens[t],
        )
        now = uint64(t + len(d_inflow))
        d_joined, d_before = d_inflow[now & ring], d_inflow[(now - ONE) & ring]

        for i in range(queues):
            u, served = min(noted[OFFERED, i], 1.0), noted[SERVED, i]
            two[i] = 0.5 * randomness[i] * u * u
            one[i] = u - 2 * two[i]
            p0 = 1 - one[i] - two[i]
            c2[i] = (1 - served) * two[i]
            c1[i] = (1 - served) * one[i] + served * two[i]
            c0[i] = (1 - served) * p0 + served * one[i]
            up[i] = served * p0
        for i in range(queues):
            d_c2[i] = d_c1[i] = d_c0[i] = d_up[i] = d_new[row[1] + i] = 0.0
        for n in range(ONE, uint64(len(reach))):
            r2, r1, r0, ru, ruu = row[n - ONE], row[n], row[n + ONE], row[n + TWO], row[n + TWO + ONE]
            for i in range(reach[n]):
                d = d_new[r0 + i]
                d_c2[i] += d * old[r2 + i]
                d_c1[i] += d * old[r1 + i]
                d_c0[i] += d * old[r0 + i]
                d_up[i] += d * old[ru + i]
            for i in range(reach[n]):
                d_old[r0 + i] = (
                    c2[i] * d_new[ruu + i]
                    + c1[i] * d_new[ru + i]
                    + c0[i] * d_new[r0 + i]
                    + up[i] * d_new[r1 + i]
                )
        for i in range(queues):
            p1, p2, served = one[i], two[i], noted[SERVED, i]
            p0 = 1 - p1 - p2
            d_top = d_new[row[top[i] + ONE] + i]
            spill = p1 * old[row[top[i] + ONE] + i] + p2 * old[row[top[i]] + i]
            d_spill[i] = -served * d_top
            d_served = (p2 - p1) * d_c1[i] + (p1 - p0) * d_c0[i] + p0 * d_up[i] - p2 * d_c2[i] - spill * d_top
            d_served /= noted[BUSY, i] + 1e-12
            d_mean[i] += weight[t] * by_waiting[i]
            d_backlog[i] += weight[t] * by_waiting[i] * backlog_weight[i]
            d_leaving[i] = d_served - d_held_total[i] - d_mean[i] + d_returning[i]
            d_returning[i] *= wave_decay[i]
            d_busy[i] = d_held_total[i] - served * d_served
            d_fresh[i] = d_free[i] = 0.0
            free[i] = 1 - BLOCKING * noted[BLOCKED, i]

        for m in range(uint64(len(source))):
            d_departed = d_leaving[source[m]] + d_joined[target[m]] + d_way_flow[way[m]] - d_held[m]
            service, room = by_way[2, way[m]], free[target[m]] * free[obstacle[m]]
            d_ready = d_departed * room
            d_service[way[m]] += d_ready * first[m]
            d_free[target[m]] += d_departed * first[m] * service * free[obstacle[m]]
            d_free[obstacle[m]] += d_departed * first[m] * service * free[target[m]]
            d_held[m] += d_ready * service
            d_fresh[source[m]] += share[m] * d_held[m]

        yielding = uint64(len(foe_start) - 1)
        for w in range(uint64(len(saturation))):
            d_way_flow[w] = 0.0
        for w in range(yielding, uint64(len(saturation))):
            d_saturation[w] += d_service[w] * green[green_gate[w]]
            d_green[green_gate[w]] += d_service[w] * saturation[w]
            d_service[w] = 0.0
        for w in range(yielding):
            y, go, protected = by_way[1, w], green[green_gate[w]], green[protected_gate[w]]
            d = d_service[w] * saturation[w]
            d_saturation[w] += d_service[w] * (go * y + protected * (1 - y))
            d_green[green_gate[w]] += d * y
            d_green[protected_gate[w]] += d * (1 - y)
            d_exponent = -d * (go - protected) * y
            d_gap[w] += d_exponent * by_way[0, w]
            for f in range(foe_start[w], foe_start[w + ONE]):
                d_way_flow[foes[f]] += d_exponent * gap[w]
            d_service[w] = 0.0

        for i in range(queues):
            d_joined[i] = 0.0
            p1, p2, served, offered = one[i], two[i], noted[SERVED, i], noted[OFFERED, i]
            at_top, below_top, at_one = row[top[i] + ONE] + i, row[top[i]] + i, row[2] + i
            d_held_total[i] = -d_fresh[i]
            busy = d_busy[i] + d_fresh[i]
            d_accepted = d_mean[i] - d_backlog[i]
            spill = d_spill[i] - d_accepted
            d_p0 = (1 - served) * d_c0[i] + served * d_up[i] - busy * (1 - old[at_one])
            d_p1 = (1 - served) * d_c1[i] + served * d_c0[i] + spill * old[at_top] - d_p0
            d_p2 = (1 - served) * d_c2[i] + served * d_c1[i] + spill * old[below_top] - d_p0
            d_p2 -= d_accepted * old[at_top] + 2 * d_p1
            d_old[at_one] += busy * (1 - p1 - p2)
            d_old[at_top] += spill * p1 - d_accepted * p2
            d_old[below_top] += spill * p2
            if offered < 1.0:
                d_backlog[i] += d_accepted + d_p1 + d_p2 * randomness[i] * offered
            d_arriving[i] += d_backlog[i]
            room = noted[ROOM, i]
            if 0.0 < room < top[i] + 1.0:
                n, d_blocked = uint64(room), -BLOCKING * d_free[i]
                low, high = row[n + ONE] + i, row[n + TWO] + i
                d_old[low] += d_blocked * (1 - room + n)
                if n < top[i]:
                    d_old[high] += d_blocked * (room - n)
                d_room = d_blocked * (old[high] - old[low])
                d_storage[i] += d_room
                if room < storage[i]:
                    d_driving[i] -= d_room
                    d_backlog[i] -= d_room
                    d_returning[i] -= d_room
            d_before[i] += d_driving[i]
            d_arriving[i] -= d_driving[i]
            d_delayed = smoothing[i] * d_arriving[i]
            d_arriving[i] -= d_delayed
            lag = uint64(travel[i])
            d_travel[i] += d_delayed * noted[SLOPE, i]
            d_inflow[(now - lag) & ring, i] += d_delayed * (1 - travel[i] + lag)
            d_inflow[(now - lag - ONE) & ring, i] += d_delayed * (travel[i] - lag)
