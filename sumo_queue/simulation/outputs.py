"""SUMO's output files, streamed into arrays."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from pathlib import Path
from xml.parsers import expat

import numpy as np

from sumo_queue.errors import SumoQueueError
from sumo_queue.simulation.runs import Traffic, Trips, VehicleMix

TRIPS, ROUTES, LANES, STATISTICS = "trips.xml", "routes.xml", "lanes.xml", "statistics.xml"


def _stream(path: Path, start: Callable[[str, dict[str, str]], None]) -> None:
    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except (OSError, expat.ExpatError) as error:
        raise SumoQueueError(f"SUMO's output {path} is missing or cut short. Is that disk full?") from error


@dataclass(frozen=True)
class TripTable:
    trips: Trips
    ids: list[str]
    #: How many vehicles of each type entered.
    types: Counter[str]


def read_trips(folder: Path, end: float) -> TripTable:
    rows, ids, types = array("d"), [], Counter[str]()

    def start(tag: str, row: dict[str, str]) -> None:
        if tag == "tripinfo":
            depart, wait = float(row["depart"]), float(row["departDelay"])
            due = (depart if depart >= 0 else end) - wait
            finished = float(row["arrival"]) >= 0 and not row.get("vaporized")
            rows.extend((due, wait, float(row["duration"]), float(row["timeLoss"]), finished))
            ids.append(row["id"])
            types[row["vType"]] += depart >= 0

    _stream(folder / TRIPS, start)
    due, wait, duration, loss, finished = np.array(rows).reshape(-1, 5).T.copy()
    # Rounded half up to hundredths, as in SUMO's default output, so that figures can be checked against it.
    due, wait, duration, loss = (
        (np.rint(times * 1000) + 5) // 10 / 100 for times in (due, wait, duration, loss)
    )
    return TripTable(Trips(due, wait, duration, loss, finished.astype(bool)), ids, types)


def read_statistics(folder: Path) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    _stream(folder / STATISTICS, found.__setitem__)
    return found


def read_traffic(
    folder: Path, table: TripTable, waiting: Mapping[str, tuple[str, ...]], types: Mapping[str, VehicleMix]
) -> Traffic:
    """`waiting` has the routes of the vehicles that never entered, which SUMO does not write."""
    routes: dict[str, int] = {}
    route_of: dict[str, int] = {}
    vehicle, driven = "", slice(None)

    def start_route(tag: str, row: dict[str, str]) -> None:
        nonlocal vehicle, driven
        if tag in ("vehicle", "person", "container"):
            vehicle = row["id"] if tag == "vehicle" else ""
            first, last = (row.get(name, "") for name in ("departEdge", "arrivalEdge"))
            driven = slice(int(first) if first.isdigit() else 0, int(last) + 1 if last.isdigit() else None)
        elif tag == "route" and vehicle:
            route_of[vehicle] = routes.setdefault(" ".join(row["edges"].split()[driven]), len(routes))

    _stream(folder / ROUTES, start_route)
    for name in table.ids:
        if name not in route_of and waiting.get(name):
            route_of[name] = routes.setdefault(" ".join(waiting[name]), len(routes))
    route = np.array([route_of.get(name, -1) for name in table.ids], dtype=np.int64)
    routed = route >= 0

    lanes, totals = [], array("d")

    def start_lane(tag: str, row: dict[str, str]) -> None:
        if tag == "lane":
            lanes.append(row["id"])
            totals.extend(_lane_totals(row))

    _stream(folder / LANES, start_lane)
    left, spent, loss = np.array(totals).reshape(-1, 3).T.copy()
    # A vehicle that SUMO has changed has a type of its own, named type@vehicle.
    ran = [(types.get(name) or types[name.rpartition("@")[0]], n) for name, n in table.types.items()]
    weights = [n for _, n in ran] if table.types.total() else None
    mix = np.average([astuple(kind) for kind, _ in ran], axis=0, weights=weights)
    return Traffic(
        routes=tuple(tuple(edges.split()) for edges in routes),
        route=route[routed],
        due=table.trips.due[routed],
        entry_wait=table.trips.entry_wait[routed],
        vehicles=VehicleMix(*(round(float(value), 9) for value in mix)),
        lanes=tuple(lanes),
        left=left,
        time_spent=spent,
        time_loss=loss,
    )


def _lane_totals(row: Mapping[str, str]) -> tuple[float, float, float]:
    """Vehicles that left, time spent and time loss, with each vehicle on the lane that its front is on.

    SUMO's own totals count a vehicle on every lane that it overlaps, which is several at short lanes.
    """
    left, seconds, loss, speed, overlap, front = (
        float(row.get(name, 0))
        for name in ("left", "sampledSeconds", "timeLoss", "speed", "overlapDensity", "density")
    )
    if not (overlap and speed and seconds and "distance" in row):
        return left, seconds, loss
    spent = seconds * front / overlap
    free_pace = (seconds - loss) / (speed * seconds)
    return left, spent, min(max(spent - free_pace * float(row["distance"]), 0.0), spent)
