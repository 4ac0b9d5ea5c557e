"""How near each movement is to its capacity, and how much more traffic it would take.

A lane's v/c is the sum of v/c over its links, and a movement's is the mean over its lanes, weighted by use.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sumo_queue.network.hcm import QUARTER
from sumo_queue.network.movements.capacity import Drivers, SignalCapacity
from sumo_queue.network.movements.delay import Period
from sumo_queue.network.movements.greens import Greens
from sumo_queue.network.timing import Floats
from sumo_queue.scenario.roads import Movement, Roads

#: The multiples of a signal's traffic between which the one that saturates a movement is interpolated.
MULTIPLES = np.array([0.25, 0.5, 0.75, 1.0, 1.15, 1.3, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 6.0])
#: Vehicles a second by movement.
Volumes = Mapping[Movement, float]


@dataclass(frozen=True)
class Saturation:
    v_c: float
    #: In the movement's worst quarter hour.
    v_c_peak: float
    #: The share by which all the signal's traffic can grow before v/c is 1. Negative above that.
    growth: float
    #: The vehicles a second that the movement alone can gain before then.
    spare: float


class SignalSaturation:
    def __init__(
        self,
        roads: Roads,
        shares: Mapping[Movement, Mapping[int, float]],
        shown: Sequence[Greens],
        drivers: Drivers,
    ) -> None:
        """`shares` tells how each of one signal's movements is shared among links."""
        self._movements = tuple(shares)
        links = sorted({link for own in shares.values() for link in own})
        #: (movement, link)
        self._shares = np.array([[own.get(link, 0.0) for link in links] for own in shares.values()])
        self._capacity = SignalCapacity(roads, links, shown, drivers)

    def figures(
        self, period: Period, volumes: Volumes, by_quarter: Mapping[Period, Volumes], most: Volumes
    ) -> dict[Movement, Saturation]:
        """`most` is the highest v/c that agrees with what SUMO let through. It corrects all four figures."""
        volume = self._array(volumes)
        by_volume = self._by_volume(volume, period)
        v_c = by_volume @ volume
        correction = np.minimum(self._array(most) / np.maximum(v_c, 1e-9), 1)
        quarters = (self._v_c(self._array(own), quarter) for quarter, own in by_quarter.items())
        peak = np.max([v_c, *quarters], axis=0) * correction
        if self._capacity.has_yielding:
            grown = np.array([self._v_c(volume * multiple, period) for multiple in MULTIPLES])
        else:
            grown = np.outer(MULTIPLES, v_c)
        growth = [_saturating(own) - 1 for own in (grown * correction).T]
        spare = (1 / np.maximum(correction, 1e-9) - v_c) / by_volume.diagonal()
        rows = np.column_stack([v_c * correction, peak, growth, spare]).tolist()
        return {movement: Saturation(*row) for movement, row in zip(self._movements, rows, strict=True)}

    def _array(self, by_movement: Volumes) -> Floats:
        return np.array([by_movement.get(movement, 0.0) for movement in self._movements])

    def _v_c(self, volume: Floats, period: Period) -> Floats:
        return self._by_volume(volume, period) @ volume

    def _by_volume(self, volume: Floats, period: Period) -> Floats:
        """(movement, movement): what a vehicle a second of the second adds to the v/c of the first."""
        capacities = self._capacity.capacities(volume @ self._shares, period)
        return self._shares @ (self._capacity.same_lane / capacities) @ self._shares.T


def quarters(period: Period, clock: float) -> list[Period]:
    """The quarter hours from the time `clock` that lie in the period, and its first and last."""
    if period.end - period.begin <= QUARTER:
        return []
    aligned = np.arange(clock, period.end - QUARTER, QUARTER)
    begins = {period.begin, *aligned[aligned > period.begin].tolist(), period.end - QUARTER}
    return [Period(begin, begin + QUARTER) for begin in sorted(begins)]


def _saturating(v_c: Floats) -> float:
    """The multiple of the traffic at which v/c is 1, from v/c at each of the MULTIPLES."""
    v_c = np.maximum.accumulate(np.maximum(v_c, 1e-9))
    if v_c[0] > 1 or v_c[-1] < 1:
        nearest = 0 if v_c[0] > 1 else -1
        return float(MULTIPLES[nearest] / v_c[nearest])
    return float(np.exp(np.interp(0, np.log(v_c), np.log(MULTIPLES))))
