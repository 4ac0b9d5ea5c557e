"""The capacity manual's v/c and delay in each junction's busiest hour, as a reviewer works them out.

A movement with a saturation flow of s a lane and an effective green of g in a cycle of C has a capacity of
c = s·g/C a lane. g is the mean of the greens that were shown, less the lost time. Movements that share lanes
form a lane group, whose v/c is Σ(v/c) over its number of lanes.

A permitted turn takes gaps once the opposing queue has cleared, which takes y·r/(1 − y) for that queue's flow
ratio y and red r. Two more vehicles turn as each green ends. A turn on red takes gaps likewise, if it has
lanes to itself. No pedestrian is in the way, and arrivals are random, as at a signal that stands alone (HCM,
6th edition, chapters 19 and 31).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from sumo_queue.network import hcm
from sumo_queue.network.capacity import Drivers, Flags, Greens, Period, greens_shown, quarters
from sumo_queue.network.demand import stated_demand
from sumo_queue.network.lane_use import lane_counts, link_shares
from sumo_queue.network.movements import MovementFigures
from sumo_queue.network.signs import sign_figures, sign_movements, sign_passages
from sumo_queue.network.timing import PRIORITY, Floats
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.scenario.demand import StatedFlow
from sumo_queue.scenario.roads import Movement, Roads
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.program import YELLOW
from sumo_queue.simulation.runs import Run

#: Seconds: the least gap that a permitted turn takes, and the headway of those who follow it.
PERMITTED_GAPS = (4.5, 2.5)
#: The same for a turn on red, which is a turn from a stop sign.
ON_RED_GAPS = (6.2, 3.3)
#: Vehicles that turn from a lane as each permitted green ends.
SNEAKERS = 2.0
#: The lights at which traffic goes without a stop.
_GO = PRIORITY + "go"


@dataclass(frozen=True)
class Lights:
    """One signal's lights in a stretch of each of some runs, as a row for each interval."""

    states: Sequence[str]
    seconds: Floats
    #: The state before each interval that begins within the stretch. Empty for the others.
    before: Sequence[str]

    @classmethod
    def within(cls, shown: Sequence[Greens], period: Period, cycle: float | None) -> Lights:
        """With a `cycle`, whole ones are taken, but not the one in which the controller starts up."""
        states, seconds, before = [], [], []
        for greens in shown:
            begin, end = period.begin, min(period.end, greens.end[-1])
            if cycle and (cycles := (end - max(begin, greens.start[0] + cycle)) // cycle) >= 1:
                begin = end - cycles * cycle
            lengths = np.minimum(greens.end, end) - np.maximum(greens.start, begin)
            for k in np.flatnonzero(lengths > 0).tolist():
                states.append(greens.states[greens.shown[k]])
                seconds.append(lengths[k])
                before.append(greens.states[greens.shown[k - 1]] if k and greens.start[k] >= begin else "")
        return cls(states, np.array(seconds), before)

    def showing(self, indices: Sequence[int], letters: str) -> Flags:
        """Whether any of some links shows one of the letters."""
        shows = {state: any(state[k] in letters for k in indices) for state in set(self.states)}
        return np.array([shows[state] for state in self.states], dtype=bool)

    def starts(self, indices: Sequence[int], letters: str) -> int:
        """How often they began to."""
        was_not = {state: all(state[k] not in letters for k in indices) for state in set(self.before) - {""}}
        return int(
            np.sum(self.showing(indices, letters) & [was_not.get(state, False) for state in self.before])
        )

    def share(self, intervals: Flags) -> float:
        return float(self.seconds[intervals].sum() / self.seconds.sum())


class _Served:
    """What one movement's lanes and lights offer it."""

    def __init__(self, roads: Roads, movement: Movement, lights: Lights, drivers: Drivers) -> None:
        pair = movement.approach, movement.exit
        links = roads.main_links(pair)
        self.lanes = frozenset(link.from_lane for link in links)
        self.foes = [Movement(movement.signal, *foe) for foe in roads.gives_way_to(pair)]
        limit = min(roads.lanes[lane].speed for lane in (links[0].from_lane, *links[0].via))
        stated = roads.stated_for(pair)
        self.saturation_flow = stated.get("saturation-flow", 3600 / drivers.headway(limit)) / 3600
        lost_time = stated.get("lost-time", drivers.lost_time(limit))

        indices = [link.link_index for link in links if link.link_index is not None]
        self.green = lights.showing(indices, _GO)
        self.on_red = ~self.green & lights.showing(indices, "s")
        self.permitted = self.green & ~lights.showing(indices, PRIORITY)
        self.moving = self.green | lights.showing(indices, YELLOW)
        #: Greens a second, and the share of the time that is effective green.
        self.frequency = lights.starts(indices, _GO) / lights.seconds.sum()
        self.share = min(max(lights.share(self.green) - lost_time * self.frequency, 0.0), 1.0)


def signal_figures(
    roads: Roads, flows: Mapping[Movement, float], lights: Lights, cycle: float | None, drivers: Drivers
) -> dict[Movement, hcm.Figures]:
    """`flows` are one signal's, in vehicles a second. A movement that never has green gets no figures.

    A signal that runs free has no `cycle`, and takes the mean time between its most frequent greens.
    """
    if not lights.states:
        return {}
    served = {movement: _Served(roads, movement, lights, drivers) for movement in flows}
    served = {movement: own for movement, own in served.items() if own.share or own.on_red.any()}
    if not cycle:
        through = [own for m, own in served.items() if roads.approach(m.approach).turns[m.exit] == "T"]
        cycle = 1 / max([own.frequency for own in through or served.values()] + [1 / lights.seconds.sum()])
    lanes = {movement: own.lanes for movement, own in served.items()}
    unopposed = {
        movement: max(own.saturation_flow * own.share, hcm.NO_FLOW) for movement, own in served.items()
    }
    #: The share of the time in which a movement has green and no queue.
    clear = {}
    for group in hcm.lane_groups(flows, unopposed, lanes):
        for movement in group.movements:
            share = served[movement].share
            clear[movement] = share * max(1 - group.v_c, 0.0) / max(1 - group.v_c * share, 1e-9)
    capacities = {
        movement: min(_permitted_capacity(own, served, flows, clear, lights), unopposed[movement])
        for movement, own in served.items()
    }
    shares = {movement: own.share for movement, own in served.items()}
    for movement, own in served.items():
        # In a shared lane, the first vehicle that has to wait for green holds up the rest.
        is_alone = not any(own.lanes & other.lanes for other in served.values() if not other.on_red.any())
        if own.on_red.any() and (is_alone or not own.share):
            share, rate = _open_on_red(own, served, flows, clear, lights)
            shares[movement] = min(own.share + share, 1.0)
            capacities[movement] += share * rate
    found: dict[Movement, hcm.Figures] = {}
    for group in hcm.lane_groups(flows, capacities, lanes):
        share = sum(shares[movement] * flows[movement] for movement in group.movements) / group.flow
        flow, capacity = np.array([group.flow, group.capacity])
        delay = hcm.signal_delay(cycle, np.asarray(share), flow, capacity, hcm.QUARTER)
        found |= dict.fromkeys(group.movements, hcm.Figures(group.v_c, float(delay)))
    return found


def _permitted_capacity(
    own: _Served,
    served: Mapping[Movement, _Served],
    flows: Mapping[Movement, float],
    clear: Mapping[Movement, float],
    lights: Lights,
) -> float:
    """Vehicles a second in a lane, over all its green. Infinite if nobody opposes it."""
    foes = [
        foe
        for foe in own.foes
        if foe in served and flows[foe] > hcm.NO_FLOW and (own.permitted & served[foe].green).any()
    ]
    if not foes:
        return np.inf
    opposed = lights.share(own.permitted & np.any([served[foe].moving for foe in foes], axis=0))
    # The opposing queue clears first, so it is the end of its green that is open.
    main = max(foes, key=flows.__getitem__)
    gaps = min(opposed, own.share, clear[main]) * hcm.gap_capacity(
        sum(map(flows.__getitem__, foes)), *PERMITTED_GAPS
    )
    capacity = own.saturation_flow * max(own.share - opposed, 0.0) + gaps + SNEAKERS * own.frequency
    return max(capacity, hcm.NO_FLOW)


def _open_on_red(
    own: _Served,
    served: Mapping[Movement, _Served],
    flows: Mapping[Movement, float],
    clear: Mapping[Movement, float],
    lights: Lights,
) -> tuple[float, float]:
    """The share of the time in which a turn on red has no queue in its way, and its capacity a lane then."""
    red, blocked, conflicting = lights.share(own.on_red), 0.0, 0.0
    for foe in filter(served.__contains__, own.foes):
        other = served[foe]
        if overlap := lights.share(own.on_red & other.green):
            blocked += (other.share - clear[foe]) * overlap / lights.share(other.green)
            conflicting += flows[foe] / len(other.lanes) * overlap / red
    return max(red - blocked, 0.0), hcm.gap_capacity(conflicting, *ON_RED_GAPS)


HOUR = 3600.0


@dataclass(frozen=True)
class SignFigures:
    """A movement at a junction without a signal, whose id stands in for the signal's."""

    movement: Movement
    period: Period
    #: "stop", "all-way stop", "give way", "no priority" or "priority".
    control: str
    #: Vehicles a second, and seconds a vehicle.
    volume: float
    delay: float
    #: None where the manual has no method.
    hcm_v_c: float | None = None
    hcm_delay: float | None = None

    @property
    def los(self) -> str:
        return hcm.level_of_service(self.delay, levels=hcm.SIGN_LEVELS)


class Demand:
    """The traffic that sets out for each turn. A flow counts at its stated rate, which is free of chance."""

    def __init__(
        self, roads: Roads, runs: Sequence[Run], flows: Mapping[str, StatedFlow], periods: Collection[Period]
    ) -> None:
        self._roads, self._clock, self._left = roads, runs[0].begin, lane_counts(runs)
        parts = (part for period in periods for part in (period, *quarters(period, self._clock)))
        self._times = times = np.unique(
            [runs[0].begin, runs[0].end, *(time for part in parts for time in part)]
        )
        busy = [run for run in runs if run.traffic and len(run.traffic.due)]
        stated = stated_demand(busy, flows, times)
        by_route = dict(stated.by_route)
        for run, covered in zip(busy, stated.covered, strict=True):
            assert run.traffic is not None
            counts = np.zeros((len(run.traffic.routes), len(times) - 1))
            when = np.clip(np.searchsorted(times, run.traffic.due, "right") - 1, 0, len(times) - 2)
            np.add.at(counts, (run.traffic.route[~covered], when[~covered]), 1 / len(runs))
            for route, row in zip(run.traffic.routes, counts, strict=True):
                by_route[route] = by_route.get(route, 0.0) + row
        #: By turn, the vehicles between each two of the times.
        self.turns: dict[tuple[str, str], Floats] = {}
        for route, row in by_route.items():
            for pair in pairwise(route):
                self.turns[pair] = self.turns.get(pair, 0.0) + row

    def peak(self, movements: Sequence[Movement], period: Period) -> tuple[Period, dict[Movement, float]]:
        """One junction's busiest hour, and each movement's rate in it over the peak-hour factor.

        That is the junction's own factor, or the movement's stated one if that is lower.
        """
        vehicles = np.array([self._in_main_lanes(movement) for movement in movements])
        so_far = np.cumsum(np.pad(vehicles, ((0, 0), (1, 0))), axis=1)
        total = so_far.sum(axis=0)

        def rate(part: Period, counts: Floats = total) -> float:
            return float(np.diff(np.interp(part, self._times, counts))[0] / max(part.end - part.begin, 1.0))

        parts = quarters(period, self._clock)
        hours = [Period(part.begin, part.begin + HOUR) for part in parts if part.begin + HOUR <= period.end]
        hour = max(hours, key=rate, default=period)
        busiest = max(map(rate, (hour, *(p for p in parts if hour.begin <= p.begin and p.end <= hour.end))))
        factor = rate(hour) / busiest if rate(hour) else 1.0
        flows = {}
        for movement, counts in zip(movements, so_far, strict=True):
            stated = self._roads.stated_for(movement[1:]).get("peak-hour-factor", 1.0)
            flows[movement] = max(rate(hour, counts) / min(factor, stated), hcm.NO_FLOW)
        return hour, flows

    def _in_main_lanes(self, movement: Movement) -> Floats:
        """Those in a cycle lane or on a track take nothing from the cars' lanes."""
        roads, pair = self._roads, movement[1:]
        shares, main = link_shares(roads, roads.turns[pair].links, self._left), roads.main_links(pair)
        share = sum(share for link, share in shares if roads.links[link] in main)
        return share * self.turns.get(pair, np.zeros(len(self._times) - 1))


def with_manual(
    scenario: Scenario,
    plan: Plan | None,
    runs: Sequence[Run],
    rows: Sequence[MovementFigures],
    flows: Mapping[str, StatedFlow],
) -> tuple[tuple[MovementFigures, ...], tuple[SignFigures, ...]]:
    """The `rows` of `movement_figures` with the manual's figures, and rows for the junctions with signs.

    `plan` is None where a controller in the loop ran the signals. `flows` are the scenario's stated ones.
    """
    if not rows or runs[0].traffic is None or runs[0].stops is None:
        return tuple(rows), ()
    periods = sorted({row.period for row in rows})
    demand, drivers = (
        Demand(scenario.roads, runs, flows, periods),
        Drivers(runs[0].traffic.vehicles, scenario.step),
    )
    shown = [greens_shown(run) for run in runs]
    found: dict[tuple[Period, Movement], hcm.Figures] = {}
    for (period, signal), movements in _by_junction([(row.period, row.movement) for row in rows]).items():
        hour, rates = demand.peak(movements, period)
        cycle = None if plan is None else _cycle(scenario, plan, signal, (hour.begin + hour.end) / 2)
        lights = Lights.within([greens[signal] for greens in shown if signal in greens], hour, cycle)
        figures = signal_figures(scenario.roads, rates, lights, cycle, drivers)
        found |= {(period, movement): own for movement, own in figures.items()}
    at_signals = (replace(row, **_columns(found.get((row.period, row.movement)))) for row in rows)
    return tuple(at_signals), _at_signs(scenario, runs, demand, periods)


def _at_signs(
    scenario: Scenario, runs: Sequence[Run], demand: Demand, periods: Sequence[Period]
) -> tuple[SignFigures, ...]:
    controls = sign_movements(scenario.roads, demand.turns)
    timed = [run for run in runs if run.route_times is not None]
    if not controls or not timed:
        return ()
    passages = (sign_passages(scenario.roads, controls, run, scenario.step) for run in timed)
    number, came, delay = map(np.concatenate, zip(*passages, strict=True))
    rows = []
    for period in periods:
        own = (came >= period.begin) & ((came < period.end) | (period == periods[-1]))
        counts, lost = (np.bincount(number[own], x[own], len(controls)) for x in (np.ones(len(own)), delay))
        seconds = max(period.end - period.begin, 1.0) * len(timed)
        used = {
            m: (n / seconds, round(x / n, 2))
            for m, n, x in zip(controls, counts.tolist(), lost.tolist(), strict=True)
            if n
        }
        for movements in _by_junction([(period, movement) for movement in sorted(used)]).values():
            figures = sign_figures(scenario.roads, demand.peak(movements, period)[1], controls)
            rows += [
                SignFigures(m, period, controls[m], *used[m], **_columns(figures.get(m))) for m in movements
            ]
    return tuple(rows)


def _by_junction(rows: Sequence[tuple[Period, Movement]]) -> dict[tuple[Period, str], list[Movement]]:
    found = defaultdict(list)
    for period, movement in rows:
        found[period, movement.signal].append(movement)
    return found


def _cycle(scenario: Scenario, plan: Plan, signal: str, time: float) -> float | None:
    days = (day.program_at(time) for day in plan.timetables if day.signal == signal)
    programs = (program for program in plan.programs if program.signal == signal)
    program = next(days, None) or next(programs, None) or scenario.control[signal].program_at(time)
    return controller(program).cycle if len(program.phases) > 1 else None


def _columns(figures: hcm.Figures | None) -> dict[str, Any]:
    return {"hcm_v_c": round(float(figures.v_c), 3), "hcm_delay": round(figures.delay, 1)} if figures else {}
