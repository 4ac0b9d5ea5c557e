"""Control delay: the time that a vehicle takes over an approach and its junction, less the free time.

Each vehicle's way is read leg by leg from SUMO's route output. A leg's free time is how long it would take if
no junction held the vehicle up.

SUMO's time loss is measured against a vehicle that drives at its desired speed v throughout, so it also
counts what is lost on an open road. The free time here allows for that:

- Dawdling. A Krauss driver is on average σ·a·Δt/2 below v, and gains speed at a·(1 − σ/2).
- Changes of speed, at a departure, a turn or a scheduled stop. Going from u to v at a loses (v − u)²/(2av).
- Slower vehicles ahead on a single lane. Vehicle i leaves no sooner than a headway h after the one before:
  tᵢ = max(entryᵢ + own timeᵢ, tᵢ₋₁ + h) (Newell's car-following model, 2002).
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumo_queue.scenario.net import read_roads
from sumo_queue.scenario.roads import Movement, Roads
from sumo_queue.simulation.folder import computed_once
from sumo_queue.simulation.outputs import ROUTES, TripTable, driven_part, held_outside, stream
from sumo_queue.simulation.runs import Floats, Passages, RouteTimes, Stops, Trips

# Cutting routes into approaches: the stretches of road whose delay is charged to the signal at their end.

#: Where a vehicle gives way further than this from a signal, in metres, the signal is not what holds it.
QUEUE_REACH = 200.0


class Leg(NamedTuple):
    """One edge of a route, with the junction before it. It ends at the edge's stop line."""

    length: float
    speed: float
    junction_length: float
    junction_speed: float
    #: A number for the edge if it has a single lane, so that nobody overtakes there. Otherwise -1.
    single_lane: int
    #: The position in `Approaches.movements` of the movement that this leg leads to, or -1.
    movement: int
    #: Metres from the leg's end to that movement's stop line.
    to_go: float
    #: Whether the leg ends at that stop line.
    last: bool


@dataclass(frozen=True)
class _Turn:
    length: float
    speed: float
    movement: int
    gives_way: bool


class Approaches:
    def __init__(self, roads: Roads, internal_lanes: bool = True) -> None:
        self.roads = roads
        lanes = {edge.id: edge.driven for edge in roads.edges.values() if edge.driven}
        self._edges = {
            edge: (own[0].length, max(lane.speed for lane in own), k if len(own) == 1 else -1)
            for k, (edge, own) in enumerate(lanes.items())
        }
        self.movements: list[Movement] = []
        self._turns: dict[tuple[str, str], _Turn] = {}
        for pair, turn in roads.turns.items():
            own = [roads.links[number] for number in turn.links]
            if signal := turn.signal:
                self.movements.append(Movement(signal, *pair))
            via = [roads.lanes[name] for name in own[-1].via if internal_lanes]
            self._turns[pair] = _Turn(
                length=sum(lane.length for lane in via),
                speed=min((lane.speed for lane in via), default=math.inf),
                movement=len(self.movements) - 1 if signal else -1,
                gives_way=all(link.state != "M" for link in own),
            )
        exits = {movement.exit for movement in self.movements}
        #: The lanes by which vehicles leave the signalised junctions.
        self.exit_lanes = [lane for edge, own in lanes.items() if edge in exits for lane in own]

    def legs(self, route: Sequence[str]) -> list[Leg]:
        """An approach reaches back to the last signal, a distant give-way line, or the route's start."""
        no_turn = _Turn(0.0, math.inf, -1, gives_way=True)
        legs, movement, to_go, after = [], -1, 0.0, no_turn
        for k in reversed(range(len(route))):
            if after.movement >= 0:
                movement, to_go = after.movement, 0.0
            elif after.gives_way and to_go > QUEUE_REACH:
                movement = -1
            before = self._turns.get((route[k - 1], route[k]), no_turn) if k else no_turn
            # A route may start on a footway, or on a district's connector that the network does not hold.
            length, speed, single_lane = self._edges.get(route[k], (0.0, 1.0, -1))
            last = after.movement >= 0
            legs.append(Leg(length, speed, before.length, before.speed, single_lane, movement, to_go, last))
            to_go, after = to_go + length + before.length, before
        return legs[::-1]


def read_approaches(networks: tuple[Path, ...], internal_lanes: bool) -> Approaches:
    """The first run reads the copy of the network, which is cheaper than being sent it with each run."""
    kept = networks[0].with_name("approaches")
    return computed_once(kept, lambda: Approaches(read_roads(*networks), internal_lanes))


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


