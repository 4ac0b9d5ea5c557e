"""A calibration's parameters, as the models that use μ = g·s take them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from sumo_queue.models.parameters import Parameters
from sumo_queue.models.places import Places, link_places, movement_id
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats

#: What a calibration of the cyclic model says about the roads. The rest only corrects that model's queues.
PHYSICAL = ("saturation_flow", "jam_spacing")


def completed(parameters: Parameters, network: QueueNetwork) -> Parameters:
    """With the papers' assumptions for what is missing. They count no delay outside the queues."""
    if not parameters.averaged:
        parameters = replace(parameters.only(PHYSICAL), averaged=True)
    return parameters.assuming(
        {"saturation_flow": network.saturation_flow, "delay_factor": 1.0, "running_loss": 0.0}
    )


def with_jam_spacing(network: QueueNetwork, parameters: Parameters) -> QueueNetwork:
    by_lane, gap = parameters.values.get("jam_spacing", {}), network.vehicles.min_gap
    if not by_lane and "jam_spacing" not in parameters.defaults:
        return network
    usual = parameters.defaults.get("jam_spacing", network.vehicles.length + gap)
    queues = tuple(
        replace(q, capacity=max(1, int((q.lane.length + gap) / by_lane.get(q.lane.id, usual))))
        for q in network.queues
    )
    return replace(network, queues=queues)


def find_places(network: QueueNetwork) -> dict[str, Places]:
    edges = tuple(sorted({queue.lane.edge for queue in network.queues}))
    signalised = np.diff(network.service_by_split.indptr) > 0
    links = list(dict.fromkeys(m.link for m in network.movements if signalised[m.source]))
    by_edge = Places(edges, np.ones(len(edges)))
    return {"saturation_flow": link_places(network, links), "delay_factor": by_edge, "running_loss": by_edge}


class Discharge:
    """Each signalised lane's saturation flow over the assumed one: the harmonic mean of its movements'."""

    def __init__(self, network: QueueNetwork, places: Places) -> None:
        signalised = np.diff(network.service_by_split.indptr) > 0
        moves = [m for m in network.movements if signalised[m.source]]
        lanes = np.array([m.source for m in moves], dtype=int)
        flows = np.array([m.flow for m in moves])
        shares = flows / np.bincount(lanes, flows)[lanes] * network.saturation_flow
        columns = places.positions([movement_id(network, m.link) for m in moves])
        self._shares = sparse.csr_array((shares, (lanes, columns)), (len(signalised), len(places.ids)))

    def scale(self, saturation_flow: Floats) -> Floats:
        headway = self._shares @ (1 / saturation_flow)
        return 1 / np.where(headway > 0, headway, 1.0)

    def gradient(self, saturation_flow: Floats, by_scale: Floats) -> Floats:
        return np.asarray((by_scale * self.scale(saturation_flow) ** 2) @ self._shares / saturation_flow**2)
