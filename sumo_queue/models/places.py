"""The movements, lanes and edges at which a model's parameters apply."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Ints

#: By quantity, its value at each of its places.
Values = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Places:
    """Where one quantity applies: ids, how each differs from the default, and pools of like places."""

    ids: tuple[str, ...]
    shape: Floats
    pools: tuple[tuple[str, ...], ...] = ()

    def positions(self, ids: Sequence[str]) -> Ints:
        return np.array([self._position[place] for place in ids], dtype=int)

    def by_id(self, values: Floats) -> dict[str, float]:
        """Without the end of a trip, which has no id."""
        return {place: value for place, value in zip(self.ids, values.tolist(), strict=True) if place}

    @cached_property
    def _position(self) -> dict[str, int]:
        return {place: k for k, place in enumerate(self.ids)}


def movement_id(network: QueueNetwork, link: int | None) -> str:
    """A link's two lanes. A trip's end has the empty id."""
    path = None if link is None else network.roads.links[link]
    return f"{path.from_lane} {path.to_lane}" if path else ""


def link_places(network: QueueNetwork, links: list[int | None], shape: list[float] | None = None) -> Places:
    """Links, pooled by their direction and control, and by their approach."""
    paths = [None if link is None else network.roads.links[link] for link in links]
    kinds = tuple(f"{p.direction} {'signal' if p.signal else p.state}" if p else "" for p in paths)
    approaches = tuple(network.roads.lanes[p.from_lane].edge if p else "" for p in paths)
    ids = tuple(movement_id(network, link) for link in links)
    return Places(ids, np.array(shape or [1.0] * len(ids)), (kinds, approaches))
