"""p exp(tQ) for a Markov generator Q."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from sumo_queue.queueing.checks import Floats


def propagate(p: Floats, generator: sparse.csr_array, time: float) -> Floats:
    """Σₖ Poisson(k; Λt) p (I + Q/Λ)ᵏ, with Λ the fastest exit rate.

    No term is negative, so small probabilities keep their digits, which they lose in a general exponential.
    """
    fastest = -generator.diagonal().min()
    events = fastest * time
    if events <= 0:
        return p
    jump = (sparse.eye_array(len(p)) + generator / fastest).T.tocsr()
    counts = np.arange(int(events + 9 * np.sqrt(events) + 20))
    weights = np.exp(counts * np.log(events) - events - gammaln(counts + 1))
    total = np.zeros_like(p)
    for weight in weights / weights.sum():
        total += weight * p
        p = jump @ p
    return total
