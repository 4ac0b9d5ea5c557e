"""Each movement's capacity and v/c, from the greens that its signal really showed, whatever its controller.

A green of g seconds passes (g − l)/h vehicles, for the headway h and the lost time l. A turn that gives way
passes nobody until the opposing queue has cleared, and then the share exp(−q·t₀) of that rate, for the
opposing flow q (Siegloch). Those who wait inside the junction turn as the green ends: the sneakers.

This is the Highway Capacity Manual's method. Its constants are SUMO's, whose drivers stop for a yellow
whenever they can, however long it is. `tests/network/test_capacity.py` counts them through saturated greens.

A lane's v/c is the sum of v/c over its links, and a movement's is the mean over its lanes, weighted by use.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumo_queue.network.hcm import QUARTER
from sumo_queue.network.service import DISCHARGE_SPEED, YIELD_GAP, headway
from sumo_queue.network.timing import GIVE_WAY, PRIORITY, Floats
from sumo_queue.scenario.roads import Link, Movement, Roads
from sumo_queue.signals.program import YELLOW
from sumo_queue.simulation.runs import Run, VehicleMix

#: Greens this many seconds apart or closer, as a permitted and a protected one, are in the same cycle.
CHANGE_INTERVAL = 8.0
#: Seconds that stand in for the cycle where a movement's green never ends, or never starts.
NOMINAL_CYCLE = 90.0


class Period(NamedTuple):
    begin: float
    end: float


@dataclass(frozen=True, eq=False)
class Greens:
    states: tuple[str, ...]
    #: The positions in `states` of what was shown, in order, and from when to when.
    shown: NDArray[np.int64]
    start: Floats
    end: Floats

    def cycle_ends(self, links: Collection[int], period: Period) -> Floats:
        """The period cut at the ends of the links' greens, so that each part holds one queue."""
        green = np.array([any(state[k] in "Gg" for k in links) for state in self.states])[self.shown]
        starts, ends = self.start[green], self.end[green]
        ends = ends[np.append(starts[1:], np.inf)[: len(ends)] - ends > CHANGE_INTERVAL]
        ends = ends[(ends > period.begin) & (ends < period.end)]
        if not len(ends):
            ends = np.arange(*period, NOMINAL_CYCLE)[1:]
        return np.array([period.begin, *ends, period.end])


def greens_shown(run: Run) -> dict[str, Greens]:
    """By signal."""
    if run.lights is None:
        return {}
    signals = [signal for signal, _ in run.lights.states]
    changes: dict[str, list[int]] = defaultdict(list)
    for row, state in enumerate(run.lights.state.tolist()):
        changes[signals[state]].append(row)
    found = {}
    for signal, rows in changes.items():
        states, shown = np.unique(run.lights.state[rows], return_inverse=True)
        times = np.append(run.lights.time[rows], run.end)
        found[signal] = Greens(tuple(run.lights.states[k][1] for k in states), shown, times[:-1], times[1:])
    return found


#: The acceleration of SUMO's default car, in m/s².
USUAL_ACCELERATION = 2.6
#: Drivers who give way slow down to look, as for a turn with this limit in m/s. At a stop sign they halt.
LOOKING_LIMIT = 6.9
STOPPING_LIMIT = 1.9
#: Seconds of the yellow that drivers use.
YELLOW_USED = 1.85
#: Seconds by which the gap that a turn needs grows with each further lane that it crosses.
GAP_A_LANE = 0.2
#: Seconds.
LONGEST_CYCLE = 300.0

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Drivers:
    """How a queue discharges. SUMO's drivers dawdle once a step, so a short step makes them brisker."""

    vehicles: VehicleMix
    step: float

    def headway(self, limit: float) -> float:
        """Seconds between vehicles on a path with this speed limit, which dawdlers do not quite reach."""
        dawdling = self.vehicles.sigma * self.step * self.vehicles.accel / USUAL_ACCELERATION
        speed = max(limit * (0.91 - 0.12 * dawdling), 1.0)
        return headway(replace(self.vehicles, sigma=dawdling), speed)

    def lost_time(self, limit: float) -> float:
        """Seconds of a green. The first two vehicles are still too slow for the limit to matter."""
        vehicles = self.vehicles
        starting = DISCHARGE_SPEED / (2 * vehicles.accel) + 1.45 * vehicles.sigma * self.step
        return starting - YELLOW_USED - 2 * (self.headway(limit) - self.headway(np.inf))


