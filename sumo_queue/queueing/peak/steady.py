"""Queues at equilibrium. Equation numbers are Taylor and Heydecker's."""

from __future__ import annotations

import math

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import numbers
from sumo_queue.queueing.peak.profile import Floats, is_signal


def pollaczek_khinchin(
    load: float, *, dispersion: float = 1.0, variation: float = 1.0, in_service: bool = True
) -> float:
    """The mean queue (3): Iρ + (Iₐ − 1)ρ / 2(1 − ρ) + (1 + c²)ρ² / 2(1 − ρ).

    Iₐ is the arrivals' index of `dispersion`, c the service time's coefficient of `variation`, and I says
    whether the vehicle in service counts.
    """
    numbers(load=load, dispersion=dispersion, variation=variation)
    if not 0 <= load < 1:
        raise InputError(f"Only a load from 0 to below 1 has an equilibrium, not {load}.")
    if not (0 <= dispersion < math.inf and 0 <= variation < math.inf):
        raise InputError("The dispersion and the variation must be finite and not negative.")
    waiting = load * (dispersion - 1 + (1 + variation**2) * load) / (2 * (1 - load))
    return in_service * load + max(waiting, 0.0)


def equilibrium(load: float, kind: str = "priority") -> tuple[float, float, float]:
    """The probability of no queue, the mean and the variance.

    The paper leaves out M/D/1's variance. Takács's second moment of the wait gives L² + L + ρ³ / 3(1 − ρ).
    """
    if is_signal(kind):
        mean = pollaczek_khinchin(load, variation=0, in_service=False)
        return math.exp(load) * (1 - load), mean, mean * (mean + 1) + load**3 / (3 * (1 - load))
    mean = pollaczek_khinchin(load)
    return 1 - load, mean, mean * (mean + 1)


def nested_geometric(empty: float, mean: float, variance: float) -> Floats:
    """The doubly nested geometric distribution (13) with these three moments, by (15)."""
    check_moments(empty, mean, variance)
    busy, pairs = 1 - empty, variance + mean * (mean - 1)
    if pairs < 1e-12:
        return np.array([empty, busy])
    ratio = 1 - 2 * (mean - busy) / pairs
    above_one = pairs * (1 - ratio) ** 2 / 2
    if not (-1e-9 <= ratio < 1 and above_one <= busy + 1e-12):
        raise InputError(
            "No doubly nested geometric distribution has these moments. For a queue that is not at "
            "equilibrium, use exponential_normal."
        )
    ratio = max(ratio, 1e-12)
    tail = above_one * (1 - ratio) * ratio ** np.arange(math.ceil(-30 / math.log(ratio)))
    return np.concatenate(([empty, max(busy - above_one, 0)], tail))


def check_moments(empty: float, mean: float, variance: float) -> None:
    numbers(empty=empty, mean=mean, variance=variance)
    if not (0 <= empty <= 1 and 1 - empty - 1e-9 <= mean < math.inf and 0 <= variance < math.inf):
        raise InputError(f"No queue has P(empty) = {empty}, mean {mean} and variance {variance}.")
