"""Which signal each queue leads to, which signals traffic passes in a row, and which depend on each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sumo_queue.network.queues import QueueNetwork
from sumo_queue.scenario import Scenario
from sumo_queue.scenario.roads import Roads
from sumo_queue.signals.kinds import controller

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


# The signals that stay as they are, beside those that are retimed.

#: Vehicles a second below which two signals do not count as neighbours.
LEAST_FLOW = 0.008
#: Seconds of driving, after which a platoon has spread too far to be worth a common cycle.
LONGEST_DRIVE = 60.0


@dataclass(frozen=True)
class LockedNeighbour:
    retimed: str
    locked: str
    #: The locked signal's.
    cycle: float

    def is_in_step(self, cycle: float | None) -> bool:
        return any(abs((cycle or 0.0) - ratio * self.cycle) < 1e-3 for ratio in (0.5, 1, 2))


def locked_neighbours(
    scenario: Scenario, network: QueueNetwork, retimed: Sequence[str]
) -> list[LockedNeighbour]:
    """The pairs that traffic passes in a row, where the one that is not retimed keeps a fixed cycle."""
    cycles = {p.signal: controller(p).cycle for p in scenario.programs if len(p.phases) > 1}
    locked = {signal: cycle for signal, cycle in cycles.items() if cycle and signal not in retimed}
    if not locked:
        return []
    signals = [*retimed, *locked]
    flow, seconds = between_signals(network, signals)
    return [
        LockedNeighbour(signals[i], signals[j], locked[signals[j]])
        for i, j, vehicles, drive in zip(flow.row, flow.col, flow.data, seconds.data, strict=True)
        if i < len(retimed) <= j < len(signals) and vehicles > LEAST_FLOW and drive < LONGEST_DRIVE
    ]


# Signals with no room for a queue between them, such as the halves of an interchange.

#: Metres. A shorter lane holds three vehicles at most.
SHORT_LANE = 25.0


def interior_lanes(roads: Roads) -> dict[str, str]:
    """The short lanes that start at a signal, each with that signal."""
    return {
        link.to_lane: link.signal
        for link in roads.links
        if link.signal and roads.lanes[link.to_lane].length < SHORT_LANE
    }


def close_signals(network: QueueNetwork) -> set[str]:
    """Those whose traffic goes over a short lane to another signal, or comes over one."""
    interior = interior_lanes(network.roads)
    links = (network.roads.links[m.link] for m in network.movements if m.link is not None)
    pairs = (
        {interior[link.from_lane], link.signal}
        for link in links
        if link.signal and link.from_lane in interior
    )
    return {signal for pair in pairs if len(pair) > 1 for signal in pair}


def interior_edges(roads: Roads) -> set[str]:
    """The short edges from a signal to a signal. Unlike in `close_signals`, both may be one joined signal."""
    interior = interior_lanes(roads)
    return {
        roads.lanes[link.from_lane].edge for link in roads.links if link.signal and link.from_lane in interior
    }
