"""The road network, as far as queues and maps need it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import atan2, tau

#: Metres: SUMO's lane, where the network gives no width.
USUAL_WIDTH = 3.2


@dataclass(frozen=True)
class Lane:
    """A lane of a road or, if `internal`, a path across a junction."""

    id: str
    edge: str
    index: int
    length: float
    speed: float
    shape: tuple[tuple[float, float], ...]
    internal: bool = False
    #: False for footways, crossings and walking areas.
    for_vehicles: bool = True
    #: "bicycle" or "tram" on a lane that cars may not use and they may.
    reserved_for: str = ""
    #: The street's name, if the network has it.
    name: str = ""
    width: float = USUAL_WIDTH


@dataclass(frozen=True)
class Link:
    """A way across a junction, from one road's lane to another's."""

    from_lane: str
    to_lane: str
    #: The internal lanes in order. With two, a yielding vehicle waits at the end of the first.
    via: tuple[str, ...]
    #: SUMO's letters: s, l, r, t, L, R.
    direction: str
    #: SUMO's right of way without a signal: M major, m minor, = right before left, s stop, ...
    state: str
    signal: str | None = None
    link_index: int | None = None
    #: The positions in `Roads.links` of the links that this one gives way to.
    yields_to: tuple[int, ...] = ()


@dataclass(frozen=True)
class Crossing:
    """A signalised pedestrian crossing."""

    signal: str
    link_index: int
    length: float
    edge: str = ""


@dataclass(frozen=True)
class Roads:
    lanes: Mapping[str, Lane]
    links: tuple[Link, ...]
    crossings: tuple[Crossing, ...] = ()
    #: By signal, the link indices whose paths cross or merge, each pair in both orders.
    conflicts: Mapping[str, frozenset[tuple[int, int]]] = field(default_factory=dict)
    #: By signal, the state that it shows when it is switched off.
    dark_states: Mapping[str, str] = field(default_factory=dict)
    #: What people call the signals that have been given a name.
    signal_names: Mapping[str, str] = field(default_factory=dict)


def heading(shape: Sequence[tuple[float, float]]) -> float:
    """The way that a line points at its end, in radians anticlockwise from east."""
    (x0, y0), (x1, y1) = shape[max(len(shape) - 2, 0)], shape[-1]
    return atan2(y1 - y0, x1 - x0)


def compass_point(shape: Sequence[tuple[float, float]], points: int = 4) -> int:
    """The nearest of so many points to its heading, counted anticlockwise from east."""
    return round(heading(shape) / tau * points) % points
