"""The cyclic model's recurrence, compiled. `reference.py` states it in plain NumPy, beside its equations.

Queues are sorted by their top, and computed in blocks of WIDTH that share one. A block's tails are
stored row by row, from n = 0 (ones) to top + 1 (zeros). Arrays over queues and ways are padded to whole
blocks, and the first queue of the padding is the way out of the network.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumo_queue.network.timing import Floats, Ints
from sumo_queue.queueing.compiled import compiled, inlined
from sumo_queue.queueing.vectors import WIDTH, gather, if_less, load, prefetch, repeated, store, whole

#: Unsigned, so that compiled code does not check for an index that counts from the end.
Indices = NDArray[np.uint32]
Singles = NDArray[np.float32]

#: Vehicles on the move that do not count against a lane's storage. Without it, the mean stream through
#: a short lane would block itself.
SLACK = 0.5
#: A full lane still takes a trickle, as SUMO's teleports do. It keeps gridlock from being final.
BLOCKING = 0.99
#: Keeps dying terms out of the subnormal range, where many processors are slow.
TINY = 1e-18
#: What is left of the last tail when a queue has room for more than its distribution holds.
EDGE = 1e-5


class Wiring(NamedTuple):
    """What no timing or parameter changes. A way is a link, or one half of a link with a waiting place."""

    #: By block: its top, and where its tails start. One more start is their total size.
    top: Ints
    start: Ints
    #: 1 for Poisson arrivals, 0 for at most one a slot.
    randomness: Floats
    #: Robertson's platoon dispersion factor, and the share of returning gaps that remain after a slot.
    smoothing: Floats
    wave_decay: Floats
    #: By move, as in `Topology`. The shares are by period and move.
    source: Indices
    target: Indices
    way: Indices
    share: Floats
    obstacle: Indices
    #: By column of the greens: its way, plus the number of ways if it is a protected green.
    gate: Indices
    #: Pairs of a way and one that it gives way to. Ways that give way come first.
    yielder: Indices
    foe: Indices


class Rates(NamedTuple):
    """The parameters, in slots and vehicles. Also a gradient's shape."""

    saturation: Floats
    gap: Floats
    storage: Floats
    travel: Floats


class State(NamedTuple):
    tails: Floats
    #: (slot modulo its length, queue)
    inflow: Floats
    #: Rows: ARRIVING to EARLIER below.
    queue: Floats
    #: By movement: the chance that it is held at the stop line.
    held: Floats
    way_flow: Floats


STATE_ROWS = 7
#: The arrival rate; vehicles driving up, in the backlog, and in the distribution; returning gaps; the chance
#: that one is held at the stop line; and the inflow that the last slot took its arrivals from.
ARRIVING, DRIVING, WAITING, MEAN, RETURNING, HELD, EARLIER = range(STATE_ROWS)


class Tape(NamedTuple):
    """What the adjoint and the forecast read back, by slot. Single precision halves their memory traffic."""

    #: As the slot began.
    tails: Singles
    #: Rows: OFFERED to FREE below.
    queue: Singles
    #: By movement: the chance that it is first in line.
    first: Singles
    opposing: Singles
    service: Singles


#: The numbers on the tape in one cache line.
LINE = 16
TAPE_ROWS = 7
OFFERED, ROOM, BUSY, SERVED, SLOPE, BACKLOG, FREE = range(TAPE_ROWS)


def padded(values: NDArray, fill: float = 0) -> NDArray:
    """With its last axis filled up to whole blocks, by one place at least."""
    spare = np.full((*values.shape[:-1], WIDTH - values.shape[-1] % WIDTH), fill, values.dtype)
    return np.ascontiguousarray(np.concatenate([values, spare], axis=-1))


@inlined
def arrivals(offered: Any, randomness: Any) -> Any:
    """The mean of a slot's arrivals, which is at most 1, and P₁ and P₂."""
    mean = if_less(offered, 1.0, offered, 1.0)
    two = 0.5 * randomness * mean * mean
    return mean, mean - 2.0 * two, two


@inlined
def steps(one: Any, two: Any, served: Any) -> Any:
    """The weights of T(n − 2), T(n − 1), T(n) and T(n + 1) in T″(n)."""
    none, stays = 1.0 - one - two, 1.0 - served
    return stays * two, stays * one + served * two, stays * none + served * one, served * none


