"""The distribution of a tandem at time 0. Nobody is blocked yet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import Floats, Ints, non_negative
from sumo_queue.queueing.solution import aggregate_state

#: For each queue a length or a distribution of lengths; or one joint array with an axis a queue.
Initial = Sequence[ArrayLike] | Floats | Ints | None


@dataclass(frozen=True, eq=False)
class Start:
    #: Independent blocks of queues, in order: one for each queue, or one for all.
    blocks: tuple[Floats, ...]

    def window(self, first: int, count: int) -> Floats:
        """The joint distribution of `count` queues from `first`. Those past the last have one state."""
        if self.blocks[0].ndim == 1:
            joint = reduce(np.multiply.outer, self.blocks[first : first + count], np.ones(()))
        else:
            (whole,) = self.blocks
            joint = whole.sum(axis=tuple(i for i in range(whole.ndim) if not first <= i < first + count))
        return joint.reshape(joint.shape + (1,) * (count - joint.ndim))

    def with_next_two(self, i: int) -> Floats:
        """(length of queue i, aggregate state of the next queue, and of the one after it)."""
        if self.blocks[0].ndim == 1:
            # Aggregated first, since three whole distributions would take ℓ³ numbers.
            second, third = (w @ to_aggregate(len(w)) for w in (self.window(i + 1, 1), self.window(i + 2, 1)))
            return self.blocks[i][:, None, None] * np.outer(second, third)
        window = self.window(i, 3)
        return to_aggregate(window.shape[1]).T @ window @ to_aggregate(window.shape[2])


def to_aggregate(lengths: int) -> Floats:
    """(length, aggregate state), with 1 where the length belongs to the state."""
    return np.eye(3)[aggregate_state(lengths - 1) if lengths > 1 else [0]]


def start_of(capacity: Ints, initial: Initial) -> Start:
    if initial is None:
        initial = [0] * len(capacity)
    if not hasattr(initial, "__len__"):
        raise InputError("initial needs one length or distribution for each queue")
    if _is_joint(capacity, initial):
        return Start((_normalised("initial", non_negative("initial", initial, max_dimensions=64)),))  # type: ignore[arg-type]
    if len(initial) != len(capacity):
        raise InputError(f"initial has length {len(initial)}, but capacity has length {len(capacity)}")
    return Start(tuple(_one_queue(f"initial[{i}]", initial[i], room) for i, room in enumerate(capacity)))


def _is_joint(capacity: Ints, initial: Initial) -> bool:
    try:
        array = np.asarray(initial, dtype=float)
    except (TypeError, ValueError):
        return False
    # Two marginals can have the shape of a joint array, but they add up to 2.
    return array.shape == tuple(capacity + 1) and not (array.ndim == 2 and np.isclose(array.sum(), 2))


def _one_queue(name: str, given: ArrayLike, capacity: int) -> Floats:
    values = non_negative(name, given)
    if np.ndim(given) == 0:
        if values[0] > capacity or values[0] % 1:
            raise InputError(f"{name} must be a whole number from 0 to {capacity}, not {values[0]:g}")
        return (np.arange(capacity + 1) == values[0]).astype(float)
    if len(values) != capacity + 1:
        raise InputError(f"{name} has {len(values)} probabilities, and needs {capacity + 1}: 0 to {capacity}")
    return _normalised(name, values)


def _normalised(name: str, probabilities: Floats) -> Floats:
    total = probabilities.sum()
    if abs(total - 1) > 1e-6:
        raise InputError(f"{name} must add up to 1, not {total:g}")
    return probabilities / total
