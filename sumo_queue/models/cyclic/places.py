"""The movements, lanes and edges at which each of the cyclic model's quantities applies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sumo_queue.models.cyclic.topology import Topology, Way
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.service import DISCHARGE_SPEED, headway
from sumo_queue.network.timing import Floats, Ints

#: Traffic that need not stop passes this much faster than a queue discharges.
ROLLING = 1.07
#: Drivers who give way without a signal slow to this many m/s to look. SUMO then passes 1,400 veh/h.
LOOKING_SPEED = 5.8


@dataclass(frozen=True, eq=False)
class Places:
    """Where one quantity applies: ids, how each differs from the default, and pools of like places."""

    ids: tuple[str, ...]
    shape: Floats
    pools: tuple[tuple[str, ...], ...] = ()

    def positions(self, ids: Sequence[str]) -> Ints:
        return np.array([self._position[place] for place in ids], dtype=int)

    @cached_property
    def _position(self) -> dict[str, int]:
        return {place: k for k, place in enumerate(self.ids)}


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
        "saturation_flow": _links(network, list(ways), [_discharge(network, own) for own in ways.values()]),
        "lost_time": _links(network, [link for link, own in ways.items() if any(w.signalised for w in own)]),
        "yield_gap": _links(network, [link for link, own in ways.items() if any(w.foes for w in own)]),
        "jam_spacing": by_lane,
        "free_speed": by_lane,
        "delay_factor": Places(tuple(edges.tolist()), np.ones(len(edges))),
        # Slowing for the junction, dawdling along the edge, and speeding up after entering it.
        "running_loss": Places(tuple(edges.tolist()), 0.3 + 0.1 * driving + starting),
    }


def movement_id(network: QueueNetwork, link: int | None) -> str:
    """A link's two lanes. A trip's end has the empty id."""
    path = None if link is None else network.roads.links[link]
    return f"{path.from_lane} {path.to_lane}" if path else ""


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


def _links(network: QueueNetwork, links: list[int | None], shape: list[float] | None = None) -> Places:
    """Links, pooled by their direction and control, and by their approach."""
    paths = [None if link is None else network.roads.links[link] for link in links]
    kinds = tuple(f"{p.direction} {'signal' if p.signal else p.state}" if p else "" for p in paths)
    approaches = tuple(network.roads.lanes[p.from_lane].edge if p else "" for p in paths)
    ids = tuple(movement_id(network, link) for link in links)
    return Places(ids, np.array(shape or [1.0] * len(ids)), (kinds, approaches))
