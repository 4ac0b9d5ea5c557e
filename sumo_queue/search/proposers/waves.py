"""Offsets to start a descent from.

Trip time has many local minima in the offsets. To a first approximation it is a sum over neighbouring
signals of a·cos(θᵢ − θⱼ) + b·sin(θᵢ − θⱼ), with θ the offset as an angle (Gartner and Deshpande's
link performance functions, cut to one harmonic). One gradient gives an equation for every signal, so a
dozen of them fit all the terms, however large the network. That sum is then cheap to minimise globally.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from sumo_queue.network.approaches import between_signals
from sumo_queue.network.neighbours import LEAST_FLOW
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Ints
from sumo_queue.search.descent import Cost
from sumo_queue.search.space import Space

SAMPLES = 12
RESTARTS = 24
SWEEPS = 30


def neighbours(network: QueueNetwork, space: Space) -> Ints:
    """(pair, 2): signals of one group that traffic passes in a row. One that is not retimed comes last."""
    if "offsets" not in space.parts:
        return np.empty((0, 2), dtype=np.int64)
    flow, _ = between_signals(network, [rule.program.signal for rule in space.rules])
    grouping = space.retimed.grouping
    # Only signals with the same cycle keep their lag.
    cycle = np.append(2 * grouping.group + (grouping.ratio < 1), 0)
    pairs: Ints = np.column_stack(flow.coords)[
        (flow.data > LEAST_FLOW) & (cycle[flow.row] == cycle[flow.col])
    ]
    return pairs


def green_waves(
    cost: Cost, space: Space, pairs: Ints, point: Floats, count: int, rng: np.random.Generator
) -> list[Floats]:
    """Up to `count` copies of the point with offsets that promise good waves, the best first."""
    if not len(pairs):
        return []
    signals, turn = len(space.rules), 2 * np.pi / space.retimed.cycles(space.timing(point))
    rows = np.repeat(np.arange(len(pairs)), 2)
    difference = sparse.csr_array(
        (np.tile([1.0, -1.0], len(pairs)), (rows, pairs.ravel())), (len(pairs), signals + 1)
    )
    difference = difference[:, :signals]

    def with_angles(angles: Floats) -> Floats:
        moved = point.copy()
        moved[space.parts["offsets"]] = angles % (2 * np.pi) / turn
        return moved

    equations, slopes = [], []
    for angles in rng.uniform(0, 2 * np.pi, (SAMPLES, signals)):
        lag = difference @ angles
        equations.append([difference.T * -np.sin(lag), difference.T * np.cos(lag)])
        slopes.append(cost(space.timing(with_angles(angles)))[1].offsets[space.retimed.signals] / turn)
    a, b = lsqr(sparse.block_array(equations), np.concatenate(slopes), damp=0.5)[0].reshape(2, -1)

    # The sum is Re Σ (a − ib) zᵢ z̄ⱼ with z = e^{iθ}, so each z has a best direction given the others.
    coupling = sparse.csr_array((a - 1j * b, pairs.T), (signals + 1, signals + 1))
    coupling = coupling.T + coupling.conj()
    z = np.exp(2j * np.pi * rng.random((signals + 1, RESTARTS)))
    z[-1] = 1
    for _ in range(SWEEPS * 3):
        field = coupling @ z
        moves = (rng.random(z.shape) < 0.5) & (np.abs(field) > 0)
        moves[-1] = False
        z[moves] = -field[moves] / np.abs(field[moves])
    cost = np.real(np.sum(z.conj() * (coupling @ z), axis=0))
    distinct = np.unique(np.round(cost / (np.abs(cost).max() + 1e-12), 2), return_index=True)[1]
    return [with_angles(np.angle(z[:-1, k])) for k in distinct[:count]]
