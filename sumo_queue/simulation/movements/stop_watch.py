"""Watching for stops, which no output of SUMO's gives vehicle by vehicle."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np

from sumo_queue.simulation.runs import Floats

#: A stop is a fall below this speed, 5 mph.
STOP_SPEED = 2.2
#: Seconds between looks. Few stops are shorter, and looking at every step would take twice as long.
INTERVAL = 2.0
# TraCI's numbers for a subscription to all vehicles' speeds.
_VEHICLES, _SPEED, _EVERYWHERE = 0xA4, 0x40, 1e9


class StopWatch:
    def __init__(self, connection: Any, over_socket: bool) -> None:
        self._connection, self._over_socket = connection, over_socket
        if over_socket:
            # One message a look, instead of one for each vehicle.
            connection.simulation.subscribeContext("", _VEHICLES, _EVERYWHERE, [_SPEED])
        #: Each stop's vehicle; and its start, end, and metres to the end of the lane or -1 in a junction.
        self._vehicles: list[str] = []
        self._stops: list[list[float]] = []
        self._standing: dict[str, list[float]] = {}
        self._moving: set[str] = set()

    def sample(self, now: float) -> None:
        vehicle, was_standing, was_moving = self._connection.vehicle, self._standing, self._moving
        names, speeds = self._speeds()
        slow = list(compress(names, map(STOP_SPEED.__gt__, speeds)))
        self._moving, self._standing = set(names).difference(slow), {}
        for name in slow:
            if stop := was_standing.get(name):
                stop[1], self._standing[name] = now, stop
            # A vehicle that enters from rest has not stopped, unless it then has to wait.
            elif (name in was_moving or vehicle.getWaitingTime(name)) and (lane := vehicle.getLaneID(name)):
                to_end = self._connection.lane.getLength(lane) - vehicle.getLanePosition(name)
                self._standing[name] = [now, now, -1.0 if lane.startswith(":") else max(to_end, 0.0)]
                self._vehicles.append(name)
                self._stops.append(self._standing[name])

    def table(self, row_of: Mapping[str, int], step: float) -> Floats:
        """A row for each stop, which starts with its vehicle's row among the trips."""
        vehicles = np.array([row_of.get(name, -1) for name in self._vehicles])
        seen = np.column_stack([vehicles, np.array(self._stops).reshape(-1, 3)])[vehicles >= 0]
        # TraCI's clock is a step ahead of the one in the outputs.
        seen[:, 1:3] -= step
        return seen

    def _speeds(self) -> tuple[Iterable[str], Iterable[float]]:
        if self._over_socket:
            found = self._connection.simulation.getContextSubscriptionResults("") or {}
            return found, [values[_SPEED] for values in found.values()]
        names = self._connection.vehicle.getIDList()
        return names, map(self._connection.vehicle.getSpeed, names)
