"""SUMO's delay, edge by edge, in the form that the cyclic model predicts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import networkx as nx
import numpy as np
from scipy import sparse

from sumo_queue.models.cyclic import Cyclic
from sumo_queue.network import QueueNetwork
from sumo_queue.network.timing import Floats
from sumo_queue.scenario.roads import Roads
from sumo_queue.simulation.runs import Run, Traffic

#: Metres, and a share of the flow.
SHORT_EDGE, NEARLY_ALL = 100.0, 0.7


def edge_delays(roads: Roads, run: Run, edges: Sequence[str]) -> Floats:
    """Vehicle-seconds lost on each edge, in the junction at its end, and waiting to enter it."""
    traffic = run.traffic
    assert traffic is not None, "only a measured run tells about edges"
    approach = {via: link.from_lane for link in roads.links for via in link.via}
    lost: dict[str, float] = defaultdict(float)
    for lane, seconds in zip(traffic.lanes, traffic.time_loss.tolist(), strict=True):
        if lane in roads.lanes:
            lost[roads.lanes[approach.get(lane, lane)].edge] += seconds
    return np.array([lost[edge] for edge in edges]) + _by_first_edge(traffic, traffic.entry_wait, edges)


def for_run(model: Cyclic, run: Run) -> Cyclic:
    """The model with the demand that this run happened to draw, which near capacity decides its delay."""
    assert run.traffic is not None, "only a measured run tells about edges"
    edges = model.layout.places["delay_factor"].ids
    return model.with_entries(_by_first_edge(run.traffic, np.ones(len(run.traffic.route)), edges))


def approaches(network: QueueNetwork, edges: Sequence[str]) -> sparse.csr_array:
    """(approach, edge): 1 where an edge is part of an approach.

    An edge whose traffic nearly all rolls on to one short edge, without a signal, belongs with that edge.
    One queue stands on both, and the model does not place it to the metre.
    """
    flow: dict[str, float] = defaultdict(float)
    rolling: dict[tuple[str, str], float] = defaultdict(float)
    for movement in network.movements:
        edge = network.queues[movement.source].lane.edge
        flow[edge] += movement.flow
        if movement.link is not None and movement.target is not None:
            link, following = network.roads.links[movement.link], network.queues[movement.target].lane
            if link.signal is None and not link.yields_to and following.length < SHORT_EDGE:
                rolling[edge, following.edge] += movement.flow
    graph = nx.Graph()
    graph.add_nodes_from(edges)
    graph.add_edges_from(pair for pair, rolls in rolling.items() if rolls > NEARLY_ALL * flow[pair[0]])
    number = {edge: k for k, members in enumerate(nx.connected_components(graph)) for edge in members}
    return sparse.csr_array((np.ones(len(edges)), ([number[edge] for edge in edges], np.arange(len(edges)))))


def _by_first_edge(traffic: Traffic, by_vehicle: Floats, edges: Sequence[str]) -> Floats:
    totals: dict[str, float] = defaultdict(float)
    by_route = np.bincount(traffic.route, by_vehicle, len(traffic.routes))
    for route, total in zip(traffic.routes, by_route.tolist(), strict=True):
        if route:
            totals[route[0]] += total
    return np.array([totals[edge] for edge in edges])
