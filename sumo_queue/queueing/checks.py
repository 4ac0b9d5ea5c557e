"""Checks of the numbers that callers give, with messages that name the argument."""

from __future__ import annotations

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumo_queue.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

#: The most numbers that one result may hold: 2 GB.
MAX_NUMBERS = 250_000_000


def non_negative(name: str, values: ArrayLike, *, max_dimensions: int = 1) -> Floats:
    """A fresh array of one dimension or more."""
    try:
        array = np.array(values, dtype=float, ndmin=1, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, in rows of equal length: {error}") from None
    if array.ndim > max_dimensions:
        raise InputError(f"{name} has {array.ndim} dimensions, and can have at most {max_dimensions}")
    wrong = ~np.isfinite(array) | (array < 0)
    if wrong.any():
        raise InputError(f"{name} must be finite and not negative, but holds {array[wrong][0]}")
    return array


def positive(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < value < np.inf:
        raise InputError(f"{name} must be a finite number above zero, not {value}")
    return float(value)


def numbers(**given: object) -> None:
    for name, value in given.items():
        if not isinstance(value, Real):
            raise InputError(f"{name} must be a number, not {value!r}")


def capacities(values: ArrayLike) -> Ints:
    array = non_negative("capacity", values)
    if not array.size:
        raise InputError("capacity is empty: there must be at least one queue")
    wrong = (array < 1) | (array > 1e6) | (array != np.floor(array))
    if wrong.any():
        raise InputError(f"capacity must be whole numbers from 1 to a million, but holds {array[wrong][0]:g}")
    return array.astype(np.int64)


def one_a_queue(queues: int, **arrays: Floats) -> None:
    for name, array in arrays.items():
        if array.shape[-1] != queues:
            raise InputError(f"{name} has length {array.shape[-1]}, but capacity has length {queues}")


def whole_number(name: str, value: int, least: int) -> int:
    if not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(value)
