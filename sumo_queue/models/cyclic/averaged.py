"""A calibration, averaged over the cycle for the models that use μ = g·s."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from sumo_queue.models.cyclic.parameters import Parameters
from sumo_queue.network.queues import QueueNetwork


def calibrated_network(network: QueueNetwork, parameters: Parameters) -> QueueNetwork:
    """The network with each lane's fitted jam spacing, and each signalised lane's fitted saturation flow."""
    default = parameters.defaults.get("saturation_flow", network.saturation_flow)
    own = parameters.values.get("saturation_flow", {})
    seconds = np.zeros(len(network.queues))
    for movement in network.movements:
        link = None if movement.link is None else network.roads.links[movement.link]
        rate = own.get(f"{link.from_lane} {link.to_lane}", default) if link else default
        seconds[movement.source] += movement.flow / rate
    scale = sparse.diags_array(network.flows / seconds / network.saturation_flow)

    vehicles = network.vehicles
    spacing = parameters.defaults.get("jam_spacing", vehicles.length + vehicles.min_gap)
    by_lane = parameters.values.get("jam_spacing", {})
    queues = tuple(
        replace(q, capacity=max(1, int((q.lane.length + vehicles.min_gap) / by_lane.get(q.lane.id, spacing))))
        for q in network.queues
    )
    return replace(
        network, queues=queues, service_by_split=sparse.csr_array(scale @ network.service_by_split)
    )
