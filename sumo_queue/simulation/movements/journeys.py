"""Each vehicle's way through the network, leg by leg, from SUMO's route output."""

from __future__ import annotations

from array import array
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sumo_queue.simulation.movements.approaches import Approaches, Leg
from sumo_queue.simulation.outputs import ROUTES, TripTable, driven_part, stream
from sumo_queue.simulation.runs import Floats

Rows = NDArray[np.int64]
_LEG = np.dtype(
    [(name, {"single_lane": "i4", "movement": "i4", "last": "?"}.get(name, "f4")) for name in Leg._fields]
)


@dataclass(frozen=True, eq=False)
class Journeys:
    """A row for each leg of each vehicle's route, in order."""

    #: A row of the run's trips.
    vehicle: Rows
    #: A position in `edges`.
    edge: NDArray[np.int32]
    edges: tuple[str, ...]
    #: With the fields of `Leg`.
    legs: NDArray[np.void]
    #: Whether the leg is its route's first.
    first: NDArray[np.bool_]
    #: When the vehicle began and ended the leg. For what it never did, the end of its trip stands in.
    start: Floats
    end: Floats
    #: Whether the vehicle got as far as the leg, and past its end.
    reached: NDArray[np.bool_]
    passed: NDArray[np.bool_]
    #: The vehicle, start and end of each stop that was scheduled, such as a bus's.
    scheduled: Floats

    def rows_at(self, vehicles: Floats, times: Floats) -> Rows:
        """The leg that each of the vehicles was on at a time."""
        trips = vehicles.astype(np.int64)
        span = float(self.end.max()) + 1
        rows = np.searchsorted(self.vehicle * span + self.end, vehicles * span + times, "right")
        first = np.flatnonzero(self.first)
        last_reached = first + np.add.reduceat(self.reached.astype(int), first) - 1
        return np.clip(rows, first[trips], last_reached[trips])


def read_journeys(
    folder: Path, table: TripTable, waiting: Mapping[str, tuple[str, ...]], approaches: Approaches
) -> Journeys:
    """`waiting` has the routes of the vehicles that never entered."""
    row_of = {name: k for k, name in enumerate(table.ids)}
    routes: dict[tuple[str, ...], int] = {}
    route_of, times_at = np.full(len(row_of), -1), np.zeros(len(row_of), np.int64)
    times, scheduled = array("d"), array("d")
    vehicle, driven = -1, slice(None)

    def add(k: int, edges: tuple[str, ...], exits: list[str]) -> None:
        route_of[k], times_at[k] = routes.setdefault(edges, len(routes)), len(times)
        times.extend(map(float, (exits + ["-1"] * len(edges))[: len(edges)]))

    def start(tag: str, row: dict[str, str]) -> None:
        nonlocal vehicle, driven
        if tag in ("vehicle", "person", "container"):
            vehicle, driven = row_of.get(row["id"], -1) if tag == "vehicle" else -1, driven_part(row)
        elif tag == "route" and vehicle >= 0:
            add(vehicle, tuple(row["edges"].split()[driven]) or ("",), row.get("exitTimes", "").split())
        elif tag == "stop" and vehicle >= 0 and float(row.get("started", -1)) >= 0:
            scheduled.extend((vehicle, float(row["started"]), float(row["ended"])))

    stream(folder / ROUTES, start)
    for k in np.flatnonzero(route_of < 0).tolist():
        add(k, waiting.get(table.ids[k]) or ("",), [])

    legs = np.concatenate([np.array(approaches.legs(route), _LEG) for route in routes])
    sizes = np.array([len(route) for route in routes])
    counts = sizes[route_of]
    vehicles = np.repeat(np.arange(len(counts)), counts)
    along = np.arange(len(vehicles)) - (np.cumsum(counts) - counts)[vehicles]
    exits, first = np.array(times)[times_at[vehicles] + along], along == 0
    entered = table.trips.due + table.trips.entry_wait
    gone = entered + table.trips.duration
    end = np.where(exits >= 0, exits, gone[vehicles])
    stops = np.array(scheduled).reshape(-1, 3)
    stops[:, 2] = np.where(stops[:, 2] < 0, gone[stops[:, 0].astype(int)], stops[:, 2])
    edges: dict[str, int] = {}
    edge = np.array([edges.setdefault(name, len(edges)) for route in routes for name in route], np.int32)
    in_routes = (np.cumsum(sizes) - sizes)[route_of][vehicles] + along
    return Journeys(
        vehicle=vehicles,
        edge=edge[in_routes],
        edges=tuple(edges),
        legs=legs[in_routes],
        first=first,
        start=np.where(first, entered[vehicles], np.roll(end, 1)),
        end=end,
        reached=first | np.roll(exits >= 0, 1),
        passed=exits >= 0,
        scheduled=stops,
    )
