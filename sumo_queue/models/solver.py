"""Local minimisation within a budget of evaluations, for fitting a model and for optimising over it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sumo_queue.network.timing import Floats

#: The share of the value that a run of the solver must remove to earn a restart.
LEAST_GAIN = 0.005


def lowest(
    objective: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    evaluations: int,
    bounds: tuple[Floats, Floats] | None = None,
) -> tuple[float, Floats]:
    """The lowest value that L-BFGS-B meets in at most `evaluations`, and its point.

    `objective` gives a value and its gradient, and `bounds` the lower and the upper limits. The first step
    has length 1, or is the whole gradient if every variable is bounded, so scale the variables to suit.

    Delay rises steeply where a lane becomes oversaturated. A line search that meets such a rise can fail,
    and the solver then forgets the lower points on the way. So it is restarted for as long as that gains.
    """
    # `evaluate` reaches this file through the objectives, and need not wait for scipy.optimize.
    from scipy.optimize import Bounds, minimize

    least, best, spent = np.inf, start if bounds is None else np.clip(start, *bounds), 0
    if not len(start):
        return objective(start)[0], start

    def counted(point: Floats) -> tuple[float, Floats]:
        nonlocal least, best, spent
        if spent >= max(evaluations, 1):
            raise _BudgetSpent
        value, gradient = objective(point)
        spent += 1
        if value < least:
            least, best = value, point.copy()
        return value, gradient

    limits = None if bounds is None else Bounds(*bounds)
    options = {"maxls": 6, "maxcor": 20, "ftol": 3e-6}
    try:
        while True:
            before = least
            minimize(counted, best, jac=True, method="L-BFGS-B", bounds=limits, options=options)
            if not before - least > LEAST_GAIN * abs(least):
                break
    except _BudgetSpent:
        pass
    return float(least), best


class _BudgetSpent(Exception):
    """SciPy checks its own limit only between line searches."""
