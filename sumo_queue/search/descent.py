"""Local minimisation of a predicted trip time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.space import Space

Objective = Callable[[Timing], tuple[float, Timing]]

#: The solver's first step has length 1, which should move a few greens by a second or two.
UNIT = 4.0


def descend(
    objective: Objective,
    space: Space,
    start: Floats,
    evaluations: int,
    radius: float = np.inf,
    hold_cycle: bool = False,
) -> tuple[float, Floats]:
    """The lowest value and its point within `radius` of the start, by L-BFGS-B."""
    lower, upper = space.bounds(start, radius)
    start = np.clip(start, lower, upper)
    moves = upper > lower
    moves[-1] &= not hold_cycle
    best = (np.inf, start)

    def scaled(free: Floats) -> tuple[float, Floats]:
        nonlocal best
        point = start.copy()
        point[moves] = free * UNIT
        value, gradient = objective(space.timing(point))
        if value < best[0]:
            best = (value, point)
        return value, space.pull_back(point, gradient)[moves] * UNIT

    if not moves.any():
        return objective(space.timing(start))[0], start
    minimize(
        scaled,
        start[moves] / UNIT,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lower[moves] / UNIT, upper[moves] / UNIT),
        options={"maxfun": evaluations, "maxiter": evaluations, "maxls": 6, "maxcor": 20, "ftol": 3e-6},
    )
    return best[0], space.point(space.timing(best[1]))
