"""The exact gradient of the cyclic model's recurrence, in one pass back through its tape."""

from __future__ import annotations

from typing import Any

import numpy as np

from sumo_queue.models.cyclic.kernel import (
    ARRIVING,
    BACKLOG,
    BLOCKING,
    BUSY,
    DRIVING,
    EARLIER,
    EDGE,
    FREE,
    HELD,
    MEAN,
    OFFERED,
    RETURNING,
    ROOM,
    SERVED,
    SLOPE,
    TAPE_ROWS,
    WAITING,
    Rates,
    State,
    Tape,
    Wiring,
    arrivals,
    fetch,
    gaps,
    lagged,
    row_of,
    steps,
)
from sumo_queue.network.timing import Floats, Ints
from sumo_queue.queueing.compiled import compiled, inlined
from sumo_queue.queueing.vectors import WIDTH, gather, if_less, load, repeated, scatter, store, whole


@inlined
def add(array: Floats, start: int, vector: Any) -> None:
    store(array, start, load(array, start) + vector)


@compiled
def backward(
    wiring: Wiring,
    rates: Rates,
    tape: Tape,
    greens: Floats,
    period: Ints,
    weight: Floats,
    backlog_weight: Floats,
    by_waiting: Floats,
    by_stops: Floats,
    by_state: State,
    by_rates: Rates,
    by_greens: Floats,
) -> None:
    """Put the gradient of `by_waiting @ waiting + by_stops @ stops` in `by_rates` and `by_greens`.

    The stops are those of `count_stops`, in vehicles times the slots' weights. `by_state` is scratch.
    The loops reverse those of `kernel.forward`, last first. `d_x` is the derivative in x.
    """
    top, start, randomness, smoothing, wave_decay = wiring[:5]
    source, target, way, share, obstacle, gate, yielder, foe = wiring[5:]
    saturation, gap, storage, travel = rates
    d_saturation, d_gap, d_storage, d_travel = by_rates
    d_tails, d_inflow, d_queue, d_held, d_way_flow = by_state
    tails, noted, first, opposing, service = tape
    (ring, queues), ways = d_inflow.shape, len(saturation)
    free, d_free, d_fresh, d_leaving, d_joined, d_busy, d_one, d_two, d_spill = np.zeros((9, queues))
    d_service, d_opposing = np.zeros(ways), np.zeros(len(gap))
    lit, d_lit = np.zeros((2, 2 * ways))
    lit[:ways], d_tails[:], zero = 1.0, 0.0, repeated(0.0)
    counts_stops = by_stops[0] != 0

    for t in range(len(greens) - 1, -1, -1):
        now, notes, old = t % ring, t * TAPE_ROWS * queues, t * len(d_tails)
        before = (now + ring - 1) % ring * queues

        for block in range(len(top)):
            i, rows = block * WIDTH, start[block]
            last, served = rows + top[block] * WIDTH, load(noted, notes + SERVED * queues + i)
            fetch(tails, t - 1, block, len(top))
            fetch(noted, t - 1, block, len(top))
            fetch(first, t - 1, block, len(top))
            fetch(service, t - 1, block, len(top))
            _, p1, p2 = arrivals(load(noted, notes + OFFERED * queues + i), load(randomness, i))
            c2, c1, c0, up = steps(p1, p2, served)
            d_top = load(d_tails, last)
            d_c2 = d_c1 = d_c0 = d_up = d_second = d_above = above = zero
            d_here, here, below = d_top, load(tails, old + last), load(tails, old + last - WIDTH)
            spill = p1 * here + p2 * below
            for n in range(last, rows, -WIDTH):
                inner = n > rows + WIDTH
                second = load(tails, old + n - 2 * WIDTH) if inner else repeated(1.0)
                d_below = load(d_tails, n - WIDTH) if inner else zero
                d_c2, d_c1 = d_c2 + d_here * second, d_c1 + d_here * below
                d_c0, d_up = d_c0 + d_here * here, d_up + d_here * above
                store(d_tails, n, c2 * d_second + c1 * d_above + c0 * d_here + up * d_below)
                d_second, d_above, d_here = d_above, d_here, d_below
                above, here, below = here, below, second
            p0, stays = 1.0 - p1 - p2, 1.0 - served
            d_served = (p2 - p1) * d_c1 + (p1 - p0) * d_c0 + p0 * d_up - p2 * d_c2 - spill * d_top
            if counts_stops:
                accepted = load(noted, notes + OFFERED * queues + i) - load(
                    noted, notes + BACKLOG * queues + i
                )
                d_served = d_served - 2.0 * weight[t] * load(by_stops, i) * accepted * stays
            d_served = d_served / (load(noted, notes + BUSY * queues + i) + 1e-12)
            d_length, d_p0 = weight[t] * load(by_waiting, i), stays * d_c0 + served * d_up
            d_mean = load(d_queue, MEAN * queues + i) + d_length
            d_returning, d_stopped = load(d_queue, RETURNING * queues + i), load(d_queue, HELD * queues + i)
            store(d_queue, MEAN * queues + i, d_mean)
            store(d_queue, RETURNING * queues + i, d_returning * load(wave_decay, i))
            add(d_queue, WAITING * queues + i, d_length * load(backlog_weight, i))
            store(d_leaving, i, d_served - d_stopped - d_mean + d_returning)
            store(d_busy, i, d_stopped - served * d_served)
            store(d_one, i, stays * d_c1 + served * d_c0 - d_p0)
            store(d_two, i, stays * d_c2 + served * d_c1 - d_p0)
            store(d_spill, i, zero - served * d_top)
            store(d_joined, i, load(d_inflow, now * queues + i))
            store(d_inflow, now * queues + i, zero)
            store(free, i, load(noted, notes + FREE * queues + i))
            store(d_free, i, zero)
            store(d_fresh, i, zero)

        for m in range(len(source)):
            d_departed = d_leaving[source[m]] + d_joined[target[m]] + d_way_flow[way[m]] - d_held[m]
            ahead, beside, rate = free[target[m]], free[obstacle[m]], service[t, way[m]]
            d_ready, d_room = d_departed * (ahead * beside), d_departed * first[t, m] * rate
            d_first = d_held[m] + d_ready * rate
            d_service[way[m]] += d_ready * first[t, m]
            d_free[target[m]] += d_room * beside
            # Most movements have no obstacle, and would all wait to add to the way out.
            if beside < 1.0:
                d_free[obstacle[m]] += d_room * ahead
            d_held[m] = d_first
            d_fresh[source[m]] += share[period[t], m] * d_first

        for g in range(len(gate)):
            lit[gate[g]] = greens[t, g]
        for w in range(0, ways, WIDTH):
            open_, d_rate = load(lit, w), load(d_service, w)
            d_open = d_rate * load(saturation, w)
            if w < len(gap):
                flow, protected = load(opposing, t * len(gap) + w), load(lit, ways + w)
                y, slope = gaps(load(gap, w) * flow)
                d_exponent = d_open * (open_ - protected) * y * slope
                add(d_gap, w, d_exponent * flow)
                store(d_opposing, w, d_exponent * load(gap, w))
                store(d_lit, ways + w, d_open * (1.0 - y))
                open_, d_open = open_ * y + protected * (1.0 - y), d_open * y
            add(d_saturation, w, d_rate * open_)
            store(d_lit, w, d_open)
            store(d_service, w, zero)
            store(d_way_flow, w, zero)
        for f in range(len(foe)):
            d_way_flow[foe[f]] += d_opposing[yielder[f]]
        for g in range(len(gate)):
            by_greens[t, g] = d_lit[gate[g]]

        for block in range(len(top)):
            i, rows = block * WIDTH, start[block]
            last, offered = rows + top[block] * WIDTH, load(noted, notes + OFFERED * queues + i)
            u, p1, p2 = arrivals(offered, load(randomness, i))
            full, empty = load(tails, old + last), 1.0 - load(tails, old + rows + WIDTH)
            d_in_use, d_backlog = load(d_busy, i) + load(d_fresh, i), load(d_queue, WAITING * queues + i)
            d_accepted = load(d_queue, MEAN * queues + i) - d_backlog
            if counts_stops:
                stays = 1.0 - load(noted, notes + SERVED * queues + i)
                d_accepted = d_accepted + weight[t] * load(by_stops, i) * stays * stays
            d_spilt = load(d_spill, i) - d_accepted
            d_p1 = load(d_one, i) + d_in_use * empty + d_spilt * full
            d_p2 = load(d_two, i) + d_in_use * empty + d_spilt * load(tails, old + last - WIDTH)
            d_p2 = d_p2 - d_accepted * full - 2.0 * d_p1
            add(d_tails, rows + WIDTH, d_in_use * (1.0 - p1 - p2))
            add(d_tails, last, d_spilt * p1 - d_accepted * p2)
            add(d_tails, last - WIDTH, d_spilt * p2)
            d_u = d_accepted + d_p1 + d_p2 * load(randomness, i) * u
            d_offered = d_backlog + if_less(offered, 1.0, d_u, 0.0)

            room, d_blocked = load(noted, notes + ROOM * queues + i), -BLOCKING * load(d_free, i)
            row, part = row_of(room, top[block])
            scatter(d_tails, rows, row, d_blocked * (1.0 - part))
            scatter(d_tails, rows + WIDTH, row, d_blocked * part)
            d_room = d_blocked * (gather(tails, old + rows + WIDTH, row) - gather(tails, old + rows, row))
            d_room = if_less(0.0, room, if_less(room, top[block] + 1 - EDGE, d_room, 0.0), 0.0)
            # The tape's room is rounded, so one within a millionth of the storage is the storage.
            d_taken = if_less(room, load(storage, i) * (1 - 1e-6), zero - d_room, 0.0)
            d_driving = load(d_queue, DRIVING * queues + i) + d_taken
            d_arriving = load(d_queue, ARRIVING * queues + i) + d_offered - d_driving
            d_delayed, lag = load(smoothing, i) * d_arriving, whole(load(travel, i))
            d_earlier = d_delayed * (load(travel, i) - lag)
            d_near = d_delayed - d_earlier + load(d_queue, EARLIER * queues + i)
            add(d_storage, i, d_room)
            add(d_travel, i, d_delayed * load(noted, notes + SLOPE * queues + i))
            add(d_inflow, before + i, d_driving)
            scatter(d_inflow, i, lagged(now, lag, ring, queues), d_near)
            add(d_queue, RETURNING * queues + i, d_taken)
            store(d_queue, HELD * queues + i, zero - load(d_fresh, i))
            store(d_queue, WAITING * queues + i, d_offered + d_taken)
            store(d_queue, DRIVING * queues + i, d_driving)
            store(d_queue, ARRIVING * queues + i, d_arriving - d_delayed)
            store(d_queue, EARLIER * queues + i, d_earlier)
