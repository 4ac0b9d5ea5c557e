"""Signals whose timing depends on that of a neighbour."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sumo_queue.network.approaches import between_signals
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.scenario import Scenario
from sumo_queue.scenario.roads import Roads
from sumo_queue.signals.kinds import controller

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
