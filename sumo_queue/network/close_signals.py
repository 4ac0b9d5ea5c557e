"""Signals with no room for a queue between them, such as the halves of an interchange."""

from __future__ import annotations

from sumo_queue.network.queues import QueueNetwork
from sumo_queue.scenario.roads import Roads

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
