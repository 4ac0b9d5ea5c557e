"""The cyclic model's queues through the whole horizon, in real time, slice by slice."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from sumo_queue.models.cyclic import kernel
from sumo_queue.models.cyclic.clock import Clock
from sumo_queue.models.cyclic.layout import Layout
from sumo_queue.models.cyclic.rates import blank_state, blank_tape, kernel_rates, lost_times
from sumo_queue.models.protocol import LaneForecast, lengths_from_tails
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Ints, Timing
from sumo_queue.queueing.vectors import WIDTH

#: Slots on the tape at once, which bounds the memory whatever the horizon.
CHUNK = 64
#: So many vehicles on the move may keep others out of a lane before its queue counts as longer for them.
MOVING = 1.5
#: Seconds for which the model counts a vehicle as queued while it still brakes and creeps up.
BRAKING = 5.0
#: Vehicles, at which the distribution of a queue's length is cut off.
LONGEST_QUEUE = 400


def forecast(
    network: QueueNetwork,
    layout: Layout,
    clock: Clock,
    values: Mapping[str, Floats],
    timing: Timing,
    slice_seconds: float,
) -> LaneForecast:
    """Two lanes are full together with the product of their chances in each slot, averaged over the slice."""
    wiring, slot, lanes = layout.wiring, layout.slot, layout.rank[: len(network.queues)]
    rates, lost_time = kernel_rates(layout, values), lost_times(layout, values)
    state, tape = blank_state(layout, rates), blank_tape(layout, rates, CHUNK)
    slices = max(1, round(network.horizon / max(slice_seconds, slot)))
    times = np.linspace(0, network.horizon, slices + 1)
    bounds = np.maximum(np.round(times / slot), np.arange(slices + 1)).astype(int)
    pairs = tuple(network.graph.edges)
    upstream, downstream = lanes[np.array(pairs, dtype=int).reshape(-1, 2).T]
    queues = len(rates.travel)
    beyond = np.zeros(queues)
    beyond[lanes] = np.maximum(rates.storage[lanes] - [queue.capacity for queue in network.queues], 0)
    beyond[lanes] -= BRAKING * network.flows
    rows, longest = [], max(queue.capacity for queue in network.queues)
    mean_tails = np.zeros((len(lanes), min(longest, LONGEST_QUEUE)))
    for start, end in pairwise(bounds):
        tails, both = np.zeros(tape.tails.shape[1]), np.zeros(len(pairs))
        waiting, backlog, blocked, served = np.zeros((4, queues))
        service = np.zeros(len(wiring.way))
        for first in range(start, end, CHUNK):
            count = min(CHUNK, end - first)
            greens = layout.gates.greens(timing, lost_time, network.begin + first * slot, slot, count)
            row, period = (
                of_slot.take(first + np.arange(count), mode="clip") for of_slot in (clock.row, clock.period)
            )
            kernel.forward(
                wiring,
                rates,
                state,
                tape,
                first,
                greens,
                clock.entering,
                row,
                period,
                np.ones(count),
                np.ones(queues),
                waiting,
            )
            noted = tape.queue[:count]
            full = _full(layout, rates, tape, count, beyond)
            tails += tape.tails[:count].sum(axis=0)
            backlog += noted[:, kernel.BACKLOG].sum(axis=0)
            blocked += full.sum(axis=0)
            both += (full[:, upstream] * full[:, downstream]).sum(axis=0)
            served += (noted[:, kernel.SERVED] * noted[:, kernel.BUSY]).sum(axis=0)
            service += _capacities(layout, rates, tape.service[:count], len(lanes))
        slots, waiting = end - start, np.maximum(waiting, 0)
        extended = _with_backlog(layout, tails / slots, backlog / slots, mean_tails.shape[1])
        mean_tails += extended[lanes] * slots / bounds[-1]
        # A shared lane's capacity is the harmonic mean of its movements'.
        time_a_vehicle = np.bincount(
            wiring.source.astype(int), wiring.share[int(period[0])] / (service + 1e-9), queues
        )
        arrived = np.maximum(served, _demand(network, layout, start * slot, end * slot))
        rows.append(
            (
                (waiting / slots)[lanes],
                (_quantile(layout, tails / slots, 0.95) + backlog / slots)[lanes],
                (blocked / slots)[lanes],
                (arrived * time_a_vehicle)[lanes],
                (waiting * slot / np.maximum(arrived, 1e-9))[lanes],
                both / slots,
            )
        )
    mean, queue_95, spillback, saturation, delay, both_full = (
        np.array(column) for column in zip(*rows, strict=True)
    )
    lengths = tuple(
        lengths_from_tails(t, q.capacity) for t, q in zip(mean_tails, network.queues, strict=True)
    )
    return LaneForecast(
        network.begin + times, mean, queue_95, spillback, saturation, delay, pairs, both_full, lengths
    )


def _with_backlog(layout: Layout, tails: Floats, backlog: Floats, longest: int) -> Floats:
    """(queue, n − 1): P(N ≥ n) up to `longest`. Beyond a queue's top, the tail is geometric with its mean."""
    top, first = (column[:, None] for column in _by_queue(layout))
    lengths, at_top = np.arange(1, longest + 1), tails[first + top * WIDTH]
    beyond = np.maximum(backlog, 0)[:, None]
    ratio = beyond / (at_top + beyond + 1e-12)
    return tails[first + np.minimum(lengths, top) * WIDTH] * ratio ** np.maximum(lengths - top, 0)


