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

from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Ints
from sumo_queue.search.descent import Objective
from sumo_queue.search.space import Space

SAMPLES = 12
RESTARTS = 24
SWEEPS = 30
#: Vehicles a second below which two signals do not count as neighbours.
LEAST_FLOW = 0.008


def neighbours(network: QueueNetwork, space: Space) -> Ints:
    """(pair, 2): retimed signals that traffic passes in a row. Any other is number `len(signals)`."""
    count = len(space.signals)
    number = {space.table.programs[signal].signal: k for k, signal in enumerate(space.signals)}
    ends = {}
    for movement in network.movements:
        signal = None if movement.link is None else network.roads.links[movement.link].signal
        if signal in space.table.position:
            ends[movement.source] = number.get(signal, count)
    queues = list(ends)
    stop_lines = sparse.csr_array(
        (np.ones(len(ends)), (queues, list(ends.values()))), shape=(len(network.queues), count + 1)
    )
    rolls_on = sparse.diags_array(1 - stop_lines.sum(axis=1)) @ network.turning
    moving = stop_lines.T @ sparse.diags_array(network.flows) @ network.turning
    between = moving @ stop_lines
    for _ in range(15):
        moving = moving @ rolls_on
        between += moving @ stop_lines
    both_ways = sparse.triu(between + between.T, k=1).tocoo()
    pairs: Ints = np.column_stack(both_ways.coords)[both_ways.data > LEAST_FLOW].astype(np.int64)
    return pairs


def green_waves(
    objective: Objective, space: Space, pairs: Ints, point: Floats, count: int, rng: np.random.Generator
) -> list[Floats]:
    """Up to `count` copies of the point with offsets that promise good waves, the best first."""
    if not len(pairs):
        return [point]
    signals, turn = len(space.signals), 2 * np.pi / space.cycles(point)
    rows = np.repeat(np.arange(len(pairs)), 2)
    difference = sparse.csr_array(
        (np.tile([1.0, -1.0], len(pairs)), (rows, pairs.ravel())), (len(pairs), signals + 1)
    )
    difference = difference[:, :signals]

    def with_angles(angles: Floats) -> Floats:
        moved = point.copy()
        moved[space.offsets] = angles % (2 * np.pi) / turn
        return moved

    equations, slopes = [], []
    for angles in rng.uniform(0, 2 * np.pi, (SAMPLES, signals)):
        lag = difference @ angles
        equations.append([difference.T * -np.sin(lag), difference.T * np.cos(lag)])
        slopes.append(objective(space.timing(with_angles(angles)))[1].offsets[space.signals] / turn)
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