@inlined
def row_of(room: Any, top: int) -> Any:
    """Where the tail at the room lies: steps to the row below it, and the share of the way to the next."""
    level = if_less(room, 0.0, 0.0, if_less(room, top + 1 - EDGE, room, top + 1 - EDGE))
    return whole(level) * float(WIDTH), level - whole(level)


@inlined
def lagged(now: int, lag: Any, ring: int, queues: int) -> Any:
    """Steps to the row of the inflow that entered `lag` slots ago."""
    row = float(now) - lag
    return if_less(row, 0.0, row + float(ring), row) * float(queues)


@inlined
def gaps(exponent: Any) -> Any:
    """exp(−x) as (1 + z + z²/2)⁻¹⁶ with z = x/16, which needs no call; and the slope of its logarithm."""
    z = exponent * 0.0625
    root = 1.0 / (1.0 + z + 0.5 * z * z)
    y = root
    for _ in range(4):
        y = y * y
    return y, (-1.0 - z) * root


@inlined
def fetch(rows: Singles, t: int, part: int, parts: int) -> None:
    """Ask for a part of slot t on the tape. The processor does not foresee that it will be needed."""
    size = rows.size // len(rows)
    for place in range(t * size + part * LINE, (t + 1) * size, parts * LINE):
        prefetch(rows, place)


