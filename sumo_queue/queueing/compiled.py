"""What the compiled solvers share."""

from __future__ import annotations

from typing import Any

from numba import njit

from sumo_queue.queueing.checks import Floats
from sumo_queue.queueing.disk_cache import DiskCache

# Fused multiply-adds, but none of the fast-math licences that assume away NaN or reorder sums.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
#: For helpers of compiled functions. They allocate nothing, so they can go without reference counting,
#: which would take most of their time; and they need no wrapper for Python.
_HELPER: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
helper: Any = njit(**_HELPER)
inlined: Any = njit(forceinline=True, **_HELPER)

#: A time step is STAGES Euler stages of step / (STAGES − 1), blended with its start: the strong-stability-
#: preserving Runge-Kutta method SSPRK(s, 2). It is of second order, and while no stage is longer than the
#: shortest mean time between events, probabilities stay in range and add up to one.
STAGES = 5


def compiled(function: Any) -> Any:
    """For functions that Python calls. Never use numba's own `cache=True`: see `disk_cache`."""
    dispatcher: Any = njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = DiskCache(function)
    return dispatcher


@inlined
def blend(into: Floats, other: Floats, weight: float) -> None:
    for k in range(len(into)):
        into[k] += weight * (other[k] - into[k])


@inlined
def ratio(part: float, whole: float) -> float:
    """A conditional probability, kept in range when both terms are rounding noise."""
    return min(max(part, 0.0) / (abs(whole) + 1e-300), 1.0)