#: A vehicle whose free trip is this much slower than the limits allow has a top speed of its own.
_SLOW = 1.1


@dataclass(frozen=True, eq=False)
class Driving:
    """Each trip's vehicle, in SUMO's terms."""

    length: Floats
    min_gap: Floats
    tau: Floats
    accel: Floats
    decel: Floats
    sigma: Floats
    max_speed: Floats


@dataclass(frozen=True, eq=False)
class FreeFlow:
    """Seconds for each row of the journeys."""

    #: To cross the junction before the leg's edge.
    junction: Floats
    #: For the whole leg, and for as much of it as the vehicle drove.
    whole: Floats
    driven: Floats


def free_flow(journeys: Journeys, table: TripTable, driving: Driving, step: float) -> FreeFlow:
    legs, who, first = journeys.legs, journeys.vehicle, journeys.first
    position, depart_speed, factor, distance, free_trip = table.driving.T
    length = np.where(first, np.maximum(legs["length"] - position.clip(0)[who], 0), legs["length"])
    total = length + legs["junction_length"]
    before = np.cumsum(total) - total
    share = np.clip((distance[who] - before + before[first][who]) / np.maximum(total, 1e-9), 0, 1)
    share = np.where(journeys.passed, 1.0, share * journeys.reached)

    limits = [legs["speed"] * factor[who], np.minimum(legs["junction_speed"], 1e3) * factor[who]]
    limits = [np.maximum(limit, 0.1) for limit in limits]
    at_limits = np.bincount(who, share * (length / limits[0] + legs["junction_length"] / limits[1]))
    # TraCI does not tell a type's desired top speed, such as a bicycle's. Its trips do.
    slow = (free_trip > _SLOW * at_limits + 2 * step) & (distance > 0)
    top = np.minimum(driving.max_speed, np.where(slow, distance / np.maximum(free_trip, step), np.inf))
    road, turn = (np.minimum(limit, top[who]) for limit in limits)
    accel, decel, sigma = driving.accel[who], driving.decel[who], driving.sigma[who]

    def cruise(speed: Floats) -> Floats:
        return speed - sigma * np.minimum(accel * step, speed) / 2

    def change(low: Floats, rate: Floats) -> Floats:
        gain = np.maximum(road - low, 0)
        # SUMO moves a vehicle at the speed that it has at the end of the step, which saves half a step.
        return np.maximum(gain**2 / (2 * rate * road) - gain * step / (2 * road), 0)

    speeding_up = accel * (1 - sigma / 2)
    junction = legs["junction_length"] / cruise(turn)
    whole = junction + length / cruise(road)
    whole += change(np.where(first, depart_speed.clip(0)[who], turn), speeding_up)
    whole += change(np.roll(turn, -1), decel)
    # An exit is recorded at the end of the step in which it falls.
    whole += np.where(first, step / 2, 0.0)
    whole += _following(journeys, whole, (driving.tau[who] + (driving.length + driving.min_gap)[who] / road))

    vehicles, started, ended = journeys.scheduled.T
    rows, rest = journeys.rows_at(vehicles, started), np.zeros_like(road)
    halting = change(rest, speeding_up) + change(rest, decel)
    dwell = np.bincount(rows, ended - started + halting[rows], len(whole))
    return FreeFlow(junction, whole + dwell, whole * share + dwell)


def _following(journeys: Journeys, own: Floats, headway: Floats) -> Floats:
    """The time lost behind slower vehicles on edges of a single lane."""
    lane = journeys.legs["single_lane"]
    rows = np.flatnonzero((lane >= 0) & journeys.passed & ~np.roll(journeys.first, -1))
    rows = rows[np.lexsort((journeys.end[rows], lane[rows]))]
    lost = np.zeros_like(own)
    for on_lane in np.split(rows, np.flatnonzero(np.diff(lane[rows])) + 1):
        alone = journeys.start[on_lane] + own[on_lane] - np.cumsum(headway[on_lane])
        lost[on_lane] = np.maximum.accumulate(alone) - alone
    return np.minimum(lost, np.maximum(journeys.end - journeys.start - own, 0))


