"""A road network as finite-capacity queues, one a lane."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
import numpy as np
from scipy import sparse

from sumo_queue.network.timing import Floats, SignalTable, Timing
from sumo_queue.scenario.roads import Lane, Roads
from sumo_queue.simulation.runs import VehicleMix


@dataclass(frozen=True)
class LaneQueue:
    lane: Lane
    #: ℓ = ⌊(l + d₂)/(d₁ + d₂)⌋, and at least 1.
    capacity: int
    #: Vehicles a second over the demand's window.
    flow: float
    #: Seconds to drive the lane and the junction before it, without delay.
    travel_time: float
    #: Metres that a queue can fill: the lane and the junction before it.
    storage: float


@dataclass(frozen=True)
class LaneFlow:
    """The vehicles of one queue that take one link and then join one queue."""

    source: int
    #: A position in `Roads.links`, and the next queue. Both are None for trips that end on the lane.
    link: int | None
    target: int | None
    flow: float
    #: Its share of its queue's traffic in each period, over its mean share.
    profile: tuple[float, ...] = (1.0,)


@dataclass(frozen=True, eq=False)
class QueueNetwork:
    """The lanes that carry traffic. Arrays and indices follow `queues`; rates are vehicles a second."""

    roads: Roads
    signals: SignalTable
    queues: tuple[LaneQueue, ...]
    movements: tuple[LaneFlow, ...]
    #: The demand starts at `begin`. `arrivals[k, i]` enter at queue i in the k-th period.
    begin: float
    period: float
    arrivals: Floats
    vehicles: VehicleMix
    saturation_flow: float
    #: μ = fixed_service + service_by_split @ splits, which is g·s with yielding turns slowed.
    fixed_service: Floats
    service_by_split: sparse.csr_array
    #: Seconds for which queues are still counted after the demand has ended.
    clearing_time: float = 0.0
    #: By edge, the seconds after `begin` at which its trips are due. Empty if they change with the seed.
    departures: Mapping[str, Floats] = field(default_factory=dict)
    #: By the edges from and onto which they turn, the vehicles a second that were seen in each period.
    turn_flows: Mapping[tuple[str, str], Floats] = field(default_factory=dict)
    #: The share of the vehicles whose rate was counted in runs, and not taken from the route files.
    counted: float = 1.0

    @property
    def horizon(self) -> float:
        return self.period * len(self.arrivals)

    @cached_property
    def position(self) -> dict[str, int]:
        """Each lane's among the `queues`."""
        return {queue.lane.id: i for i, queue in enumerate(self.queues)}

    @cached_property
    def flows(self) -> Floats:
        return np.array([queue.flow for queue in self.queues])

    @cached_property
    def free_trip_time(self) -> float:
        """The mean trip time if nothing were in the way."""
        driving = self.flows @ np.array([queue.travel_time for queue in self.queues])
        return float(driving / self.arrivals.mean(axis=0).sum())

    @cached_property
    def graph(self) -> nx.DiGraph:
        """Nodes are queue indices. An edge has the `flow` between two queues, and its turning `share`."""
        graph = nx.DiGraph()
        graph.add_nodes_from((i, {"queue": queue}) for i, queue in enumerate(self.queues))
        for movement in self.movements:
            if movement.target is not None:
                known = graph.get_edge_data(movement.source, movement.target, {"flow": 0.0})
                flow = known["flow"] + movement.flow
                share = flow / self.queues[movement.source].flow
                graph.add_edge(movement.source, movement.target, flow=flow, share=share)
        return graph

    @cached_property
    def turning(self) -> sparse.csr_array:
        """pᵢⱼ, the share of queue i's vehicles that join queue j."""
        return nx.to_scipy_sparse_array(self.graph, weight="share", dtype=float, format="csr")

    @cached_property
    def corridors(self) -> tuple[tuple[int, ...], ...]:
        """Paths that hold every queue once, joined along the heaviest turning flows first."""
        after: dict[int, int] = {}
        before: dict[int, int] = {}
        joined = nx.utils.UnionFind()
        for i, j, _ in sorted(self.graph.edges(data="flow"), key=lambda edge: -edge[2]):
            if i not in after and j not in before and joined[i] != joined[j]:
                after[i], before[j] = j, i
                joined.union(i, j)
        paths = [[i] for i in self.graph if i not in before]
        for path in paths:
            while path[-1] in after:
                path.append(after[path[-1]])
        return tuple(sorted(map(tuple, paths), key=lambda path: -self.flows[list(path)].sum()))

    def service_rates(self, timing: Timing) -> Floats:
        """μ for every queue."""
        return self.fixed_service + self.service_by_split @ self.signals.splits(timing)

    def gradient_from_service(self, timing: Timing, by_service: Floats) -> Timing:
        """The chain rule from a gradient in μ to one in the timing."""
        return self.signals.gradient_from_splits(timing, self.service_by_split.T @ by_service)
