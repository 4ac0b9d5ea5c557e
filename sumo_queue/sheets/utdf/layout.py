"""A model's roads as SUMO's edges: cut where a turn bay opens or a lane ends."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sumo_queue.sheets.utdf.model import LaneGroup, Model, Point, Road, lane_owners

#: Metres. The shortest edge that is cut, and how far a lane goes on that the road has no room for.
_SHORTEST = 10.0
_MERGE = 75.0
#: Metres from a junction's centre to its stop lines, until netconvert has drawn it.
USUAL_SETBACK = 15.0
_CURVE_POINTS = 13


@dataclass(frozen=True)
class Piece:
    """One edge of a road."""

    id: str
    #: The left side of its lanes.
    shape: tuple[Point, ...]
    #: From the left, each by its place at the stop line. Higher numbers end before it.
    lanes: tuple[int, ...]
    #: Metres along the road's centre line.
    length: float


def pieces(model: Model, road: Road, entering: int, setback: float) -> list[Piece]:
    """From the road's start to its stop line. `entering` is the most lanes that turn into it abreast."""
    line = centre_line(model, road)
    along = np.cumsum([0.0, *(math.dist(*pair) for pair in pairwise(line))])
    total, groups = float(along[-1]), model.approaches.get((road.node, road.approach), ())
    opens = _openings(groups, total - setback) if groups else [0.0] * road.lanes
    if not opens:
        return []
    cuts = sorted({0.0, *opens, total})
    full = opens.count(0.0)
    merged = min(USUAL_SETBACK + _MERGE, cuts[1] - (_SHORTEST if cuts[2:] else setback + 3 * _SHORTEST))
    extra = tuple(range(len(opens), len(opens) + entering - full)) if merged > 3 * USUAL_SETBACK else ()
    if extra:
        cuts.insert(1, merged)
    found = []
    for k, (start, end) in enumerate(pairwise(cuts)):
        lanes = tuple(lane for lane, place in enumerate(opens) if place <= start)
        places = [start, *along[(along > start + 1) & (along < end - 1)], end]
        points = np.column_stack([np.interp(places, along, axis) for axis in np.transpose(line)])
        # The bays on the left lie in a median, so that the through lanes run straight.
        shape = _to_the_right(points, lanes[0] * model.lane_width)
        name = f"{road.start}_{road.node}" + (f".{k + 1}" if end < total else "")
        found.append(Piece(name, shape, lanes + (() if k else extra), end - start))
    return found


def centre_line(model: Model, road: Road) -> list[Point]:
    """A curved link is a cubic Bézier curve, with a control point at each end."""
    start, end = model.nodes[road.start].place, model.nodes[road.node].place
    back = model.roads.get((road.node, road.start))
    first, second = back and back.curve, road.curve
    if not (first or second):
        return [start, end]
    t = np.linspace(0, 1, _CURVE_POINTS)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return [(x, y) for x, y in (weights @ np.array([start, first or start, second or end, end])).tolist()]


def _openings(groups: tuple[LaneGroup, ...], stop_line: float) -> list[float]:
    """For each lane from the left, the metres along the road at which it opens."""
    places = [stop_line - max(storage, _SHORTEST) if storage else 0.0 for storage in _storages(groups)]
    earliest = min(places, default=0.0)
    # A bay that reaches back to the last junction is a lane, and so is the longest where all are bays.
    places = [0.0 if place == earliest or place < USUAL_SETBACK + _SHORTEST else place for place in places]
    for place in sorted(set(places)):
        if place in places:
            places = [place if 0 < other - place < _SHORTEST else other for other in places]
    return places


def _storages(groups: tuple[LaneGroup, ...]) -> Iterator[float]:
    """0 for a lane that runs the whole way. A group's bays are its outer lanes."""
    owners = lane_owners(groups)
    for lane, group in enumerate(owners):
        place = lane - owners.index(group)
        from_outside = place if group.movement.turn[0] in "UL" else group.lanes - 1 - place
        yield group.storage if from_outside < group.bay_lanes else 0.0


def _to_the_right(points: np.ndarray, metres: float) -> tuple[Point, ...]:
    ahead = np.gradient(points, axis=0)
    right = ahead[:, ::-1] * (1, -1) / np.maximum(np.hypot(*ahead.T), 1e-9)[:, None]
    return tuple((x, y) for x, y in (points + metres * right).tolist())
