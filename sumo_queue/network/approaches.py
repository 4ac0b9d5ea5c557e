"""Which signal each queue leads to, and which signals traffic passes in a row."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sumo_queue.network.queues import QueueNetwork

#: The most lanes in a row that are followed from one signal to the next.
LONGEST_APPROACH = 16


def approach_shares(network: QueueNetwork, signals: Sequence[str], edges: Sequence[str]) -> sparse.csr_array:
    """(signal, edge): the share of an edge's traffic for which that signal is the next."""
    number = {edge: k for k, edge in enumerate(edges)}
    queues = [i for i, queue in enumerate(network.queues) if queue.lane.edge in number]
    columns = [number[network.queues[i].lane.edge] for i in queues]
    share = network.flows[queues] / np.bincount(columns, network.flows[queues])[columns]
    by_edge = sparse.csr_array((share, (queues, columns)), shape=(len(network.queues), len(edges)))
    return sparse.csr_array(_next_signal(network, signals)[0].T[: len(signals)] @ by_edge)


def between_signals(
    network: QueueNetwork, signals: Sequence[str]
) -> tuple[sparse.coo_array, sparse.coo_array]:
    """The flow between two signals in a row, both ways together, and the mean seconds of the drive.

    Only the upper triangle is filled. All other signals count as one more, after those listed.
    """
    reaches, seconds = _next_signal(network, signals)
    leaving = _stop_lines(network, signals).T @ sparse.diags_array(network.flows) @ network.turning
    flow, time = (sparse.triu((one := leaving @ x) + one.T, k=1).tocsr() for x in (reaches, seconds))
    flow = flow.tocoo()
    mean = np.asarray(time[flow.row, flow.col]).ravel() / flow.data if flow.nnz else flow.data
    return flow, sparse.coo_array((mean, (flow.row, flow.col)), shape=flow.shape)


def _stop_lines(network: QueueNetwork, signals: Sequence[str]) -> sparse.csr_array:
    """(queue, signal): 1 where the queue ends at the signal."""
    number, ends = {signal: k for k, signal in enumerate(signals)}, {}
    for movement in network.movements:
        if movement.link is not None and (signal := network.roads.links[movement.link].signal):
            ends[movement.source] = number.get(signal, len(signals))
    shape = len(network.queues), len(signals) + 1
    return sparse.csr_array((np.ones(len(ends)), (list(ends), list(ends.values()))), shape=shape)


def _next_signal(network: QueueNetwork, signals: Sequence[str]) -> tuple[sparse.csr_array, sparse.csr_array]:
    """(queue, signal): the chance that the signal is the next, and that chance times the seconds to it."""
    stop_lines = _stop_lines(network, signals)
    rolls_on = sparse.diags_array(1 - stop_lines.sum(axis=1)) @ network.turning
    driving = sparse.diags_array([queue.travel_time for queue in network.queues])
    reaches, seconds = stop_lines, driving @ stop_lines
    for _ in range(LONGEST_APPROACH):
        reaches = stop_lines + rolls_on @ reaches
        seconds = driving @ reaches + rolls_on @ seconds
    return reaches, seconds