class SignalCapacity:
    """Arrays are over `links`, which are positions in `Roads.links` at one signal."""

    def __init__(self, roads: Roads, links: Sequence[int], shown: Sequence[Greens], drivers: Drivers) -> None:
        """`shown` has the signal's lights in each of some runs."""
        paths = [roads.links[link] for link in links]
        limits = [min(roads.lanes[lane].speed for lane in (p.from_lane, *p.via)) for p in paths]
        self._lights = [_LinkIntervals(greens, paths) for greens in shown]
        self._headway, self._looking, self._stopping = (
            np.array([drivers.headway(min(limit, most)) for limit in limits])
            for most in (np.inf, LOOKING_LIMIT, STOPPING_LIMIT)
        )
        self._lost, self._lost_looking = (
            np.array([drivers.lost_time(min(limit, most)) for limit in limits])
            for most in (np.inf, LOOKING_LIMIT)
        )
        spacing = drivers.vehicles.length + drivers.vehicles.min_gap
        self._sneakers = np.array(
            [ceil(roads.lanes[p.via[0]].length / spacing) if len(p.via) > 1 else 0 for p in paths]
        )
        #: (link, link): whether the first gives way to the second, and whether they share a lane.
        self._yields = np.array([[foe in path.yields_to for foe in links] for path in paths])
        self.same_lane = np.array([[a.from_lane == b.from_lane for b in paths] for a in paths])

    @property
    def has_yielding(self) -> bool:
        """Whether any capacity depends on the flows."""
        return bool(self._yields.any()) and any(lights.permitted.any() for lights in self._lights)

    def capacities(self, cases: Sequence[Floats], period: Period) -> Floats:
        """(case, link): vehicles a second under each case's flows, if each link had its lane to itself."""
        near = (lights.around(period) for lights in self._lights)
        rates = [
            lights.mean_rates([self._served(lights, flows) for flows in cases], period) for lights in near
        ]
        return np.maximum(np.mean(rates, axis=0), 1e-9)

    def _served(self, lights: _LinkIntervals, flows: Floats) -> Floats:
        """(interval, link): the vehicles that could leave."""
        start, end = lights.start, lights.end
        protected = np.maximum(end - np.maximum(start, lights.protected_since + self._lost), 0)
        # A slow turn's lost time is negative: its green is worth more than its length.
        protected += np.where(start == lights.protected_since, np.maximum(-self._lost, 0), 0)
        served = np.where(lights.protected, protected / self._headway, 0.0)
        if lights.permitted.any():
            served = np.where(lights.permitted, self._giving_way(lights, flows), served)
        return served

    def _giving_way(self, lights: _LinkIntervals, flows: Floats) -> Floats:
        """(interval, link): the vehicles that could leave if they had to give way."""
        opposed = self._yields & lights.moving[:, None, :]
        opposing = opposed @ flows
        # Two equal streams count as two lanes, and a trickle beside a stream as hardly more than one.
        lanes = np.maximum(opposing**2 / (opposed @ flows**2 + 1e-12), 1)
        cleared, spread = self._queue_cleared(lights, flows, opposed)
        # The longest of n like queues is about 0.8 ln n standard deviations above their mean.
        free_from = (
            np.maximum(cleared + 0.8 * np.log(lanes) * spread, lights.green_since) + self._lost_looking
        )
        # The sneakers take the place of the first vehicles, who drive up to the waiting place.
        free_from += np.where(lights.stop_sign, 0, self._sneakers * self._looking)
        free = _mean_above_zero(lights.end - free_from, spread)
        free -= _mean_above_zero(lights.start - free_from, spread)
        gaps = np.exp(-(YIELD_GAP + GAP_A_LANE * (lanes - 1)) * opposing)
        turning = free * gaps / np.where(lights.stop_sign, self._stopping, self._looking)
        return np.asarray(turning + np.where(lights.sneaking, self._sneakers, 0))

    def _queue_cleared(self, lights: _LinkIntervals, flows: Floats, opposed: Flags) -> tuple[Floats, Floats]:
        """(interval, link): when the last opposing queue has cleared, and the standard deviation of that.

        A lane's queue of N ~ Poisson(q·r) vehicles, after a red of r seconds, clears in N/(s − q).
        """
        lane_flow = self.same_lane @ flows
        queue, spare = lane_flow * lights.red_before, np.maximum(1 / self._headway - lane_flow, 1e-3)
        clearing = queue / spare + (1 - np.exp(-queue)) * self._lost
        cleared = np.where(opposed, (lights.green_since + clearing)[:, None, :], -np.inf)
        spread = np.take_along_axis(np.sqrt(queue) / spare, cleared.argmax(axis=2), axis=1)
        # Near saturation the time is too skewed for a symmetric spread, which would invent early ends.
        spread = np.clip(np.where(opposed.any(axis=2), spread, 0), 1e-3, lights.longest_green / 4)
        return cleared.max(axis=2), spread


