"""Delay at one signal on its own, in closed form: quick enough to compare hundreds of phase sets."""

from __future__ import annotations

import numpy as np

from sumo_queue.network.hcm import NET_LOST_TIME, SNEAKERS, signal_delay
from sumo_queue.network.timing import Floats

#: The seconds that greens move by in each round of the descent.
MOVES = (8.0, 8.0, 8.0, 8.0, 4.0, 4.0, 4.0, 2.0, 2.0, 2.0, 1.0, 1.0, 1.0, 1.0)
#: Vehicles a cycle that leave any lane. A lane's rates do not tell whether its turn is a permitted one,
#: and about one lane in three has such a turn.
MEAN_SNEAKERS = SNEAKERS / 3


def isolated_delay(greens: Floats, lost: Floats, rates: Floats, flows: Floats, horizon: float) -> Floats:
    """Vehicle-seconds a second, by the Highway Capacity Manual's uniform and incremental delay.

    `greens` is (..., phase) in seconds, `lost` the change intervals' total, and `rates` (lane, phase).
    """
    cycle = (greens.sum(axis=-1) + lost)[..., None]
    effective = np.maximum(greens - NET_LOST_TIME, 0)
    capacity = (effective @ rates.T + MEAN_SNEAKERS) / cycle
    return signal_delay(cycle, effective @ (rates > 0).T / cycle, flows, capacity, horizon) @ flows


def best_greens(
    minimum: Floats, lost: Floats, cycles: tuple[float, float], rates: Floats, flows: Floats, horizon: float
) -> tuple[Floats, Floats]:
    """For each set of phases, the least delay and its greens, by coordinate descent.

    `minimum` is (set, phase), with 0 for a phase that the set leaves out. `lost` is by set.
    """
    count, least = minimum.shape[1], minimum[:, None]
    room = [np.maximum(cycle - lost - minimum.sum(axis=1), 0)[:, None, None] for cycle in cycles]
    moves = np.vstack([np.zeros(count), np.eye(count), -np.eye(count), np.ones(count), -np.ones(count)])
    spare, sets = 5.0 * (minimum > 0), np.arange(len(minimum))
    for size in MOVES:
        tried = np.maximum(spare[:, None] + size * moves, 1e-6) * (least > 0)
        total = tried.sum(axis=-1, keepdims=True)
        tried *= np.clip(total, *room) / total
        delays = isolated_delay(least + tried, lost[:, None], rates, flows, horizon)
        spare = tried[sets, delays.argmin(axis=1)]
    return delays.min(axis=1), minimum + spare
