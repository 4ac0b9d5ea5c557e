"""Control delay: the time that a vehicle takes over an approach and its junction, less the free time."""

from __future__ import annotations

import numpy as np

from sumo_queue.simulation.movements.approaches import Approaches
from sumo_queue.simulation.movements.free_flow import FreeFlow
from sumo_queue.simulation.movements.journeys import Journeys, Rows
from sumo_queue.simulation.movements.records import Passages, Stops
from sumo_queue.simulation.movements.route_times import RouteTimes
from sumo_queue.simulation.outputs import held_outside
from sumo_queue.simulation.runs import Floats, Trips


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
