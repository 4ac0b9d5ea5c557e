"""The exact Markov recurrences, as the reference for the approximations."""

from __future__ import annotations

import math
from numbers import Integral

import numpy as np
from scipy import stats

from sumo_queue.errors import InputError
from sumo_queue.queueing.peak.profile import Floats, Peak, PeakQueue, check_is_peak, is_signal, stack

_NEGLIGIBLE = 1e-16


def peak_markov(peak: Peak, green: int = 1) -> PeakQueue:
    """The exact distribution at the end of each slice.

    M/M/1 is solved by uniformization. A signal's queue follows Q ← max(Q + A − G, 0) once a cycle, with A
    Poisson of mean ρG: M/D/1[G] for a `green` that serves G vehicles, and M/D/1 for 1. A slice that holds
    only part of its last cycle runs that cycle with this probability.
    """
    check_is_peak(peak)
    if not isinstance(green, Integral) or green < 1 or (green > 1 and not is_signal(peak.kind)):
        raise InputError(f"The green is a signal's capacity in whole vehicles, from 1, not {green!r}.")
    now = np.append(np.zeros(peak.initial), 1.0)
    rows = []
    for load, services in zip(peak.load, peak.service * peak.duration, strict=True):
        if is_signal(peak.kind):
            cycles, part = divmod(services / green, 1)
            arrivals, steps = _poisson(load * green), np.append(np.zeros(int(cycles)), [1 - part, part])
        else:
            # An event is an arrival or a service: two come and one goes, or none comes and one goes.
            arrivals, steps = np.array([1, 0, load]) / (1 + load), _poisson((1 + load) * services)
        now = _walk(now, arrivals, green, steps)
        rows.append(now)
    table = stack(rows)
    size = np.arange(table.shape[1])
    mean = table @ size
    return PeakQueue(peak.times, table[:, 0], mean, (table * (size - mean[:, None]) ** 2).sum(axis=1), table)


def _walk(now: Floats, arrivals: Floats, served: int, steps: Floats) -> Floats:
    """The queue after a random number of steps, with the distribution `steps`."""
    end = np.zeros(1)
    for chance in steps:
        if chance > _NEGLIGIBLE:
            end = np.pad(end, (0, max(len(now) - len(end), 0)))
            end[: len(now)] += chance * now
        now = np.convolve(now, arrivals)
        now = np.append(now[: served + 1].sum(), now[served + 1 :])
        now = now[: np.flatnonzero(now > _NEGLIGIBLE)[-1] + 1]
    return end / end.sum()


def _poisson(mean: float) -> Floats:
    return stats.poisson.pmf(np.arange(math.ceil(mean + 9 * math.sqrt(mean) + 12)), mean)