@compiled
def forward(
    wiring: Wiring,
    rates: Rates,
    state: State,
    tape: Tape,
    first_slot: int,
    greens: Floats,
    entering: Floats,
    row: Ints,
    period: Ints,
    weight: Floats,
    backlog_weight: Floats,
    waiting: Floats,
) -> None:
    """Advance the state by `len(greens)` slots, adding each queue's weighted length to `waiting`.

    A tape of one slot keeps nothing.
    """
    top, start, randomness, smoothing, wave_decay = wiring[:5]
    source, target, way, share, obstacle, gate, yielder, foe = wiring[5:]
    saturation, gap, storage, travel = rates
    tails, inflow, queue, held, way_flow = state
    kept_tails, noted, kept_first, kept_opposing, kept_service = tape
    (ring, queues), ways, keep = inflow.shape, len(saturation), len(noted) > 1
    delayed, room, free, fresh, leaving, joined, busy, one, two, spill = np.zeros((10, queues))
    first, departed = np.zeros((2, len(held)))
    lag, late = np.floor(travel), travel % 1
    opposing, service, lit = np.zeros(len(gap)), saturation.copy(), np.zeros(2 * ways)
    lit[:ways] = 1.0

    for t in range(len(greens)):
        k, now = t if keep else 0, (first_slot + t) % ring
        before, notes = (now + ring - 1) % ring * queues, k * TAPE_ROWS * queues
        for g in range(len(gate)):
            lit[gate[g]] = greens[t, g]

        # Several short loops let the processor overlap their blocks, where one long loop would stall.
        for i in range(0, queues, WIDTH):
            store(delayed, i, gather(inflow, i, lagged(now, load(lag, i), ring, queues)))
        for i in range(0, queues, WIDTH):
            near = load(delayed, i)
            slope = load(queue, EARLIER * queues + i) - near
            arriving = load(queue, ARRIVING * queues + i)
            arriving = arriving + load(smoothing, i) * (near + load(late, i) * slope - arriving)
            driving = load(queue, DRIVING * queues + i) + load(inflow, before + i) - arriving
            backlog = load(queue, WAITING * queues + i)
            taken = driving + backlog + load(queue, RETURNING * queues + i) - SLACK
            store(room, i, load(storage, i) - if_less(taken, 0.0, 0.0, taken))
            store(queue, EARLIER * queues + i, near)
            store(queue, ARRIVING * queues + i, arriving + TINY)
            store(queue, DRIVING * queues + i, driving)
            store(queue, WAITING * queues + i, arriving + backlog)
            if keep:
                store(noted, notes + SLOPE * queues + i, slope)
        for block in range(len(top)):
            i, rows = block * WIDTH, start[block]
            level, part = row_of(load(room, i), top[block])
            low = gather(tails, rows, level)
            store(free, i, 1.0 - BLOCKING * (low + part * (gather(tails, rows + WIDTH, level) - low)))
        for block in range(len(top)):
            i, rows = block * WIDTH, start[block]
            last, offered = rows + top[block] * WIDTH, load(queue, WAITING * queues + i)
            u, p1, p2 = arrivals(offered, load(randomness, i))
            spilt = p1 * load(tails, last) + p2 * load(tails, last - WIDTH)
            accepted = u - spilt - p2 * load(tails, last)
            in_use = 1.0 - (1.0 - p1 - p2) * (1.0 - load(tails, rows + WIDTH))
            store(queue, WAITING * queues + i, offered - accepted)
            store(queue, MEAN * queues + i, load(queue, MEAN * queues + i) + accepted)
            store(fresh, i, in_use - load(queue, HELD * queues + i))
            store(busy, i, in_use)
            store(one, i, p1)
            store(two, i, p2)
            store(spill, i, spilt)
            store(joined, i, load(entering, row[t] * queues + i))
            if keep:
                store(noted, notes + OFFERED * queues + i, offered)
                store(noted, notes + ROOM * queues + i, load(room, i))
                store(noted, notes + BUSY * queues + i, in_use)
                store(noted, notes + BACKLOG * queues + i, offered - accepted)
                store(noted, notes + FREE * queues + i, load(free, i))

        for f in range(len(foe)):
            opposing[yielder[f]] += way_flow[foe[f]]
        for w in range(0, ways, WIDTH):
            open_ = load(lit, w)
            if w < len(gap):
                y = gaps(load(gap, w) * load(opposing, w))[0]
                open_ = open_ * y + load(lit, ways + w) * (1.0 - y)
                store(kept_opposing, k * len(gap) + w, load(opposing, w))
                store(opposing, w, repeated(0.0))
            store(service, w, load(saturation, w) * open_)
            store(kept_service, k * ways + w, load(service, w))
            store(way_flow, w, repeated(0.0))

        for m in range(len(source)):
            first[m] = held[m] + share[period[t], m] * fresh[source[m]]
        for m in range(len(source)):
            departed[m] = first[m] * service[way[m]] * (free[target[m]] * free[obstacle[m]])
        for m in range(0, len(first), WIDTH):
            store(held, m, load(first, m) - load(departed, m) + TINY)
            store(kept_first, k * len(first) + m, load(first, m))
        for m in range(len(source)):
            vehicles = departed[m]
            leaving[source[m]] += vehicles
            joined[target[m]] += vehicles
            way_flow[way[m]] += vehicles

        for block in range(len(top)):
            i, rows = block * WIDTH, start[block]
            last, left = rows + top[block] * WIDTH, load(leaving, i)
            if keep:
                fetch(kept_tails, t + 1, block, len(top))
                fetch(noted, t + 1, block, len(top))
                fetch(kept_first, t + 1, block, len(top))
                fetch(kept_service, t + 1, block, len(top))
            served = left / (load(busy, i) + 1e-12)
            mean = load(queue, MEAN * queues + i) - left
            length = mean + load(backlog_weight, i) * load(queue, WAITING * queues + i)
            returning = load(wave_decay, i) * load(queue, RETURNING * queues + i) + left + TINY
            store(queue, HELD * queues + i, load(busy, i) - left)
            store(queue, MEAN * queues + i, mean)
            store(queue, RETURNING * queues + i, returning)
            store(waiting, i, load(waiting, i) + weight[t] * length)
            store(inflow, now * queues + i, load(joined, i))
            store(leaving, i, repeated(0.0))
            store(noted, notes + SERVED * queues + i, served)
            c2, c1, c0, up = steps(load(one, i), load(two, i), served)
            second, below, here = repeated(1.0), repeated(1.0), load(tails, rows + WIDTH)
            for n in range(rows + WIDTH, last + 1, WIDTH):
                above = load(tails, n + WIDTH)
                store(tails, n, TINY + c2 * second + c1 * below + c0 * here + up * above)
                if keep:
                    store(kept_tails, k * len(tails) + n, here)
                second, below, here = below, here, above
            store(tails, last, load(tails, last) - served * load(spill, i))
