"""The Highway Capacity Manual's formulas for a lane at a signal. Arguments are numbers or arrays alike.

C is the cycle, λ the lane's share of green, c its capacity in vehicles a second, X its v/c, and T the period.
"""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from sumo_queue.network.timing import Floats

#: The control delays at which levels A to E end.
LEVELS = (10, 20, 35, 55, 80)
#: Seconds. The manual judges capacity by the busiest quarter of an hour.
QUARTER = 900.0
#: Seconds of each green that SUMO's default cars lose, beyond what they use of the yellow.
#: `capacity.py` has it for other drivers.
NET_LOST_TIME = 1.0
#: Vehicles that finish a permitted turn as its green ends, where the junction's shape is not looked at.
#: In SUMO they are one or two.
SNEAKERS = 1.5


def level_of_service(delay: float, v_c: float | None = None) -> str:
    """A movement over capacity is at F. An approach or a junction goes by its delay alone."""
    return "F" if v_c is not None and v_c > 1 else "ABCDEF"[bisect_left(LEVELS, delay)]


def signal_delay(
    cycle: Floats | float, share: Floats, flow: Floats, capacity: Floats, period: float
) -> Floats:
    """Seconds a vehicle: d₁ + d₂."""
    return uniform_delay(cycle, share, flow / capacity) + incremental_delay(flow, capacity, period)


def uniform_delay(cycle: Floats | float, share: Floats, v_c: Floats) -> Floats:
    """d₁ = C (1 − λ)² / (2 (1 − min(X, 1) λ))"""
    return cycle * (1 - share) ** 2 / (2 * np.maximum(1 - np.minimum(v_c, 1) * share, 1e-3))


def incremental_delay(flow: Floats, capacity: Floats, period: float) -> Floats:
    """d₂ = T/4 · (X − 1 + √((X − 1)² + 4X / (cT)))"""
    v_c = flow / capacity
    return period / 4 * (v_c - 1 + np.sqrt((v_c - 1) ** 2 + 4 * v_c / (capacity * period)))


def incremental_delay_slope(flow: Floats, capacity: Floats, period: float) -> Floats:
    """The derivative of d₂ in the capacity."""
    v_c = flow / capacity
    chance = 4 * v_c / (capacity * period)
    return -period / 4 * (v_c + (v_c * (v_c - 1) + chance) / np.sqrt((v_c - 1) ** 2 + chance)) / capacity
