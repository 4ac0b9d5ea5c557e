"""The vehicles that a full queue refuses. The papers lose them; on a road they wait."""

from __future__ import annotations

from math import sqrt

import numpy as np

from sumo_queue.queueing.checks import Floats, Ints
from sumo_queue.queueing.compiled import compiled


@compiled
def backlog(refused: Floats, spare: Floats, capacity: Ints, interval: float) -> Floats:
    """The mean number that wait behind each queue. Arrays are (interval, queue), and rates are per second.

    dB/dt = refused − spare · B / (B + ℓ + 1), by the implicit Euler method, where `spare` is μ P(empty).
    For one queue below saturation, queue and backlog settle at the M/M/1 mean ρ / (1 − ρ), whatever ℓ is.
    Above saturation they grow at γ − μ.
    """
    mean = np.zeros(refused.shape)
    for i, room in enumerate(capacity):
        before, room = 0.0, room + 1
        for k in range(len(refused)):
            offered = before + interval * refused[k, i]
            half = (room + interval * spare[k, i] - offered) / 2
            root = sqrt(half * half + offered * room)
            after = offered * room / (root + half) if half > 0 else root - half
            mean[k, i] = (before + after) / 2
            before = after
    return mean
