"""What is read from the running simulation because no output file has it."""

from __future__ import annotations

from typing import Any

import numpy as np

from sumo_queue.simulation.runs import QueueTrace, VehicleMix


class QueueWatch:
    """Samples the queue on every road lane."""

    def __init__(self, connection: Any) -> None:
        self._vehicle = connection.vehicle
        self._lanes = tuple(lane for lane in connection.lane.getIDList() if not lane.startswith(":"))
        self._place = {lane: (i, connection.lane.getLength(lane)) for i, lane in enumerate(self._lanes)}
        self._times: list[float] = []
        self._halting: list[np.ndarray] = []
        self._reach: list[np.ndarray] = []

    def sample(self, now: float) -> None:
        vehicle = self._vehicle
        halting, reach = np.zeros(len(self._lanes), np.int16), np.zeros(len(self._lanes), np.float32)
        for name in vehicle.getIDList():
            # Speed alone would count a bus at its stop, and a car that has just entered from rest.
            if vehicle.getWaitingTime(name) > 0 and (place := self._place.get(vehicle.getLaneID(name))):
                i, length = place
                halting[i] += 1
                reach[i] = max(reach[i], length - vehicle.getLanePosition(name) + vehicle.getLength(name))
        self._times.append(now)
        self._halting.append(halting)
        self._reach.append(reach)

    def trace(self) -> QueueTrace:
        return QueueTrace(np.array(self._times), self._lanes, np.array(self._halting), np.array(self._reach))


def vehicle_types(connection: Any) -> dict[str, VehicleMix]:
    kind = connection.vehicletype
    return {
        name: VehicleMix(
            length=kind.getLength(name),
            min_gap=kind.getMinGap(name),
            tau=kind.getTau(name),
            accel=kind.getAccel(name),
            # Car-following models without dawdling answer -1.
            sigma=max(kind.getImperfection(name), 0.0),
        )
        for name in kind.getIDList()
    }


def emission_classes(connection: Any) -> dict[str, str]:
    """By vehicle type."""
    return {
        name: connection.vehicletype.getEmissionClass(name) for name in connection.vehicletype.getIDList()
    }


def signalised_crossings(connection: Any) -> set[str]:
    """The lanes inside junctions that a signal's link leads onto, which only pedestrians' links do."""
    lights = connection.trafficlight
    return {
        to_lane
        for signal in lights.getIDList()
        for links in lights.getControlledLinks(signal)
        for _, to_lane, _ in links
        if to_lane.startswith(":")
    }


def waiting_routes(connection: Any) -> dict[str, tuple[str, ...]]:
    """The routes of the vehicles that are due but have not entered."""
    vehicle, found = connection.vehicle, {}
    routed: dict[tuple[str, ...], tuple[str, ...]] = {}
    for name in vehicle.getLoadedIDList():
        if vehicle.getDeparture(name) >= 0 or vehicle.getDepartDelay(name) < 0:
            continue
        edges = tuple(vehicle.getRoute(name))
        # A trip that SUMO has not yet tried to insert holds only its origin and destination.
        if not vehicle.isRouteValid(name):
            if edges not in routed:
                vehicle.rerouteTraveltime(name, False)
                routed[edges] = tuple(vehicle.getRoute(name)) if vehicle.isRouteValid(name) else ()
            edges = routed[edges]
        found[name] = edges
    return found
