"""The kinds of variable. Each turns its values and a timing into a new timing, so they apply in turn."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.variables.cycle import Cycle
from sumo_queue.search.variables.offsets import Offsets
from sumo_queue.search.variables.retimed import Retimed
from sumo_queue.search.variables.splits import Splits


class Variable(Protocol):
    """Its values read as seconds, so that one trust region suits all kinds."""

    def values(self, timing: Timing) -> Floats:
        """The values that come nearest to a timing."""

    def apply(self, values: Floats, timing: Timing) -> Timing: ...

    def gradient(self, values: Floats, timing: Timing, by_result: Timing) -> tuple[Floats, Timing]:
        """The chain rule through `apply`: the gradient in the values, and in the timing that went in."""

    def bounds(self, values: Floats, radius: float) -> tuple[Floats, Floats]:
        """The limits within which greens move by about `radius` seconds."""

    def rounded(self, values: Floats, timing: Timing) -> Timing:
        """As `apply`, in the whole steps that keep a plan safe."""

    def random(self, timing: Timing, rng: np.random.Generator) -> Floats:
        """Values drawn uniformly."""


#: By the name that `--vary` takes, in the order in which they apply.
VARIABLES: dict[str, Callable[[Retimed], Variable]] = {"cycle": Cycle, "splits": Splits, "offsets": Offsets}
