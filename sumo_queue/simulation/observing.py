"""What a run records beyond SUMO's usual outputs: queues, stops, and the passages at its signals."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from sumo_queue.scenario.config import is_set
from sumo_queue.simulation import control_delay, outputs
from sumo_queue.simulation.control_delay import Driving, free_flow, read_approaches, read_journeys
from sumo_queue.simulation.runs import Floats, QueueTrace, Run, VehicleMix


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


# Measuring movements in one SUMO run: the outputs that it needs, and a watch for each vehicle's stops.

#: A stop is a fall below this speed, 5 mph.
STOP_SPEED = 2.2
#: Seconds between looks. Few stops are shorter, and looking at every step would take twice as long.
LOOK_INTERVAL = 2.0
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


#: Metres past a junction at which a vehicle counts as through. A detector at 0 would miss it.
_PAST = 0.01


class MovementRecorder:
    def __init__(self, folder: Path, networks: Sequence[str], options: Mapping[str, str]) -> None:
        self._folder, self._mesoscopic = folder, is_set(options, "mesosim")
        internal_lanes = not (self._mesoscopic or is_set(options, "no-internal-links"))
        self._approaches = read_approaches(tuple(folder.parent / name for name in networks), internal_lanes)
        self._exit_lanes = self._approaches.exit_lanes if internal_lanes else []
        self._types: dict[str, tuple[float, ...]] = {}

    def detectors(self) -> list[str]:
        """They tell when a vehicle has left a junction."""
        return [
            f'<instantInductionLoop id="sumo-queue-{k}" lane={quoteattr(lane.id)} pos="{_PAST}" '
            f'friendlyPos="true" file="{outputs.EXITS}"/>'
            for k, lane in enumerate(self._exit_lanes)
        ]

    def note_types(self, connection: Any) -> None:
        kind = connection.vehicletype
        for name in kind.getIDList():
            size = kind.getLength(name), kind.getMinGap(name), kind.getTau(name)
            driver = kind.getAccel(name), kind.getDecel(name), max(kind.getImperfection(name), 0.0)
            # Mesoscopic vehicles change speed at once, and never dawdle.
            self._types[name] = (
                *size,
                *((1e9, 1e9, 0.0) if self._mesoscopic else driver),
                kind.getMaxSpeed(name),
            )

    def add_to(
        self,
        run: Run,
        table: outputs.TripTable,
        waiting: Mapping[str, tuple[str, ...]],
        watch: StopWatch | None,
        step: float,
    ) -> Run:
        trips, row_of = run.trips, {name: k for k, name in enumerate(table.ids)}
        driving = Driving(*np.array([self._types[name] for name in trips.types])[trips.type].T)
        journeys = read_journeys(self._folder, table, waiting, self._approaches)
        free = free_flow(journeys, table, driving, step)
        inside = control_delay.lost_inside(journeys, free, self._cleared(row_of), step)
        seen = control_delay.in_traffic(journeys, watch.table(row_of, step)) if watch else np.empty((0, 4))
        run = replace(
            run, route_times=control_delay.route_times(journeys, trips, free.junction + inside, seen)
        )
        if not self._approaches.movements:
            return run
        passages, passage_of = control_delay.passages(
            journeys, free, trips, inside, self._approaches, run.end, step
        )
        stops = control_delay.stops(journeys, passage_of, seen, driving.length) if watch else None
        return replace(run, passages=passages, stops=stops)

    def _cleared(self, row_of: Mapping[str, int]) -> Floats:
        rows = array("d")

        def start(_: str, row: dict[str, str]) -> None:
            if row.get("state") == "enter" and row["vehID"] in row_of:
                rows.extend((row_of[row["vehID"]], float(row["time"])))

        if self._exit_lanes:
            outputs.stream(self._folder / outputs.EXITS, start)
        return np.array(rows).reshape(-1, 2)
