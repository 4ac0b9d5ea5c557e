"""When each vehicle passed each edge of its route, and where it stood: all that a trajectory needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class RouteTimes:
    """A row for each edge of each vehicle's route, vehicle after vehicle."""

    edges: tuple[str, ...]
    #: A position in `edges`, and a row of the run's trips.
    edge: NDArray[np.int32]
    vehicle: NDArray[np.int32]
    #: When the vehicle came to the edge's start, and crossed its end. NaN if it never did.
    entered: NDArray[np.float32]
    left: NDArray[np.float32]
    #: For each stop in traffic: the row on which it began, its start and end, and metres to the edge's end.
    stop_row: NDArray[np.int32]
    stop_start: NDArray[np.float32]
    stop_end: NDArray[np.float32]
    stop_distance: NDArray[np.float32]

    def along(self, path: Sequence[str]) -> NDArray[np.int64]:
        """The row at which each vehicle whose route holds the whole `path` starts on it."""
        if not set(path) <= set(self.edges):
            return np.empty(0, np.int64)
        starts = np.flatnonzero(
            self.edge[: max(len(self.edge) - len(path) + 1, 0)] == self.edges.index(path[0])
        )
        for k, edge in enumerate(path):
            same_vehicle = self.vehicle[starts + k] == self.vehicle[starts]
            starts = starts[same_vehicle & (self.edge[starts + k] == self.edges.index(edge))]
        return starts