def passages(
    journeys: Journeys,
    free: FreeFlow,
    trips: Trips,
    inside: Floats,
    approaches: Approaches,
    end: float,
    step: float,
) -> tuple[Passages, Rows]:
    """The passages, and the one that each leg belongs to, or -1.

    `inside` is from `lost_inside`. A vehicle that is still on an approach at the `end`, or still waiting
    to enter it, counts with its delay so far.
    """
    legs = journeys.legs
    wait = np.where(journeys.first, held_outside(trips.entry_wait, step)[journeys.vehicle], 0.0)
    lost = wait + journeys.end - journeys.start - free.driven
    lost += np.roll(inside, -1) - inside

    charged = legs["movement"] >= 0
    begins = charged & (journeys.first | np.roll(legs["last"] | ~charged, 1))
    number = (np.cumsum(begins) - 1)[charged]
    arrival = (journeys.start - wait)[begins] + np.bincount(number, free.whole[charged])
    served = journeys.passed[legs["last"]]
    kept = served | (journeys.reached[begins] & (arrival <= end))
    row = np.full(len(legs), -1)
    row[charged] = np.where(kept, np.cumsum(kept) - 1, -1)[number]
    found = Passages(
        movements=tuple(approaches.movements),
        movement=legs["movement"][begins][kept],
        arrival=arrival[kept].astype(np.float32),
        delay=np.bincount(number, lost[charged])[kept].astype(np.float32),
        served=served[kept],
    )
    return found, row


def lost_inside(journeys: Journeys, free: FreeFlow, cleared: Floats, step: float) -> Floats:
    """The time lost in the signalised junction with which a leg begins, which belongs to the leg before.

    `cleared` has a vehicle and a time for each departure from such a junction.
    """
    vehicles, times = cleared.T
    rows = journeys.rows_at(vehicles, times)
    # Past a small junction, the stop line's time can be the later one, as it is rounded up to a step.
    rows += (journeys.legs["last"] & journeys.passed)[rows] & (journeys.end[rows] - times < step)
    left = np.full(len(free.junction), np.inf)
    np.minimum.at(left, rows, times)
    known = np.isfinite(left) & np.roll(journeys.legs["last"], 1)
    return np.where(known, left - (journeys.start - step / 2) - free.junction, 0.0)


def stops(journeys: Journeys, passage_of: Rows, seen: Floats, lengths: Floats) -> Stops:
    """`seen` has each stop's vehicle, start, end, and metres to the end of its lane or -1 in a junction."""
    vehicles, start, end, remaining = seen.T
    legs, rows, inside = journeys.legs, journeys.rows_at(vehicles, start), remaining < 0
    reach = legs["to_go"][rows] + np.where(inside, legs["length"][rows], remaining)
    past_the_line = inside & np.roll(legs["last"], 1)[rows]
    reach = np.where(past_the_line, 0, reach + lengths[vehicles.astype(int)])
    passage = passage_of[rows - past_the_line]
    times = (column[passage >= 0].astype(np.float32) for column in (start, end, reach))
    return Stops(passage[passage >= 0].astype(np.int32), *times)


def route_times(journeys: Journeys, trips: Trips, crossing: Floats, seen: Floats) -> RouteTimes:
    """`crossing` is the time that each leg took in the junction before its edge."""
    departed = (trips.duration > 0)[journeys.vehicle]
    entered = np.minimum(journeys.start + np.where(journeys.first, 0, crossing), journeys.end)
    vehicles, start, end, remaining = seen.T
    rows = journeys.rows_at(vehicles, start)
    return RouteTimes(
        edges=journeys.edges,
        edge=journeys.edge,
        vehicle=journeys.vehicle.astype(np.int32),
        entered=np.where(journeys.reached & departed, entered, np.nan).astype(np.float32),
        left=np.where(journeys.passed, journeys.end, np.nan).astype(np.float32),
        stop_row=rows.astype(np.int32),
        stop_start=start.astype(np.float32),
        stop_end=end.astype(np.float32),
        stop_distance=np.where(remaining < 0, journeys.legs["length"][rows], remaining).astype(np.float32),
    )


def in_traffic(journeys: Journeys, seen: Floats) -> Floats:
    """The stops that were seen, less those that overlap one that the vehicle was to make anyway."""
    span = float(journeys.end.max()) + 1
    vehicles, started, ended = journeys.scheduled.T
    begun = np.searchsorted(np.sort(vehicles * span + started), seen[:, 0] * span + seen[:, 2], "right")
    return seen[begun <= np.searchsorted(np.sort(vehicles * span + ended), seen[:, 0] * span + seen[:, 1])]
