"""A queue's distribution in a peak, from its three moments.

The mix has the form of Kobayashi's solution, whose three parameters the moments fix. Taylor and Heydecker's
form has one to spare.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import least_squares

from sumo_queue.queueing.peak.diffusion import beyond
from sumo_queue.queueing.peak.moments import peak_moments
from sumo_queue.queueing.peak.profile import Floats, Peak, PeakQueue, check_is_peak, is_signal, stack
from sumo_queue.queueing.peak.steady import check_moments, equilibrium, nested_geometric


def peak_queue(peak: Peak) -> PeakQueue:
    """The approximate moments and distribution at the end of each slice."""
    check_is_peak(peak)
    moments = peak_moments(peak)
    rows = []
    for load, *three in zip(peak.load, moments.empty, moments.mean, moments.variance, strict=True):
        steady = equilibrium(load, peak.kind) if load < 1 else None
        if steady and np.allclose(three, steady, rtol=0.01, atol=1e-6):
            rows.append(nested_geometric(*steady))
        else:
            rows.append(exponential_normal(three[0], three[1], three[2], peak.kind))
    return PeakQueue(moments.times, moments.empty, moments.mean, moments.variance, stack(rows))


def exponential_normal(empty: float, mean: float, variance: float, kind: str = "priority") -> Floats:
    """The mix of an exponential and a mirrored Normal that is nearest to these three moments.

    The paper's mix (23) has one parameter more than the moments can fix. This one has the form of
    Kobayashi's solution, with exactly three: the Normal's centre and spread, and the exponential's decay.
    """
    check_moments(empty, mean, variance)
    deviation = math.sqrt(variance)
    # Whole queues are cells of the continuous one. A signal's first cell is wider, as in heavy traffic its
    # p₀ is e(1 − ρ) and the diffusion's density at zero is 2(1 − ρ).
    first = math.e / 2 if is_signal(kind) else 1.0
    size = np.arange(math.ceil(mean + 14 * deviation + 20), dtype=float)

    def tail(point: Floats) -> Floats:
        return beyond(size + first, point[0] * math.exp(point[1]), math.exp(point[1]), math.exp(point[2]))

    def misfit(point: Floats) -> Floats:
        above = tail(point)
        fitted = above.sum()
        spread = math.sqrt(max((2 * size + 1) @ above - fitted**2, 0))
        scale = deviation + 0.5
        return np.array([3 * (1 - above[0] - empty), (fitted - mean) / scale, (spread - deviation) / scale])

    spread = deviation + 0.3
    decay = math.log(max(-math.log1p(-min(empty, 0.999)) / first, 1 / (mean + 1)))
    starts = [(mean + first - 0.5) / spread, math.log(spread), decay], [-0.7, math.log(2 * spread), decay]
    bounds = ([-8, -4, -15], [np.inf, 15, 4])
    best = min((least_squares(misfit, x, bounds=bounds, max_nfev=60) for x in starts), key=lambda f: f.cost)
    return np.maximum(-np.diff(tail(best.x), prepend=1), 0)
