"""What predictive control reads of the vehicles. These functions run beside SUMO, and need no compiler."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sumo_queue.simulation.policy.signal import Sensors

#: How many of a route's next edges are read at a time.
ROUTE_EDGES = 48
#: A longer backlog outside the network would change no schedule.
_MOST_WAITING = 200


class VehicleType(NamedTuple):
    #: Its length, and the gap that it leaves in a queue.
    spacing: float
    top_speed: float
    accel: float
    decel: float
    vehicle_class: str


class Intent(NamedTuple):
    """What a connected vehicle tells of itself."""

    route: Sequence[str]
    #: Its driver's speed, as a factor on the limit.
    speed_factor: float
    people: int
    #: The lane and the seconds of its next planned stop.
    stop: tuple[str, float] | None


def positions(
    sensors: Sensors, with_waiting: bool
) -> tuple[tuple[str, ...], list[str], list[float], list[float]]:
    """The vehicles, and their lanes, positions and speeds. Those that wait to enter come last, with none."""
    vehicle = sensors.connection.vehicle
    names = vehicle.getIDList()
    waiting = sensors.connection.simulation.getPendingVehicles()[:_MOST_WAITING] if with_waiting else ()
    lanes, places = list(map(vehicle.getLaneID, names)), list(map(vehicle.getLanePosition, names))
    return (*names, *waiting), lanes, places, list(map(vehicle.getSpeed, names))


def type_names(sensors: Sensors, vehicles: Sequence[str]) -> list[str]:
    return list(map(sensors.connection.vehicle.getTypeID, vehicles))


def vehicle_type(sensors: Sensors, name: str) -> VehicleType:
    kind = sensors.connection.vehicletype
    spacing = kind.getLength(name) + kind.getMinGap(name)
    # SUMO gives bicycles a top speed that their riders never want to reach.
    vehicle_class = kind.getVehicleClass(name)
    top_speed = min(kind.getMaxSpeed(name), 5.6) if vehicle_class == "bicycle" else kind.getMaxSpeed(name)
    return VehicleType(spacing, top_speed, kind.getAccel(name), kind.getDecel(name), vehicle_class)


def intents(sensors: Sensors, vehicles: Sequence[str], now: float) -> list[Intent]:
    vehicle, found = sensors.connection.vehicle, []
    for name in vehicles:
        first = max(vehicle.getRouteIndex(name), 0)
        stop = None
        for planned in vehicle.getStops(name, 1):
            stop = planned.lane, max(planned.duration, planned.until - now, 0.0)
        route = tuple(vehicle.getRoute(name)[first : first + ROUTE_EDGES])
        found.append(Intent(route, vehicle.getSpeedFactor(name), vehicle.getPersonNumber(name), stop))
    return found


def standing_times(sensors: Sensors, vehicles: Sequence[str]) -> list[float]:
    return list(map(sensors.connection.vehicle.getWaitingTime, vehicles))


def longest_wait_to_cross(sensors: Sensors, crossings: Sequence[str]) -> float:
    person = sensors.connection.person
    waiting = (name for name in person.getIDList() if person.getNextEdge(name) in crossings)
    return float(max(map(person.getWaitingTime, waiting), default=0.0))
