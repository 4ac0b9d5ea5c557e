"""Local minimisation over a space."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sumo_queue.models.solver import lowest
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.space import ANYWHERE, Space

#: A timing's cost, and its gradient.
Cost = Callable[[Timing], tuple[float, Timing]]

#: The solver's first step has length 1, which should move a few greens by a second or two.
UNIT = 4.0


def descend(
    cost: Cost,
    space: Space,
    start: Floats,
    evaluations: int,
    radius: float = ANYWHERE,
    *,
    hold_cycle: bool = False,
) -> tuple[float, Floats]:
    """The lowest cost that L-BFGS-B finds within `radius` of the start, and its point."""
    lower, upper = space.bounds(start, radius)
    start, moves = np.clip(start, lower, upper), upper > lower
    moves[space.parts.get("cycle", slice(0))] &= not hold_cycle

    def point_at(free: Floats) -> Floats:
        point = start.copy()
        point[moves] = free * UNIT
        return point

    def scaled(free: Floats) -> tuple[float, Floats]:
        value, gradient = cost(space.timing(point_at(free)))
        return value, space.pull_back(point_at(free), gradient)[moves] * UNIT

    value, free = lowest(scaled, start[moves] / UNIT, evaluations, (lower[moves] / UNIT, upper[moves] / UNIT))
    return value, space.point(space.timing(point_at(free)))
