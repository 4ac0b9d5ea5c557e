"""Control delay: the time that a vehicle takes over an approach and its junction, less the free time."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sumo_queue.simulation.movements.approaches import Approaches
from sumo_queue.simulation.movements.free_flow import FreeFlow
from sumo_queue.simulation.movements.journeys import Journeys, Rows
from sumo_queue.simulation.movements.records import Passages, Stops
from sumo_queue.simulation.runs import Floats, Trips


def passages(
    journeys: Journeys,
    free: FreeFlow,
    trips: Trips,
    cleared: Floats,
    approaches: Approaches,
    end: float,
    step: float,
) -> tuple[Passages, Rows]:
    """The passages, and the one that each leg belongs to, or -1.

    `cleared` has a vehicle and a time for each departure from a signalised junction. A vehicle that is
    still on an approach at the `end`, or still waiting to enter it, counts with its delay so far.
    """
    legs = journeys.legs
    # The wait for the first step after the due time is none of the signal's doing.
    wait = journeys.first * (np.floor(trips.entry_wait / step + 1e-6) * step)[journeys.vehicle]
    lost = wait + journeys.end - journeys.start - free.driven
    inside = _lost_inside(journeys, free, cleared, step)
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


def _lost_inside(journeys: Journeys, free: FreeFlow, cleared: Floats, step: float) -> Floats:
    """The time lost in the signalised junction with which a leg begins, which belongs to the leg before."""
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
    seen = seen[~_scheduled(journeys, seen)]
    vehicles, start, end, remaining = seen.T
    legs, rows, inside = journeys.legs, journeys.rows_at(vehicles, start), remaining < 0
    reach = legs["to_go"][rows] + np.where(inside, legs["length"][rows], remaining)
    past_the_line = inside & np.roll(legs["last"], 1)[rows]
    reach = np.where(past_the_line, 0, reach + lengths[vehicles.astype(int)])
    passage = passage_of[rows - past_the_line]
    times = (column[passage >= 0].astype(np.float32) for column in (start, end, reach))
    return Stops(passage[passage >= 0].astype(np.int32), *times)


def _scheduled(journeys: Journeys, seen: Floats) -> NDArray[np.bool_]:
    """Whether each stop that was seen overlaps one that its vehicle was to make anyway."""
    span = float(journeys.end.max()) + 1
    vehicles, started, ended = journeys.scheduled.T
    begun = np.searchsorted(np.sort(vehicles * span + started), seen[:, 0] * span + seen[:, 2], "right")
    return begun > np.searchsorted(np.sort(vehicles * span + ended), seen[:, 0] * span + seen[:, 1])
