"""How long each leg would take if no junction held the vehicle up.

SUMO's time loss is measured against a vehicle that drives at its desired speed v throughout, so it also
counts what is lost on an open road. The free time here allows for that:

- Dawdling. A Krauss driver is on average σ·a·Δt/2 below v, and gains speed at a·(1 − σ/2).
- Changes of speed, at a departure, a turn or a scheduled stop. Going from u to v at a loses (v − u)²/(2av).
- Slower vehicles ahead on a single lane. Vehicle i leaves no sooner than a headway h after the one before:
  tᵢ = max(entryᵢ + own timeᵢ, tᵢ₋₁ + h) (Newell's car-following model, 2002).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sumo_queue.simulation.movements.journeys import Journeys
from sumo_queue.simulation.outputs import TripTable
from sumo_queue.simulation.runs import Floats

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