def _full(layout: Layout, rates: kernel.Rates, tape: kernel.Tape, count: int, beyond: Floats) -> Floats:
    """(slot, queue): the chance that a standing queue fills its lane.

    `beyond` is its storage outside the lane, less the vehicles that have yet to come to a stand.
    """
    (top, first), noted = _by_queue(layout), tape.queue[:count]
    room = np.minimum(noted[:, kernel.ROOM] + MOVING, rates.storage)
    level = np.clip(room - beyond, 0, top + 1.0)
    n = np.minimum(level.astype(int), top)
    low, high = (np.take_along_axis(tape.tails[:count], first + (n + k) * WIDTH, axis=1) for k in (0, 1))
    # On a short lane, the last vehicle moves as soon as the first does.
    standing = 1 - noted[:, kernel.SERVED] * (1 - layout.wiring.wave_decay)
    return np.clip((low + (level - n) * (high - low)) * standing, 0, 1)


def _capacities(layout: Layout, rates: kernel.Rates, service: np.ndarray, lanes: int) -> Floats:
    """By move, the vehicles that it could serve in these slots. `service` is (slot, way).

    A move into a waiting place passes only those who find a gap, and those who wait there as its green ends.
    """
    wiring = layout.wiring
    capacity = service.sum(axis=0, dtype=float)[wiring.way]
    way_out = np.zeros(len(rates.storage), dtype=int)
    way_out[wiring.source] = wiring.way
    into = np.flatnonzero(np.isin(wiring.target, layout.rank[lanes:]))
    place, way_in = wiring.target[into], wiring.way[into]
    enter, leave = service[:, way_in], service[:, way_out[place]]
    ending = np.maximum(-np.diff(enter, axis=0), 0) / rates.saturation[way_in]
    opposed = 1 - leave[:-1] / rates.saturation[way_out[place]]
    sneakers = (ending * opposed).sum(axis=0) * np.ceil(rates.storage[place])
    capacity[into] = np.minimum(enter, leave).sum(axis=0) + sneakers
    return capacity


def _demand(network: QueueNetwork, layout: Layout, start: float, end: float) -> Floats:
    """The vehicles that want each lane between two times, whether or not they reach it."""
    total = network.arrivals.sum(axis=1)
    level = total[min(int((start + end) / 2 // network.period), len(total) - 1)] / total.mean()
    demand = kernel.padded(np.zeros(len(layout.edge)))
    demand[layout.rank[: len(network.queues)]] = network.flows * level * (end - start)
    return demand


def _quantile(layout: Layout, tails: Floats, level: float) -> Floats:
    """The least n with P(N > n) ≤ 1 − level."""
    top, first = _by_queue(layout)
    lengths = np.minimum(np.arange(1, top.max() + 1)[:, None], top + 1)
    return np.sum(tails[first + lengths * WIDTH] > 1 - level, axis=0, dtype=float)


def _by_queue(layout: Layout) -> tuple[Ints, Ints]:
    """Each queue's top, and the position of its T(0) in the tails."""
    wiring = layout.wiring
    return np.repeat(wiring.top, WIDTH), (wiring.start[:-1, None] + np.arange(WIDTH)).ravel()
