"""What is asked of one SUMO run, and what comes back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sumo_queue.scenario.plan import Plan

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Request:
    """One run. An empty plan leaves the scenario's own programs in charge."""

    plan: Plan
    seed: int
    #: Also record the demand and each lane's traffic.
    measure: bool = False
    #: Also sample each lane's queue.
    watch: bool = False


@dataclass(frozen=True, eq=False)
class Trips:
    """A row for every vehicle due to depart before the end, whether or not it entered or arrived."""

    due: Floats
    entry_wait: Floats
    duration: Floats
    time_loss: Floats
    finished: NDArray[np.bool_]


@dataclass(frozen=True)
class VehicleMix:
    """Means over the vehicles that ran, in SUMO's terms."""

    length: float
    min_gap: float
    tau: float
    accel: float
    sigma: float


@dataclass(frozen=True, eq=False)
class Traffic:
    """The demand and the lanes' use in one run."""

    #: The distinct routes, as edge ids.
    routes: tuple[tuple[str, ...], ...]
    #: For each vehicle due, entered or not: its route's position, its due time and its wait to enter.
    route: NDArray[np.int64]
    due: Floats
    entry_wait: Floats
    vehicles: VehicleMix
    #: Lanes that saw a vehicle, internal ones included, and their totals over the run.
    lanes: tuple[str, ...]
    #: Vehicles that left over the lane's downstream end.
    left: Floats
    #: Vehicle-seconds spent on the lane, and the part of them that was time loss.
    time_spent: Floats
    time_loss: Floats


@dataclass(frozen=True, eq=False)
class QueueTrace:
    """Queues on the roads' lanes, sampled at regular times. Arrays are (time, lane)."""

    times: Floats
    lanes: tuple[str, ...]
    halting: NDArray[np.int16]
    #: Metres from the stop line to the rear of the last halting vehicle.
    reach: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Run:
    seed: int
    #: The simulated window.
    begin: float
    end: float
    trips: Trips
    teleports: int
    #: Vehicles that SUMO dropped before they entered.
    dropped: int
    #: Wall-clock time in SUMO.
    seconds: float
    traffic: Traffic | None = None
    queues: QueueTrace | None = None

    @property
    def trip_time(self) -> float:
        """Mean wait to enter plus time in the network."""
        return float(np.mean(self.trips.entry_wait + self.trips.duration))

    @property
    def delay(self) -> float:
        """Mean wait to enter plus time loss."""
        return float(np.mean(self.trips.entry_wait + self.trips.time_loss))
