"""The vehicles that come to a stop line while it is red or blocked.

A queue whose head leaves with the chance σ in a slot stops an arrival if it stands for two slots, about
4 s. So the stops are Σ over slots and queues of arrivals · (1 − σ)². `adjoint.py` has their gradient.
"""

from __future__ import annotations

from sumo_queue.models.cyclic.clock import Clock
from sumo_queue.models.cyclic.kernel import BACKLOG, OFFERED, SERVED, Tape
from sumo_queue.models.cyclic.layout import Layout


def count_stops(layout: Layout, clock: Clock, tape: Tape) -> float:
    """From the tape of a whole horizon."""
    noted = tape.queue[:, :, : len(layout.edge)]
    stopped = (noted[:, OFFERED] - noted[:, BACKLOG]) * (1 - noted[:, SERVED]) ** 2
    return float(clock.weight @ stopped.sum(axis=1, dtype=float)) / layout.slot
