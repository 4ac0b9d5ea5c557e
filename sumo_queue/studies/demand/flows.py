"""Routes and their flows that give every count, interval by interval.

As many vehicles as possible drive on from each counted junction to the next: a maximum flow from the exits'
counts to the approaches'. The rest leave or enter between the two. Counts do not say who goes where, so a
vehicle's next turn is drawn without regard to its last, and without replacement, so each count is exact.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from sumo_queue.sheets.counts.records import Floats
from sumo_queue.studies.demand.roads import CountedRoads

Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Route:
    edges: tuple[str, ...]
    #: Metres along the last edge at which it ends, unless that is the edge's end.
    leaves_at: float | None
    #: The mean number in each interval.
    vehicles: Integers
    #: "truck" or "bus". Empty for SUMO's default car.
    type: str = ""


@dataclass(frozen=True, eq=False)
class Imbalance:
    """The road from one counted junction to the next. Arrays hold vehicles in each interval."""

    upstream: str
    downstream: str
    #: The edge that reaches the downstream junction.
    edge: str
    sent: Integers
    received: Integers
    entering: Integers
    leaving: Integers

    def __add__(self, other: Imbalance) -> Imbalance:
        names = ("sent", "received", "entering", "leaving")
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in names})


def fit_types(
    roads: CountedRoads, types: Mapping[str, Floats]
) -> tuple[tuple[Route, ...], tuple[Imbalance, ...]]:
    """Each type of vehicle is fitted by itself, so that every movement has its counted share of it.

    A type's array has a row for each of the roads' matches, and a column for each interval.
    """
    routes: list[Route] = []
    imbalances: dict[tuple[str, str], Imbalance] = {}
    for name, vehicles in types.items():
        own, differences = fit_flows(roads, vehicles)
        routes += [replace(route, type=name) for route in own]
        for road in differences:
            key = road.upstream, road.downstream
            imbalances[key] = imbalances[key] + road if key in imbalances else road
    return tuple(routes), tuple(imbalances.values())


def fit_flows(roads: CountedRoads, vehicles: Floats) -> tuple[tuple[Route, ...], tuple[Imbalance, ...]]:
    # Rounding the running total loses no vehicle where an hour's count is spread over quarters.
    whole = np.diff(np.floor(np.cumsum(vehicles, axis=1) + 0.5 + 1e-9), prepend=0).astype(np.int64)
    sent, received = _totals(roads, whole, -1), _totals(roads, whole, 0)
    through = _through(roads, sent, received, whole.shape[1])
    chance = np.random.default_rng(0)
    trips: dict[tuple[int, ...], Integers] = defaultdict(lambda: np.zeros(whole.shape[1], dtype=np.int64))
    for k in range(whole.shape[1]):
        links = {link: int(flow[k]) for link, flow in through.items()}
        for turns, number in Counter(_trips(roads, whole[:, k], links, chance)).items():
            trips[turns][k] = number
    routes = tuple(_route(roads, turns, trips[turns]) for turns in sorted(trips))
    return routes, tuple(_imbalances(roads, sent, received, through))


def _totals(roads: CountedRoads, vehicles: Integers, end: int) -> dict[str, Integers]:
    """The vehicles by their movement's first or last edge."""
    totals: dict[str, Integers] = {}
    for match, row in zip(roads.matches, vehicles, strict=True):
        totals[match.edges[end]] = totals.get(match.edges[end], 0) + row
    return totals


def _through(
    roads: CountedRoads, sent: dict[str, Integers], received: dict[str, Integers], intervals: int
) -> dict[tuple[str, str], Integers]:
    source, sink = 0, 1
    exits = {edge: 2 + k for k, edge in enumerate(sent)}
    approaches = {edge: 2 + len(exits) + k for k, edge in enumerate(received)}
    arcs = {(source, exits[edge]): row for edge, row in sent.items()}
    arcs |= {(approaches[edge], sink): row for edge, row in received.items()}
    arcs |= {(exits[exit_], approaches[approach]): sent[exit_] for exit_, approach in roads.links}
    ends, size = np.array(list(arcs), dtype=np.int32).T, 2 + len(exits) + len(approaches)
    through = {link: np.zeros(intervals, dtype=np.int64) for link in roads.links}
    for k, capacities in enumerate(np.array(list(arcs.values()), dtype=np.int32).T):
        graph = csr_array((capacities, tuple(ends)), shape=(size, size))
        flow = maximum_flow(graph, source, sink).flow.toarray()
        for exit_, approach in through:
            through[exit_, approach][k] = flow[exits[exit_], approaches[approach]]
    return through


def _trips(
    roads: CountedRoads, vehicles: Integers, through: dict[tuple[str, str], int], chance: np.random.Generator
) -> Iterator[tuple[int, ...]]:
    """Each trip of one interval, as the positions of its movements."""
    turns = chance.permutation(np.repeat(np.arange(len(vehicles)), vehicles)).tolist()
    leaving, arriving = defaultdict(list), defaultdict(list)
    for one, turn in enumerate(turns):
        leaving[roads.matches[turn].edges[-1]].append(one)
    for one in chance.permutation(len(turns)).tolist():
        arriving[roads.matches[turns[one]].edges[0]].append(one)
    following = {
        leaving[exit_].pop(): arriving[approach].pop()
        for (exit_, approach), number in through.items()
        for _ in range(number)
    }
    waiting, continued = set(range(len(turns))), set(following.values())
    # What is left after the trips that have a start are rings around a block, which start anywhere.
    for one in sorted(waiting, key=continued.__contains__):
        trip = []
        while one in waiting:
            waiting.remove(one)
            trip.append(turns[one])
            one = following.get(one, -1)
        if trip:
            yield tuple(trip)


def _route(roads: CountedRoads, turns: tuple[int, ...], vehicles: Integers) -> Route:
    edges: list[str] = []
    for path in (roads.matches[turn].edges for turn in turns):
        edges += roads.links[edges[-1], path[0]][1:] if edges else roads.lead_in(path[0])
        edges += path[1:]
    last, leaves_at = roads.lead_out(edges[-1])
    return Route((*edges, *last[1:]), leaves_at, vehicles)


def _imbalances(
    roads: CountedRoads,
    sent: dict[str, Integers],
    received: dict[str, Integers],
    through: dict[tuple[str, str], Integers],
) -> Iterator[Imbalance]:
    upstream = {match.edges[-1]: match.junction for match in roads.matches}
    downstream = {match.edges[0]: match.junction for match in roads.matches}
    pairs = defaultdict(list)
    for exit_, approach in through:
        pairs[upstream[exit_], downstream[approach]].append((exit_, approach))
    for (first, second), links in sorted(pairs.items()):
        out = np.sum([sent[edge] for edge in {exit_ for exit_, _ in links}], axis=0)
        into = np.sum([received[edge] for edge in {approach for _, approach in links}], axis=0)
        both = np.sum([through[link] for link in links], axis=0)
        yield Imbalance(first, second, links[-1][1], out, into, into - both, out - both)
