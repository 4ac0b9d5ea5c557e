"""Each corridor's travel time, speed, stops and arrivals on green, under every plan of a comparison."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sumo_queue.network.capacity import Greens, greens_shown
from sumo_queue.network.corridors import APPROACH, Corridor, Direction, find_corridors, find_direction
from sumo_queue.network.delay import Drive, are_enough, drive_along, drive_in_pieces
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.scenario.roads import Movement
from sumo_queue.signals.program import GREEN
from sumo_queue.simulation.runs import Run
from sumo_queue.studies.comparison import PRESENT, Comparison
from sumo_queue.studies.scores import PairedTest, paired_test

#: In seconds, metres a second, stops a vehicle, and as a share.
FIGURES = ("travel_time", "speed", "stops", "arrivals_on_green")
#: Metres. Two scenarios' drives compare if they start this nearly as far before the first signal.
SAME_START = 20.0
#: Seconds. A drive that grows by less than this is not called slower.
LEAST_SLOWING = 1.0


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


class Driven(NamedTuple):
    """The measured runs of one scenario under one control, and the time from which vehicles count."""

    network: QueueNetwork
    runs: Sequence[Run]
    since: float


def corridor_results(
    network: QueueNetwork, comparison: Comparison | None, named: Sequence[tuple[str, str]] = ()
) -> tuple[CorridorResult, ...]:
    corridors = find_corridors(network, named)
    if comparison is None or not corridors:
        return tuple(map(CorridorResult, corridors))
    return tuple(
        CorridorResult(
            one, tuple(score for way in one.directions for score in direction_scores(way, comparison))
        )
        for one in corridors
    )


def direction_scores(way: Direction, comparison: Comparison) -> list[DirectionScore]:
    """Under each plan, the present timing first."""
    return _scores(
        {s.name: _Timed(way, _with_greens(s.measured), comparison.since) for s in comparison.scores}
    )


def shared_corridors(
    corridors: Sequence[Corridor], base: Driven, name: str, other: Driven, signals: Mapping[str, str]
) -> tuple[tuple[CorridorResult, ...], list[str]]:
    """A base scenario's corridors, between the outermost `signals` that the scenario `name` has too.

    Each scenario is timed on its own roads. The warnings name the directions that cannot be compared.
    """
    results, warnings = [], []
    base_runs, other_runs = _with_greens(base.runs), _with_greens(other.runs)
    for corridor in corridors:
        ways, scores = [], []
        for known in corridor.directions:
            kept = [line.signal for line in known.stop_lines if line.signal in signals]
            old, new = _same_way(base.network, other.network, kept, signals)
            if old is None or new is None:
                first, last = known.stop_lines[0].signal, known.stop_lines[-1].signal
                warnings.append(
                    f"The drive from signal '{first}' to '{last}' is not compared, as {name} has no drive "
                    "that starts and ends at the same places."
                )
                continue
            new = replace(new, heading=old.heading)
            ways.append(new)
            scores += _scores(
                {PRESENT: _Timed(old, base_runs, base.since), name: _Timed(new, other_runs, other.since)}
            )
        if ways:
            results.append(CorridorResult(Corridor(tuple(ways)), tuple(scores)))
    return tuple(results), warnings


def _same_way(
    base: QueueNetwork, other: QueueNetwork, along: Sequence[str], signals: Mapping[str, str]
) -> tuple[Direction | None, Direction | None]:
    """A turn bay splits the road before the first signal, so both are followed back equally far."""
    if len(along) < 2:
        return None, None
    ends = (along[0], along[-1]), (signals[along[0]], signals[along[-1]])
    approach = APPROACH
    for _ in range(3):
        old, new = (
            find_direction(network, *own, approach) for network, own in zip((base, other), ends, strict=True)
        )
        if old is None or new is None:
            break
        before, after = old.stop_lines[0].distance, new.stop_lines[0].distance
        if abs(before - after) <= SAME_START:
            return old, new
        approach = max(before, after) - SAME_START
    return None, None


class _Timed(NamedTuple):
    direction: Direction
    runs: Sequence[tuple[Run, Mapping[str, Greens]]]
    since: float

    def drives(self, timed: Callable[..., Drive | None]) -> list[Drive | None]:
        way = self.direction.edges, self.direction.stop_lines[-1].onto, self.since
        return [timed(run.route_times, *way) if run.route_times else None for run, _ in self.runs]


def _with_greens(runs: Sequence[Run]) -> list[tuple[Run, Mapping[str, Greens]]]:
    return [(run, greens_shown(run)) for run in runs]


def _scores(timed: Mapping[str, _Timed]) -> list[DirectionScore]:
    """One direction under each plan. The first is the present timing."""
    drives = {name: one.drives(drive_along) for name, one in timed.items()}
    # Every plan is timed in the same way, or the change would be partly that of the method.
    in_pieces = not all(map(are_enough, drives.values()))
    if in_pieces:
        drives = {name: one.drives(drive_in_pieces) for name, one in timed.items()}
    values = {name: _figures(one.direction, drives[name], one.runs, one.since) for name, one in timed.items()}
    present = next(iter(values.values()))
    return [
        DirectionScore(
            name,
            timed[name].direction,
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
