"""p exp(tQ) for a Markov generator Q."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from sumo_queue.queueing.checks import Floats

MAX_DENSE_STATES = 3000


def propagate(p: Floats, generator: sparse.csr_array, time: float) -> Floats:
    """Σₖ Poisson(k; Λt) p (I + Q/Λ)ᵏ, with Λ the fastest exit rate.

    No term is negative, so small probabilities keep their digits, which they lose in a general exponential.
    """
    fastest = -generator.diagonal().min()
    events = fastest * time
    if events <= 0:
        return p
    jump = (sparse.eye_array(len(p)) + generator / fastest).T.tocsr()
    if len(p) > MAX_DENSE_STATES or events < max(100, len(p) ** 2 / 20):
        return _poisson_mix(jump, p, events)
    # A long time on a small chain: take one short step of the whole matrix, and square it.
    doublings = int(np.log2(events))
    matrix = _poisson_mix(jump, np.eye(len(p)), events / 2**doublings)
    for _ in range(doublings):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=0)
    return matrix @ p


def _poisson_mix(jump: sparse.csr_array, p: Floats, events: float) -> Floats:
    counts = np.arange(int(events + 9 * np.sqrt(events) + 20))
    weights = np.exp(counts * np.log(events) - events - gammaln(counts + 1))
    total = np.zeros_like(p)
    for weight in weights / weights.sum():
        total += weight * p
        p = jump @ p
    return total
