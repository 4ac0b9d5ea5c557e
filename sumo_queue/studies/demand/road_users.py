"""Trucks, buses and pedestrians, where the counts tell them apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sumo_queue.scenario.roads import Kerb, Roads
from sumo_queue.sheets.counts import Counts, Match
from sumo_queue.sheets.counts.records import Floats
from sumo_queue.studies.demand.flows import Route
from sumo_queue.studies.demand.roads import crossing_kerbs


@dataclass(frozen=True, eq=False)
class Walk:
    """The people who use one crossing. Half of them go each way."""

    ends: tuple[Kerb, Kerb]
    #: The mean number in each interval.
    people: Floats


def by_type(counts: Counts, target: Floats) -> dict[str, Floats]:
    """The `target` volumes as cars, trucks and buses. An estimate takes its movement's share of the day."""
    counted = np.nan_to_num(counts.vehicles)
    is_counted = target == counts.vehicles
    heavy = {}
    for name, vehicles in counts.heavy.items():
        share = vehicles.sum(axis=1) / np.maximum(counted.sum(axis=1), 1e-9)
        heavy[name] = np.where(is_counted, vehicles, target * share[:, None])
    return {"": np.maximum(target - sum(heavy.values()), 0), **heavy}


def where_allowed(routes: Sequence[Route], roads: Roads) -> tuple[tuple[Route, ...], list[str]]:
    """The routes, with cars in place of a type that the network bars from one, and a warning of that."""
    barred = [
        route
        for route in routes
        if route.type and any(route.type not in roads.turns[turn].open_to for turn in pairwise(route.edges))
    ]
    kept = tuple(replace(route, type="") if route in barred else route for route in routes)
    if not barred:
        return kept, []
    number, first = sum(int(route.vehicles.sum()) for route in barred), barred[0]
    return kept, [
        f"{number:,} trucks or buses run as cars, because the network bars them from their routes, as from "
        f"{first.edges[0]} to {first.edges[-1]}."
    ]


def walks(counts: Counts, roads: Roads, matches: Sequence[Match]) -> Iterator[Walk]:
    """Pedestrians under an approach cross its leg. A junction's are spread over its crossings."""
    kerbs = dict(crossing_kerbs(roads))
    crossings = {
        (match.movement.junction, match.movement.approach): kerbs[match.edges[0]]
        for match in matches
        if match.edges[0] in kerbs
    }
    for (junction, approach), people in counts.people.items():
        own = [
            ends for place, ends in crossings.items() if place[0] == junction and approach in ("", place[1])
        ]
        yield from (Walk(ends, people / len(own)) for ends in own)
