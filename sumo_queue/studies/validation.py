"""Field observations beside SUMO's runs of the present timing: whether the base model is like the street."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import compress
from os import PathLike
from pathlib import Path

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.network.delay import are_enough, drive_between, drive_in_pieces
from sumo_queue.network.movements import movement_figures
from sumo_queue.scenario.compass import bound_words, nearest_bound
from sumo_queue.scenario.roads import Roads
from sumo_queue.sheets.observations import ObservedQueue, ObservedTime, read_observations
from sumo_queue.simulation.runs import Run
from sumo_queue.studies.scores import PairedTest, paired_test

#: A model is accepted if this share of its routes is within the tolerance (FHWA 2004; TAG M3.1).
ACCEPTED_SHARE = 0.85
TOLERANCE = 0.15
#: Those guides also accept a minute, which on a short route accepts nearly anything. It is only reported.
ALLOWANCE = 60.0


@dataclass(frozen=True)
class Route:
    """An observed route on the network. `edges` is the quickest way from its start to its end."""

    observed: ObservedTime
    edges: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    """The observations of one file, found on the network."""

    path: Path
    routes: tuple[Route, ...]
    #: Each with the edges of its approach.
    queues: tuple[tuple[ObservedQueue, tuple[str, ...]], ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class RouteCheck:
    route: Route
    #: Seconds, over the runs. None if no vehicle drives there in SUMO.
    simulated: PairedTest | None
    #: Whether so few drive the whole way that the time is the sum of the edges' times.
    in_pieces: bool

    @property
    def error(self) -> float:
        """SUMO's time less the street's, as a share of the street's."""
        return self.simulated.mean / self.route.observed.seconds - 1 if self.simulated else math.nan

    @property
    def passes(self) -> bool:
        return abs(self.error) <= TOLERANCE

    @property
    def is_within_allowance(self) -> bool:
        return self.passes or abs(self.error) * self.route.observed.seconds <= ALLOWANCE


@dataclass(frozen=True)
class QueueCheck:
    observed: ObservedQueue
    #: Metres: the longest 95th-percentile queue of the approach's movements. None if SUMO gives none.
    simulated: float | None


@dataclass(frozen=True)
class Validation:
    routes: tuple[RouteCheck, ...]
    queues: tuple[QueueCheck, ...]

    @property
    def mean_error(self) -> float:
        """The mean size of the routes' errors. One that no vehicle gets through is wholly wrong."""
        return float(np.mean([abs(route.error) if route.simulated else 1.0 for route in self.routes]))

    @property
    def passes(self) -> bool | None:
        """None without travel times, since queues have no usual criterion."""
        if not self.routes:
            return None
        return sum(route.passes for route in self.routes) >= ACCEPTED_SHARE * len(self.routes) - 1e-9


def read_survey(path: str | PathLike[str], roads: Roads) -> Survey:
    """Read a file of observations. Whatever in it is not on the network is an error."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"observed is the path of a table, not a {type(path).__name__}.")
    observations = read_observations(Path(path))
    return Survey(
        Path(path).absolute(),
        tuple(Route(time, _way(roads, time)) for time in observations.times),
        tuple((queue, _approach(roads, queue)) for queue in observations.queues),
        observations.warnings,
    )


def route_times(route: Route, runs: Sequence[Run], since: float) -> tuple[list[float], bool]:
    """Each run's mean seconds on a route, or NaN, and whether they are sums of the edges' times."""
    records = [run.route_times for run in runs]
    drives = [drive_between(one, route.edges[0], route.edges[-1], since) if one else None for one in records]
    in_pieces = not are_enough(drives)
    if in_pieces:
        drives = [drive_in_pieces(one, route.edges, None, since) if one else None for one in records]
    return [drive.travel_time if drive else math.nan for drive in drives], in_pieces


def validate(survey: Survey, roads: Roads, runs: Sequence[Run], since: float) -> Validation:
    """`runs` recorded the movements and the stops. Those who set out before `since` are left out."""
    routes = []
    for route in survey.routes:
        seconds, in_pieces = route_times(route, runs, since)
        known = [time for time in seconds if math.isfinite(time)]
        routes.append(RouteCheck(route, paired_test([0.0] * len(known), known) if known else None, in_pieces))
    figures = movement_figures(roads, runs, since) if survey.queues else ()
    queues = []
    for observed, edges in survey.queues:
        own = [row.queue_95 for row in figures if row.movement.approach in edges and row.queue_95 is not None]
        queues.append(QueueCheck(observed, float(np.max(own)) if own else None))
    return Validation(tuple(routes), tuple(queues))


def _way(roads: Roads, time: ObservedTime) -> tuple[str, ...]:
    ends = time.start, time.end
    if all(end in roads.graph for end in ends):
        way = roads.way([time.start], [time.end]) or roads.way([time.start], [time.end], u_turns=True)
    elif all(end in roads.movements for end in ends) and time.start != time.end:
        way = roads.way_between(*ends)
    else:
        for end in ends:
            if end not in roads.graph and end not in roads.movements:
                like = "".join(f" Is it '{edge}'?" for edge in get_close_matches(end, list(roads.graph), 1))
                raise InputError(f"{time.where}: '{end}' is neither an edge nor a signal.{like}")
        raise InputError(f"{time.where}: a route lies between two edges, or between two different signals.")
    if not way:
        raise InputError(f"{time.where}: no road leads from '{time.start}' to '{time.end}'.")
    return tuple(way)


def _approach(roads: Roads, queue: ObservedQueue) -> tuple[str, ...]:
    approaches = roads.approaches(queue.signal)
    if not approaches:
        raise InputError(f"{queue.where}: there is no signal '{queue.signal}'.")
    if any(queue.approach == one.edge for one in approaches):
        return (queue.approach,)
    # At a skewed junction, people also call a northeastbound approach by the nearest of four points.
    for bounds in ([one.bound for one in approaches], [nearest_bound(one.bearing) for one in approaches]):
        named = (queue.approach.lower() in (bound.lower(), bound_words(bound)) for bound in bounds)
        if edges := tuple(one.edge for one in compress(approaches, named)):
            return edges
    choices = ", ".join(f"{one.bound} (edge {one.edge})" for one in approaches)
    raise InputError(
        f"{queue.where}: signal '{queue.signal}' has no approach '{queue.approach}'. It has {choices}."
    )
