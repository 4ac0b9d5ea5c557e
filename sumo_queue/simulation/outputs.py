"""SUMO's output files, streamed into arrays."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Callable, Container, Mapping
from dataclasses import astuple, dataclass
from pathlib import Path
from xml.parsers import expat

import numpy as np

from sumo_queue.errors import SumoQueueError
from sumo_queue.simulation.people import PersonReader, stated_riders
from sumo_queue.simulation.runs import Floats, Persons, Traffic, Trips, VehicleMix

TRIPS, ROUTES, LANES, STATISTICS = "trips.xml", "routes.xml", "lanes.xml", "statistics.xml"
WALKS, COLLISIONS, EXITS, LIGHTS = "walks.xml", "collisions.xml", "exits.xml", "lights.xml"
FILES = (TRIPS, ROUTES, LANES, STATISTICS, WALKS, COLLISIONS, EXITS, LIGHTS)
_DRIVING = ("departPos", "departSpeed", "speedFactor", "routeLength")


def stream(path: Path, start: Callable[[str, dict[str, str]], None]) -> None:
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
    persons: Persons
    #: If asked for, each trip's starting position and speed, speed factor, distance, and time without loss.
    driving: Floats


def read_trips(
    folder: Path, end: float, step: float, pending: Container[str], riders: Mapping[str, int], driving: bool
) -> TripTable:
    """`pending` are the vehicles that SUMO was trying to insert at the end."""
    rows, ids, entered = array("d"), [], Counter[str]()
    types: dict[str, int] = {}
    people, details = PersonReader(), array("d")

    def start(tag: str, row: dict[str, str]) -> None:
        if tag != "tripinfo":
            return people.add(tag, row)
        depart, wait = float(row["depart"]), float(row["departDelay"])
        # A vehicle that still waits for a person, a container or a split has a row, but was never due.
        if depart < 0 and wait > step and row["id"] not in pending:
            return None
        due = (depart if depart >= 0 else end) - wait
        finished = float(row["arrival"]) >= 0 and not row.get("vaporized")
        kind = types.setdefault(row["vType"].removesuffix(f"@{row['id']}"), len(types))
        rows.extend((due, wait, float(row["duration"]), float(row["timeLoss"]), finished, kind))
        ids.append(row["id"])
        entered[row["vType"]] += depart >= 0
        if driving:
            details.extend([float(row[name]) for name in _DRIVING])
            details.append(float(row["duration"]) - float(row["timeLoss"]) - float(row["stopTime"]))
        return None

    stream(folder / TRIPS, start)
    *times, finished, kinds = np.array(rows).reshape(-1, 6).T
    # Rounded half up to hundredths, as in SUMO's default output, so that figures can be checked against it.
    due, wait, duration, loss = ((np.rint(column * 1000) + 5) // 10 / 100 for column in times)
    persons, on_board = people.finish(ids, duration, loss)
    trips = Trips(
        due=due,
        entry_wait=wait,
        duration=duration,
        time_loss=loss,
        finished=finished.astype(bool),
        id=np.array([name.encode() for name in ids], dtype=np.bytes_),
        type=kinds.astype(np.int32),
        types=tuple(types),
        riders=np.array([stated_riders(name, riders) for name in ids] if riders else [], dtype=np.int32),
        persons=on_board.astype(np.float32),
    )
    return TripTable(trips, ids, entered, persons, np.array(details).reshape(-1, 5))


def read_statistics(folder: Path) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    stream(folder / STATISTICS, found.__setitem__)
    return found


def driven_part(vehicle: Mapping[str, str]) -> slice:
    """The part of its route that a vehicle in the route output was to drive."""
    first, last = (vehicle.get(name, "") for name in ("departEdge", "arrivalEdge"))
    return slice(int(first) if first.isdigit() else 0, int(last) + 1 if last.isdigit() else None)


def read_traffic(
    folder: Path,
    table: TripTable,
    waiting: Mapping[str, tuple[str, ...]],
    types: Mapping[str, VehicleMix],
    crossings: Container[str],
) -> Traffic:
    """`waiting` has the routes of the vehicles that never entered, which SUMO does not write."""
    routes: dict[str, int] = {}
    route_of: dict[str, int] = {}
    vehicle, driven = "", slice(None)

    def start_route(tag: str, row: dict[str, str]) -> None:
        nonlocal vehicle, driven
        if tag in ("vehicle", "person", "container"):
            vehicle = row["id"] if tag == "vehicle" else ""
            driven = driven_part(row)
        elif tag == "route" and vehicle:
            route_of[vehicle] = routes.setdefault(" ".join(row["edges"].split()[driven]), len(routes))

    stream(folder / ROUTES, start_route)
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

    stream(folder / LANES, start_lane)
    left, spent, loss = np.array(totals).reshape(-1, 3).T.copy()
    # A vehicle that SUMO has changed has a type of its own, named type@vehicle.
    ran = [(types.get(name) or types[name.rpartition("@")[0]], n) for name, n in table.types.items()]
    weights = [n for _, n in ran] if table.types.total() else None
    mix = np.average([astuple(kind) for kind, _ in ran], axis=0, weights=weights)
    pedestrians = _pedestrians(folder, crossings) if crossings else {}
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
        people=table.trips.people[routed],
        crossings=tuple(pedestrians),
        pedestrians=np.array(list(pedestrians.values())),
    )


def _pedestrians(folder: Path, crossings: Container[str]) -> dict[str, float]:
    counts = {}

    def start(tag: str, row: dict[str, str]) -> None:
        if tag == "lane" and row["id"] in crossings:
            counts[row["id"]] = float(row["entered"])

    stream(folder / WALKS, start)
    return counts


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
