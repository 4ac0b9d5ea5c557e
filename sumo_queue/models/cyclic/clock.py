"""How the cyclic model passes through the horizon: in real time, or on a compressed time scale.

On a compressed scale, the demand's whole profile passes in fewer slots while the signals keep their pace.
That is right for steady traffic, but a peak then builds too short a queue. Only the line that waits to enter
can be scaled up to match.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sumo_queue.models.cyclic.kernel import padded
from sumo_queue.models.cyclic.layout import Layout
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Ints

#: Seconds over which queues are faded in and out, so that a compressed horizon does not depend on where in
#: the cycle it starts or ends.
FADE_IN = 150.0
FADE_OUT = 90.0
#: Queues that clear within this many seconds of the demand's end make up for those that are faded in.
QUICK_CLEARING = 300.0


@dataclass(frozen=True, eq=False)
class Clock:
    #: The signals' time at the first slot.
    begin: float
    #: By slot: the seconds that it stands for, its row of `entering`, and its period of the turning shares.
    weight: Floats
    row: Ints
    period: Ints
    #: (row, queue): vehicles a slot from outside.
    entering: Floats
    #: By queue: what a vehicle in its backlog counts for.
    backlog_weight: Floats


def real_slots(network: QueueNetwork, layout: Layout) -> int:
    return max(2, round((network.horizon + min(network.clearing_time, network.horizon)) / layout.slot))


def real_time(network: QueueNetwork, layout: Layout, edges: Sequence[str]) -> Clock:
    """From an empty network, as in SUMO, and with the departure times if every run has the same."""
    slots, periods = real_slots(network, layout), len(network.arrivals)
    row = np.minimum((np.arange(slots) + 0.5) * layout.slot // network.period, periods).astype(np.int64)
    period, entering = np.minimum(row, periods - 1), _then_nothing(layout.starting + layout.joining)
    if network.departures:
        entering = _timetable(network, layout, edges, slots) + _then_nothing(layout.joining)[row]
        row = np.arange(slots)
    weight = np.full(slots, layout.slot)
    return Clock(network.begin, weight, row, period, padded(entering), padded(np.ones(len(layout.edge))))


def compressed(network: QueueNetwork, layout: Layout, slots: int) -> Clock:
    clearing = min(network.clearing_time, network.horizon) if network.clearing_time > QUICK_CLEARING else 0.0
    time, periods = (np.arange(slots) + 0.5) * layout.slot, len(network.arrivals)
    fade = np.clip(np.minimum((time - FADE_IN / 3) / (FADE_IN * 2 / 3), time[::-1] / FADE_OUT), 0, 1)
    weight = fade * (network.horizon + clearing) / fade.sum()
    row = np.minimum(np.cumsum(weight) // network.period, periods if clearing else periods - 1).astype(
        np.int64
    )
    backlog_weight = 1 + max(weight.max() / layout.slot - 1, 0) * layout.outside_share
    entering = _then_nothing(layout.starting + layout.joining)
    return Clock(0.0, weight, row, np.minimum(row, periods - 1), padded(entering), padded(backlog_weight))


def _then_nothing(by_period: Floats) -> Floats:
    return np.pad(by_period, ((0, 1), (0, 0)))


def _timetable(network: QueueNetwork, layout: Layout, edges: Sequence[str], slots: int) -> Floats:
    """(slot, queue): each departure, shared between the two nearest slots and among its edge's lanes."""
    counts = np.zeros((slots, len(edges)))
    for k, edge in enumerate(edges):
        if edge in network.departures:
            late, slot = np.modf(np.clip(network.departures[edge] / layout.slot, 0, slots - 1.001))
            for step, part in enumerate((1 - late, late)):
                counts[:, k] += np.bincount(slot.astype(int) + step, part, slots)
    trips = layout.starting.mean(axis=0) * network.horizon / layout.slot
    return counts[:, layout.edge] * trips / np.maximum(counts.sum(axis=0), 1e-12)[layout.edge]
