"""Each junction's busiest hour, and the capacity manual's figures for it beside the simulated ones."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from sumo_queue.network import hcm
from sumo_queue.network.capacity import Drivers, Period, greens_shown, quarters
from sumo_queue.network.demand import stated_demand
from sumo_queue.network.lane_groups import Lights, signal_figures
from sumo_queue.network.lane_use import link_shares
from sumo_queue.network.movements import MovementFigures, lane_counts
from sumo_queue.network.signs import sign_figures, sign_movements, sign_passages
from sumo_queue.network.timing import Floats
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.scenario.demand import StatedFlow
from sumo_queue.scenario.roads import Movement, Roads
from sumo_queue.signals.kinds import controller
from sumo_queue.simulation.runs import Run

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
