"""Each corridor's travel time, speed, stops and arrivals on green, under every plan of a comparison."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sumo_queue.network.capacity import Greens, greens_shown
from sumo_queue.network.corridors import Corridor, Direction, find_corridors
from sumo_queue.network.drives import Drive, are_enough, drive_along, drive_in_pieces
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.scenario.roads import Movement
from sumo_queue.signals.program import GREEN
from sumo_queue.simulation.runs import Run
from sumo_queue.studies.comparison import Comparison
from sumo_queue.studies.paired_test import PairedTest, paired_test

#: In seconds, metres a second, stops a vehicle, and as a share.
FIGURES = ("travel_time", "speed", "stops", "arrivals_on_green")


@dataclass(frozen=True, eq=False)
class DirectionScore:
    """One direction of a corridor under one plan. A figure that no run could give is left out."""

    plan: str
    direction: Direction = field(repr=False)
    #: Each of `FIGURES` as a mean over the measured runs with its interval, and its change from the present.
    figures: Mapping[str, PairedTest]
    changes: Mapping[str, PairedTest]
    #: Vehicles timed in a run. If too few drive the whole way, the time is the sum of the edges' times.
    vehicles: float
    in_pieces: bool


@dataclass(frozen=True)
class CorridorResult:
    corridor: Corridor
    #: By direction, and then by plan, the present timing first. Empty if nothing was compared.
    scores: tuple[DirectionScore, ...] = ()


def corridor_results(
    network: QueueNetwork, comparison: Comparison | None, named: Sequence[tuple[str, str]] = ()
) -> tuple[CorridorResult, ...]:
    corridors = find_corridors(network, named)
    if comparison is None or not corridors:
        return tuple(map(CorridorResult, corridors))
    runs = {score.name: [(run, greens_shown(run)) for run in score.measured] for score in comparison.scores}
    return tuple(
        CorridorResult(
            corridor,
            tuple(score for way in corridor.directions for score in _scores(way, runs, comparison.since)),
        )
        for corridor in corridors
    )


def _scores(
    direction: Direction, runs: Mapping[str, Sequence[tuple[Run, Mapping[str, Greens]]]], since: float
) -> list[DirectionScore]:
    way = direction.edges, direction.stop_lines[-1].onto, since
    times = {name: [run.route_times for run, _ in own] for name, own in runs.items()}
    drives = {name: [drive_along(one, *way) if one else None for one in own] for name, own in times.items()}
    # Every plan is timed in the same way, or the change would be partly that of the method.
    in_pieces = not all(map(are_enough, drives.values()))
    if in_pieces:
        drives = {
            name: [drive_in_pieces(one, *way) if one else None for one in own] for name, own in times.items()
        }
    values = {name: _figures(direction, drives[name], own, since) for name, own in runs.items()}
    present = next(iter(values.values()))
    return [
        DirectionScore(
            name,
            direction,
            _tests(np.zeros_like(own), own),
            {} if own is present else _tests(present, own),
            float(np.mean([drive.vehicles if drive else 0 for drive in drives[name]])),
            in_pieces,
        )
        for name, own in values.items()
    ]


def _tests(before: np.ndarray, after: np.ndarray) -> dict[str, PairedTest]:
    known = np.isfinite(before + after)
    return {
        figure: paired_test(before[k, known[k]], after[k, known[k]])
        for k, figure in enumerate(FIGURES)
        if known[k].any()
    }


def _figures(
    direction: Direction,
    drives: Sequence[Drive | None],
    runs: Sequence[tuple[Run, Mapping[str, Greens]]],
    since: float,
) -> np.ndarray:
    """(figure, run), with NaN for what a run cannot give. A mesoscopic one has no stops to see."""
    seconds = np.array([drive.travel_time if drive else np.nan for drive in drives])
    stops = [
        drive.stops if drive and run.stops else np.nan for drive, (run, _) in zip(drives, runs, strict=True)
    ]
    mean = np.nanmean(seconds) if any(drives) else np.nan
    # To first order about the mean time, so that the mean speed is the length over that time.
    speeds = direction.distances[-1] / mean * (2 - seconds / mean)
    return np.array([seconds, speeds, stops, [_arrivals_on_green(direction, *one, since) for one in runs]])


def _arrivals_on_green(direction: Direction, run: Run, greens: Mapping[str, Greens], since: float) -> float:
    """The share of the corridor's movements, at all its signals, that would reach the stop line in green."""
    if run.passages is None:
        return np.nan
    number, arrival = {movement: k for k, movement in enumerate(run.passages.movements)}, run.passages.arrival
    lights = []
    for line in direction.stop_lines:
        if shown := greens.get(line.signal):
            movement = Movement(line.signal, line.edge, line.onto)
            own = (run.passages.movement == number.get(movement)) & (arrival >= since)
            is_green = np.array([any(state[k] in GREEN for k in line.link_indices) for state in shown.states])
            lights += is_green[shown.shown[np.searchsorted(shown.start, arrival[own], "right") - 1]].tolist()
    return float(np.mean(lights)) if lights else np.nan
