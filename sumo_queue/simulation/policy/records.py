"""What a worker is sent to run a controller that is written in Python."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sumo_queue.scenario.roads import Link, Roads
from sumo_queue.signals.program import Phase

#: Metres from a stop line within which a vehicle is near, and within which it is counted at all.
NEAR, SIGHT = 60.0, 200.0


@dataclass(frozen=True)
class Green:
    """One of the greens that a controller chooses between."""

    #: SUMO's letters, one for each link index.
    state: str
    #: The lanes that it lets go, each once, and their links.
    lanes: tuple[str, ...]
    links: tuple[Link, ...] = field(repr=False)
    #: The seconds for which it is shown at least.
    minimum: float


class ApproachLane(NamedTuple):
    lane: str
    #: Metres from its start to the stop line.
    distance: float
    speed_limit: float
    #: The signal's own lanes that it leads to.
    stop_lanes: tuple[str, ...]


@dataclass(frozen=True)
class Cabinet:
    """One signal's greens, and all that must pass between them."""

    signal: str
    greens: tuple[Green, ...]
    #: By the green that ends and the one that starts.
    changes: Mapping[tuple[int, int], tuple[Phase, ...]]
    #: For two links that conflict, the seconds from the end of the first's green, and from the end of its
    #: yellow, to the second's start.
    clearances: Mapping[tuple[int, int], tuple[float, float]]
    #: If there are pedestrians: the links that they walk with, on a crossing or beside the traffic.
    walks: tuple[int, ...]
    #: The metres to each signal that traffic comes from or goes to next.
    neighbours: Mapping[str, float]
    #: The lanes on which its traffic comes, within `SIGHT` and this side of any other signal.
    approach: tuple[ApproachLane, ...] = field(repr=False)
    #: The whole network, which all cabinets share.
    roads: Roads = field(compare=False, repr=False)


@dataclass(frozen=True)
class Policy:
    """A user's controller, packed. Two with the same digest give the same runs."""

    digest: str
    name: str = field(compare=False)
    #: A pickle of what makes the controller.
    code: bytes = field(compare=False, repr=False)
    #: The user's working folder, from which it opens files.
    folder: str = field(compare=False, repr=False)
    cabinets: tuple[Cabinet, ...] = field(compare=False, repr=False)

    @property
    def signals(self) -> tuple[str, ...]:
        """Those that it controls."""
        return tuple(cabinet.signal for cabinet in self.cabinets)
