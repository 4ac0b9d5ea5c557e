"""What a controller written in Python sees of a signal."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from sumo_queue.scenario.roads import Link
from sumo_queue.simulation.policy.records import Green


class Arrival(NamedTuple):
    """A vehicle whose next signal is this one."""

    #: Metres to the stop line.
    distance: float
    #: The position of its light in a green's state.
    link_index: int
    #: Where it is now, which may be before the signal's own lanes.
    lane: str
    vehicle: str


class Arrivals:
    """Looks at all vehicles once a step at most, for all signals."""

    def __init__(self, connection: Any) -> None:
        self._vehicle, self._time = connection.vehicle, -1.0
        self._by_signal: dict[str, list[Arrival]] = {}

    def at(self, signal: str, time: float) -> list[Arrival]:
        if time != self._time:
            self._time, self._by_signal = time, defaultdict(list)
            for name in self._vehicle.getIDList():
                for own, link_index, distance, _ in self._vehicle.getNextTLS(name)[:1]:
                    self._by_signal[own].append(
                        Arrival(distance, link_index, self._vehicle.getLaneID(name), name)
                    )
        return sorted(self._by_signal[signal])


class Signal:
    """It is the same object each time that a controller is asked about this signal in a run."""

    def __init__(self, name: str, greens: Sequence[Green], connection: Any, arrivals: Arrivals) -> None:
        self.id = name
        self.greens = tuple(greens)
        #: The position in `greens` of the one that shows, and the seconds for which it has.
        self.green = 0
        self.elapsed = 0.0
        #: Of the simulation.
        self.time = 0.0
        #: TraCI's API: libsumo, or a connection to the user's own SUMO.
        self.connection = connection
        links: list[Link] = [link for green in greens for link in green.links]
        #: The lanes that lead to the signal, and away from it.
        self.lanes = tuple(dict.fromkeys(link.from_lane for link in links))
        self.exits = tuple(dict.fromkeys(link.to_lane for link in links))
        self._arrivals = arrivals

    @property
    def vehicles(self) -> dict[str, int]:
        """How many are on each of `lanes` and `exits`."""
        return {lane: self.connection.lane.getLastStepVehicleNumber(lane) for lane in self.lanes + self.exits}

    @property
    def queues(self) -> dict[str, int]:
        """How many of them stand."""
        return {lane: self.connection.lane.getLastStepHaltingNumber(lane) for lane in self.lanes + self.exits}

    @property
    def arrivals(self) -> list[Arrival]:
        """The vehicles on their way here, nearest first."""
        return self._arrivals.at(self.id, self.time)

    def __repr__(self) -> str:
        return f"Signal({self.id!r}, green={self.green} of {len(self.greens)}, elapsed={self.elapsed:g})"
