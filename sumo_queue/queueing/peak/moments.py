"""The mean, the variance and the probability of no queue, through any demand profile.

Two laws are exact (Taylor and Heydecker's (1) and (2)), with time counted in services:

    dL/dt = ρ − u        d(V + L² + L)/dt = 2(1 − ρ)(Lₑ − L)

They need the utilisation u. The sheared queue takes the load x whose Pollaczek-Khinchin mean is L, and that
equilibrium's p₀(x). This is poor in mid-growth and in decay, where the queue has another shape, and the
paper's corrections are not published with it. Ours is a factor from Kobayashi's solution, which has no scale:

    p₀ = p₀(x) · H(V / Vₑ(x), p₀(ρ) / p₀(x))

H is the diffusion's density at zero times its mean, given its variance over its squared mean and its drift.
H(1, 1) = 1, so all three moments are exact at equilibrium.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtr

from sumo_queue.queueing.compiled import compiled
from sumo_queue.queueing.peak.profile import Floats, Peak, PeakMoments, check_is_peak, is_signal

# H's grid is even in log(relative variance) and in asinh(4(drift − 1)), with a node at (1, 1).
_STEP = 0.1
_SHAPES = np.arange(-40, 61) * _STEP
_DRIFTS = np.arange(-55, 101) * _STEP
# A queue that has been through several loads has a longer tail than the diffusion from one start. So H is
# read this much lower in the logarithm. The value was fitted to the exact chain on the regular peaks of
# scripts/peak_accuracy.py.
_LONG_TAIL = 0.2


def peak_moments(peak: Peak) -> PeakMoments:
    """The three moments at the end of each slice."""
    check_is_peak(peak)
    services = peak.service * peak.duration
    empty, mean, variance = _integrate(peak.load, services, peak.initial, is_signal(peak.kind), _factors())
    return PeakMoments(peak.times, empty, mean, variance)


@compiled
def _integrate(loads: Floats, services: Floats, initial: int, signal: bool, factors: Floats) -> Floats:
    ends = np.empty((3, len(loads)))
    mean, variance = float(initial), 0.0
    for k in range(len(loads)):
        load, left = loads[k], services[k]
        while left > 0:
            # M/D/1 moves one service at a time, and for it the laws hold as differences.
            step = min(left, 1.0 if signal else 0.25 / (1 + load))
            left -= step
            idle = _empty(mean, variance, load, signal, factors) * (math.exp(-load) if signal else 1.0)
            after = max(mean + step * (load - 1 + idle), 0.0)
            rate = load**2 - 2 * (1 - load) * mean if signal else 2 * load - (1 - load) * (mean + after)
            variance += step * rate + mean * (mean + 1) - after * (after + 1)
            mean, variance = after, max(variance, after * (1 - after), 0.0)
        ends[0, k], ends[1, k], ends[2, k] = _empty(mean, variance, load, signal, factors), mean, variance
    return ends


@compiled
def _empty(mean: float, variance: float, load: float, signal: bool, factors: Floats) -> float:
    if mean < 1e-9:
        return 1 - mean
    steady_variance = mean * (mean + 1)
    if signal:
        x = 2 / (1 + math.sqrt(1 + 2 / mean))
        sheared, target = math.exp(x) * (1 - x), math.exp(min(load, 1.0)) * (1 - load)
        steady_variance += x**3 / (3 * (1 - x))
    else:
        sheared, target = 1 / (1 + mean), 1 - load
    row = (math.asinh(4 * (target / sheared - 1)) - _DRIFTS[0]) / _STEP
    column = (math.log(variance / steady_variance + 1e-12) - _SHAPES[0]) / _STEP
    row, column = min(max(row, 0.0), len(_DRIFTS) - 1.001), min(max(column, 0.0), len(_SHAPES) - 1.001)
    i, j = int(row), int(column)
    low = factors[i, j] + (column - j) * (factors[i, j + 1] - factors[i, j])
    high = factors[i + 1, j] + (column - j) * (factors[i + 1, j + 1] - factors[i + 1, j])
    # A diffusion says little about a queue that is seldom more than one, and whole steps would overshoot.
    factor = 1 + (low + (row - i) * (high - low) - 1) * min(2 * mean, 1.0)
    # No distribution on whole numbers is empty less often than 1 − L, or more often than V / (V + L²).
    most = variance / (variance + mean**2)
    return max(min(sheared * factor, most), 1 - mean)


@cache
def _factors() -> Floats:
    """H on its grid."""
    drift = 1 + np.sinh(_DRIFTS)[:, None] / 4 + 1e-6
    shapes = np.exp(_SHAPES - _LONG_TAIL * np.abs(_SHAPES))
    # Below the equilibrium's queue, the start x₀ = m + ks²/2 must not be negative.
    start = np.linspace(6, 0, 60) * (drift < 1.001) + np.linspace(7, -3.5, 60) * (drift >= 1.001)
    lean = (drift < 1.001) / 2
    low, high = np.full(start.shape, -9.0), np.full(start.shape, 18.0)
    for _ in range(30):
        middle = (low + high) / 2
        decay = np.sign(drift) * np.exp(middle)
        mean, shape, factor = _unit_diffusion(start - lean * decay, decay)
        small = np.abs(decay * mean) < np.abs(drift)
        low, high = np.where(small, middle, low), np.where(small, high, middle)
    # A queue that is more spread than its drift allows still has the shape of an earlier, lighter load.
    decay = np.linspace(-16, 7, 200)
    _, edge_shape, edge_factor = _unit_diffusion(-decay / 2, decay)
    # Past the geometric's variance H keeps rising a little, or a surplus of variance could never drain.
    edge = np.interp(shapes, edge_shape, edge_factor) * np.maximum(shapes, 1) ** 0.1
    rows = []
    for k, s, f in zip(drift[:, 0], shape, factor, strict=True):
        row = np.interp(shapes, s, f)
        rows.append(np.where(shapes > s[-1], edge, row) if k < 1.001 else np.maximum(row, edge))
    factors = np.array(rows)
    # Only the equilibrium has its own drift, so that row is flat below it, and a lack of variance would stay.
    steady, narrow = int(np.argmin(np.abs(_DRIFTS))), _SHAPES < -_STEP / 2
    factors[steady, narrow] = (factors[steady - 1, narrow] + factors[steady + 1, narrow]) / 2
    factors[steady, narrow.sum()] = 1.0
    return factors


def _unit_diffusion(centre: Floats, decay: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the variance over the squared mean, and H, of `diffusion.beyond` with a spread of 1."""
    above, density = ndtr(centre), np.exp(-(centre**2) / 2) / math.sqrt(2 * math.pi)
    mirror = np.exp(centre * decay + decay**2 / 2 + log_ndtr(-centre - decay))
    reflected = (1 - above - mirror) / decay
    mean = centre * above + density + reflected
    square = (centre**2 + 1) * above + centre * density
    square += 2 * (reflected - density + (centre + decay) * mirror) / decay
    return mean, square / mean**2 - 1, (2 * density + decay * (1 - above)) * mean
