"""Kobayashi's solution of the diffusion equation with a barrier at zero."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import numbers
from sumo_queue.queueing.peak.profile import Floats, is_signal


def beyond(x: Floats, centre: float, spread: float, decay: float) -> Floats:
    """P(X > x) = Φ((m − x)/s) + e^(−kx) Φ(−(m + x)/s): a Normal, and the exponential left by the barrier.

    This is the integral of Taylor and Heydecker's (19). With k signed it also holds above saturation, where
    the printed |1 − ρ| does not.
    """
    return ndtr((centre - x) / spread) + np.exp(log_ndtr(-(centre + x) / spread) - decay * x)


def kobayashi(
    queue: ArrayLike, time: float, arrival: float, service: float, initial: float = 0, kind: str = "priority"
) -> Floats:
    """The probability that the diffusion exceeds `queue`, at `time` after it starts from `initial`.

    The queue is continuous here: n whole vehicles cover n to n + 1.
    """
    numbers(time=time, arrival=arrival, service=service, initial=initial)
    if not (all(0 < v < math.inf for v in (time, arrival, service)) and 0 <= initial < math.inf):
        raise InputError(
            "The time and the rates must be positive and finite, the initial queue not negative."
        )
    drift, variance = arrival - service, arrival if is_signal(kind) else arrival + service
    x = np.maximum(np.asarray(queue, dtype=float), 0)
    return beyond(x, initial + drift * time, math.sqrt(variance * time), -2 * drift / variance)
