"""The movements, lanes and edges at which each of the cyclic model's quantities applies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sumo_queue.models.cyclic.topology import Topology, Way
from sumo_queue.models.places import Places, link_places
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.service import DISCHARGE_SPEED, headway

#: Traffic that need not stop passes this much faster than a queue discharges.
ROLLING = 1.07
#: Drivers who give way without a signal slow to this many m/s to look. SUMO then passes 1,400 veh/h.
LOOKING_SPEED = 5.8


def find_places(network: QueueNetwork, whole: Topology) -> dict[str, Places]:
    ways: dict[int | None, list[Way]] = {}
    for way in whole.ways:
        ways.setdefault(way.link, []).append(way)
    by_lane = Places(tuple(lane.id for lane in whole.lanes), np.ones(len(whole.lanes)), (whole.edges,))
    edges, edge = np.unique(whole.edges, return_inverse=True)
    lanes = edge[: len(network.queues)]
    flow = np.bincount(lanes, network.flows)
    driving = np.bincount(lanes, network.flows * whole.travel_time[: len(lanes)]) / flow
    starting = np.bincount(edge, whole.starting.mean(axis=0)) / flow
    return {
        "saturation_flow": link_places(
            network, list(ways), [_discharge(network, own) for own in ways.values()]
        ),
        "lost_time": link_places(
            network, [link for link, own in ways.items() if any(w.signalised for w in own)]
        ),
        "yield_gap": link_places(network, [link for link, own in ways.items() if any(w.foes for w in own)]),
        "jam_spacing": by_lane,
        "free_speed": by_lane,
        "delay_factor": Places(tuple(edges.tolist()), np.ones(len(edges))),
        # Slowing for the junction, dawdling along the edge, and speeding up after entering it.
        "running_loss": Places(tuple(edges.tolist()), 0.3 + 0.1 * driving + starting),
    }


def _discharge(network: QueueNetwork, ways: Sequence[Way]) -> float:
    """The saturation flow of one link's ways over that of a fast, straight link."""
    if ways[0].link is None:
        return 2.0
    path = network.roads.links[ways[0].link]
    signalised, yields = any(way.signalised for way in ways), any(way.foes for way in ways)
    speed = min(network.roads.lanes[lane].speed for lane in (path.from_lane, *path.via))
    speed = min(speed, LOOKING_SPEED) if yields and not signalised else speed
    slowed = headway(network.vehicles, DISCHARGE_SPEED) / headway(network.vehicles, max(speed, 1.0))
    return slowed if signalised or yields else slowed * ROLLING
