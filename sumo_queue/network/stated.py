"""The demand that the route files state as rates, which is free of the chance in any one run."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sumo_queue.network.delay import routed_rows
from sumo_queue.network.timing import Floats
from sumo_queue.scenario.demand import StatedFlow
from sumo_queue.simulation.runs import Run

#: A flow whose count in the runs is so many standard deviations from its rate's has been changed by
#: something else, such as a type's scale or a calibrator.
IMPLAUSIBLE = 4.5

Route = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class StatedDemand:
    #: By route, the vehicles that the flows send along it in each period.
    by_route: dict[Route, Floats]
    #: For each run, which of its traffic's vehicles belong to those flows.
    covered: list[NDArray[np.bool_]]


def stated_demand(runs: Sequence[Run], flows: Mapping[str, StatedFlow], times: Floats) -> StatedDemand:
    """`times` bound the periods. The measured `runs` show each flow's routes.

    A flow that draws its origin or destination at random states no rate for any one road, and is left out.
    """
    if not flows:
        return StatedDemand({}, [np.zeros(len(run.traffic.due), bool) for run in runs if run.traffic])
    names, routes = [], defaultdict[str, Counter[Route]](Counter)
    for run in runs:
        assert run.traffic is not None
        ids = run.trips.id[routed_rows(run.trips, run.traffic)].tolist()
        # SUMO numbers a flow's vehicles after a dot.
        names.append([one.decode().rpartition(".")[0] for one in ids])
        for name, route in zip(names[-1], run.traffic.route.tolist(), strict=True):
            routes[name][run.traffic.routes[route]] += 1
    by_route: dict[Route, Floats] = {}
    stated = set()
    for name, flow in flows.items():
        vehicles = flow.rate * np.diff(np.clip(times, flow.begin, flow.end))
        expected, seen = vehicles.sum() * len(runs), routes[name].total()
        ends = {(route[:1], route[-1:]) for route in routes[name]}
        if len(ends) == 1 and expected and abs(seen - expected) < IMPLAUSIBLE * np.sqrt(expected + 1):
            stated.add(name)
            for route, count in routes[name].items():
                by_route[route] = by_route.get(route, 0.0) + vehicles * count / seen
    return StatedDemand(by_route, [np.array([name in stated for name in own], dtype=bool) for own in names])