class _LinkIntervals:
    """One run's lights. Arrays are (interval, link), for the intervals in which no light changes."""

    def __init__(self, greens: Greens, links: Sequence[Link]) -> None:
        letters = np.array(
            [["G" if k.link_index is None else state[k.link_index] for k in links] for state in greens.states]
        )[greens.shown]
        self.start, self.end = greens.start[:, None], greens.end[:, None]
        self.protected, self.permitted = np.isin(letters, list(PRIORITY)), np.isin(letters, list(GIVE_WAY))
        self.stop_sign = letters == "s"
        green = self.protected | self.permitted
        self.moving = green | np.isin(letters, list(YELLOW))
        self._begins = _begins(green)
        self.green_since = self._latest(self._begins)
        self.protected_since = self._latest(_begins(self.protected))
        self.red_before = np.maximum(self.green_since - self._red_since(green), 0)
        longest = np.where(green, self.end - self.green_since, 0).max(axis=0)
        self.longest_green = np.broadcast_to(longest + 1, green.shape)
        self.sneaking = _begins((letters == "g")[::-1])[::-1]

    def around(self, period: Period) -> _LinkIntervals:
        """The intervals of a period and of the cycles that it cuts, which spares the rest of a day."""
        first, last = np.searchsorted(
            self.start[:, 0], [period.begin - LONGEST_CYCLE, period.end + LONGEST_CYCLE]
        )
        part, rows = copy(self), slice(max(first - 1, 0), last + 1)
        vars(part).update({name: array[rows] for name, array in vars(self).items()})
        return part

    def mean_rates(self, served: Sequence[Floats], period: Period) -> Floats:
        """(case, link): vehicles a second, from each case's vehicles by interval and link.

        Each cycle's are spread over it, as a period may end anywhere in one.
        """
        totals, rates = [np.cumsum(own, axis=0) - own for own in served], []
        for link, begins in enumerate(self._begins.T):
            # The first green of a run may have been cut short.
            marks = np.flatnonzero(begins[1:]) + 1
            times, counts = self.start[marks, 0], [before[marks, link] for before in totals]
            if len(marks) < 2 or min(period.end, times[-1]) <= max(period.begin, times[0]):
                times = np.append(self.start, self.end[-1])
                pairs = zip(totals, served, strict=True)
                counts = [np.append(before[:, link], own[:, link].sum()) for before, own in pairs]
            span = np.clip(period, times[0], times[-1])
            first, last = np.transpose([np.interp(span, times, own) for own in counts])
            rates.append((last - first) / max(span[1] - span[0], 1e-9))
        return np.transpose(rates)

    def _latest(self, marked: Flags) -> Floats:
        """The start of the last marked interval so far, or of the run."""
        return np.maximum.accumulate(np.where(marked, self.start, self.start[0]), axis=0)

    def _red_since(self, green: Flags) -> Floats:
        """When the red before the latest green began."""
        since = np.where(self._begins, self._latest(_begins(~green)), self.start[0])
        return np.maximum.accumulate(since, axis=0)


def _begins(flags: Flags) -> Flags:
    """The first row of each run of true rows."""
    return flags & ~np.vstack([np.zeros_like(flags[:1]), flags[:-1]])


def _mean_above_zero(mean: Floats, spread: Floats) -> Floats:
    """E[max(X, 0)], for a logistic X with this mean and standard deviation."""
    scale = spread * np.sqrt(3) / np.pi
    return scale * np.logaddexp(0, mean / scale)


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
        (by_volume,) = self._by_volume([volume], period)
        v_c = by_volume @ volume
        correction = np.minimum(self._array(most) / np.maximum(v_c, 1e-9), 1)
        quarters = (self._v_c([self._array(own)], quarter)[0] for quarter, own in by_quarter.items())
        peak = np.max([v_c, *quarters], axis=0) * correction
        if self._capacity.has_yielding:
            grown = self._v_c([volume * multiple for multiple in MULTIPLES], period)
        else:
            grown = np.outer(MULTIPLES, v_c)
        growth = [_saturating(own) - 1 for own in (grown * correction).T]
        spare = (1 / np.maximum(correction, 1e-9) - v_c) / by_volume.diagonal()
        rows = np.column_stack([v_c * correction, peak, growth, spare]).tolist()
        return {movement: Saturation(*row) for movement, row in zip(self._movements, rows, strict=True)}

    def _array(self, by_movement: Volumes) -> Floats:
        return np.array([by_movement.get(movement, 0.0) for movement in self._movements])

    def _v_c(self, cases: Sequence[Floats], period: Period) -> Floats:
        """(case, movement), from each case's volumes."""
        return np.array(
            [by @ volume for by, volume in zip(self._by_volume(cases, period), cases, strict=True)]
        )

    def _by_volume(self, cases: Sequence[Floats], period: Period) -> list[Floats]:
        """For each case, (i, j): what a vehicle a second of movement j adds to the v/c of i."""
        capacities = self._capacity.capacities([volume @ self._shares for volume in cases], period)
        return [self._shares @ (self._capacity.same_lane / own) @ self._shares.T for own in capacities]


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
