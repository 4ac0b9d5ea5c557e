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
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from sumo_queue.network import hcm
from sumo_queue.network.capacity import Drivers, Flags, Greens, Period, greens_shown, quarters
from sumo_queue.network.demand import stated_demand
from sumo_queue.network.lane_use import lane_counts, link_shares
from sumo_queue.network.movements import MovementFigures
from sumo_queue.network.signs import sign_figures, sign_movements, sign_passages
from sumo_queue.network.timing import PRIORITY, Floats, SignalTable
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.scenario.demand import StatedFlow
from sumo_queue.scenario.roads import Movement, Roads
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.program import YELLOW, Program
from sumo_queue.signals.stand_in import StandIn
from sumo_queue.simulation.runs import Run
from sumo_queue.text import HOUR

#: Seconds: the least gap that a permitted turn takes, and the headway of those who follow it.
PERMITTED_GAPS = (4.5, 2.5)
#: The same for a turn on red, which is a turn from a stop sign.
ON_RED_GAPS = (6.2, 3.3)
#: Vehicles that turn from a lane as each permitted green ends.
SNEAKERS = 2.0
#: The lights at which traffic goes without a stop.
_GO = PRIORITY + "go"


@dataclass(frozen=True)
class SignalIntervals:
    """One signal's lights in a stretch of each of some runs, as a row for each interval."""

    states: Sequence[str]
    seconds: Floats
    #: The state before each interval that begins within the stretch. Empty for the others.
    before: Sequence[str]

    @classmethod
    def within(cls, shown: Sequence[Greens], period: Period, cycle: float | None) -> SignalIntervals:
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

    def __init__(self, roads: Roads, movement: Movement, lights: SignalIntervals, drivers: Drivers) -> None:
        pair = movement.approach, movement.exit
        links = roads.main_links(pair)
        self.lanes = frozenset(link.from_lane for link in links)
        self.foes = [Movement(movement.signal, *foe) for foe in roads.gives_way_to(pair)]
        limit = min(roads.lanes[lane].speed for lane in (links[0].from_lane, *links[0].via))
        stated = roads.stated_for(pair)
        self.saturation_flow = stated.get("saturation-flow", 3600 / drivers.headway(limit)) / 3600
        self.lost_time = stated.get("lost-time", drivers.lost_time(limit))

        indices = [link.link_index for link in links if link.link_index is not None]
        self.green = lights.showing(indices, _GO)
        self.on_red = ~self.green & lights.showing(indices, "s")
        self.permitted = self.green & ~lights.showing(indices, PRIORITY)
        self.moving = self.green | lights.showing(indices, YELLOW)
        #: Greens a second, and the share of the time that is effective green.
        self.frequency = lights.starts(indices, _GO) / lights.seconds.sum()
        self.share = min(max(lights.share(self.green) - self.lost_time * self.frequency, 0.0), 1.0)

    def turns_on_red(self, served: Mapping[Movement, _Served]) -> bool:
        """In a shared lane, the first vehicle that has to wait for green holds up the rest."""
        is_alone = not any(self.lanes & other.lanes for other in served.values() if not other.on_red.any())
        return bool(self.on_red.any()) and (is_alone or not self.share)

    def opposing(self, served: Mapping[Movement, _Served], flows: Mapping[Movement, float]) -> list[Movement]:
        """The movements in which its permitted green has to find gaps."""
        foes = (foe for foe in self.foes if foe in served and flows[foe] > hcm.NO_FLOW)
        return [foe for foe in foes if (self.permitted & served[foe].green).any()]


def signal_figures(
    roads: Roads,
    flows: Mapping[Movement, float],
    lights: SignalIntervals,
    cycle: float | None,
    drivers: Drivers,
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
        if own.turns_on_red(served):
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
    lights: SignalIntervals,
) -> float:
    """Vehicles a second in a lane, over all its green. Infinite if nobody opposes it."""
    if not (foes := own.opposing(served, flows)):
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
    lights: SignalIntervals,
) -> tuple[float, float]:
    """The share of the time in which a turn on red has no queue in its way, and its capacity a lane then."""
    red, blocked, conflicting = lights.share(own.on_red), 0.0, 0.0
    for foe in filter(served.__contains__, own.foes):
        other = served[foe]
        if overlap := lights.share(own.on_red & other.green):
            blocked += (other.share - clear[foe]) * overlap / lights.share(other.green)
            conflicting += flows[foe] / len(other.lanes) * overlap / red
    return max(red - blocked, 0.0), hcm.gap_capacity(conflicting, *ON_RED_GAPS)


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
    days = None if plan is None else scenario.control | plan.days
    found: dict[tuple[Period, Movement], hcm.Figures] = {}
    for (period, signal), movements in _by_junction([(row.period, row.movement) for row in rows]).items():
        hour, rates = demand.peak(movements, period)
        cycle = None if days is None else _cycle(days[signal].program_at((hour.begin + hour.end) / 2))
        lights = SignalIntervals.within([greens[signal] for greens in shown if signal in greens], hour, cycle)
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


def _cycle(program: Program) -> float | None:
    return controller(program).cycle if len(program.phases) > 1 else None


def _columns(figures: hcm.Figures | None) -> dict[str, Any]:
    return {"hcm_v_c": round(float(figures.v_c), 3), "hcm_delay": round(figures.delay, 1)} if figures else {}


# The same v/c for a search: of one run's lights, and of any fixed timing.


class PeakTraffic:
    """The flows of each signal's busiest hour in a period, as one measured run shows them."""

    def __init__(self, scenario: Scenario, run: Run, flows: Mapping[str, StatedFlow], period: Period) -> None:
        assert run.traffic is not None
        self.roads, self.period = scenario.roads, period
        self.drivers = Drivers(run.traffic.vehicles, scenario.step)
        demand = Demand(self.roads, [run], flows, [period])
        self.hours: dict[str, Period] = {}
        self.flows: dict[str, dict[Movement, float]] = {}
        for signal, movements in self.roads.movements.items():
            if used := [movement for movement in movements if movement[1:] in demand.turns]:
                self.hours[signal], self.flows[signal] = demand.peak(used, period)
        self._known: dict[tuple[str, tuple[str, ...], bytes], dict[Movement, hcm.Figures]] = {}

    def v_c(self, run: Run) -> tuple[dict[Movement, float], set[str]]:
        """Under a run's lights, and the signals whose greens varied.

        Whole cycles are taken, between the ends of each signal's longest state.
        """
        responsive = set()
        found: dict[Movement, float] = {}
        for signal, greens in greens_shown(run).items():
            if (hour := self.hours.get(signal)) is None:
                continue
            longest = np.bincount(greens.shown, greens.end - greens.start).argmax()
            own = (greens.shown == longest) & (greens.start > hour.begin) & (greens.end < hour.end)
            ends, lengths = greens.end[own], (greens.end - greens.start)[own]
            lights = SignalIntervals.within([greens], Period(*ends[[0, -1]]) if len(ends) > 1 else hour, None)
            if len(ends) > 1 and np.ptp(lengths) > 1.5 * self.drivers.step:
                responsive.add(signal)
            # A fixed-time plan shows the same on every seed.
            if (key := (signal, greens.states, lights.seconds.tobytes())) not in self._known:
                self._known[key] = signal_figures(self.roads, self.flows[signal], lights, None, self.drivers)
            found |= {movement: figures.v_c for movement, figures in self._known[key].items()}
        return found, responsive


class LaneGroups:
    """Every way for movements to form a lane group, with its v/c as a function of the phases' durations.

    The fullest of them is the manual's. A turn on red has its capacity at the table's own timing.
    """

    def __init__(self, traffic: PeakTraffic, table: SignalTable) -> None:
        self.members: list[tuple[Movement, ...]] = []
        self._table = table
        #: For each movement, the phases of its cycle, its green, its opposed green and its main foe's green.
        cells: list[tuple[int, int, int]] = []
        constants: list[tuple[float, ...]] = []
        loads: list[tuple[int, int, float]] = []
        for program, first in zip(table.programs, table.first_phase.tolist(), strict=False):
            flows, states = traffic.flows.get(program.signal, {}), program.states
            lights = SignalIntervals(states, np.array(program.durations), (states[-1], *states[:-1]))
            served = {
                movement: _Served(traffic.roads, movement, lights, traffic.drivers) for movement in flows
            }
            served = {movement: own for movement, own in served.items() if own.green.any()}
            starts = {movement: own.frequency * program.cycle for movement, own in served.items()}
            if isinstance(program, StandIn):
                # Its stages may cut a controller's green in two.
                starts = {movement: min(count, 1.0) for movement, count in starts.items()}
            lanes = {movement: own.lanes for movement, own in served.items()}
            saturated = hcm.lane_groups(flows, {m: own.saturation_flow for m, own in served.items()}, lanes)
            ratios = {movement: min(group.v_c, 0.99) for group in saturated for movement in group.movements}
            clear = {m: max(own.share - ratios[m], 0.0) / (1 - ratios[m]) for m, own in served.items()}
            rows = {movement: len(constants) + k for k, movement in enumerate(served)}
            for movement, own in served.items():
                foes = own.opposing(served, flows)
                main = max(foes, key=flows.__getitem__, default=movement)
                opposed = own.permitted & np.any([served[foe].moving for foe in foes], axis=0)
                for part, shown in enumerate((np.ones(len(states)), own.green, opposed, served[main].green)):
                    cells += [(part, rows[movement], first + k) for k in np.flatnonzero(shown).tolist()]
                on_red = (
                    _open_on_red(own, served, flows, clear, lights) if own.turns_on_red(served) else (0, 0)
                )
                constants.append(
                    (
                        own.saturation_flow,
                        starts[movement],
                        own.lost_time * starts[movement],
                        served[main].lost_time * starts[main],
                        ratios[main],
                        hcm.gap_capacity(sum(map(flows.__getitem__, foes)), *PERMITTED_GAPS),
                        on_red[0] * on_red[1],
                    )
                )
            for group, count in _possible_groups(lanes):
                loads += [(len(self.members), rows[movement], flows[movement] / count) for movement in group]
                self.members.append(group)
        count = len(constants)
        self._constants = np.reshape(constants, (count, 7)).T[:, :, None]
        part, row, phase = np.reshape(cells, (-1, 3)).T.astype(int)
        shape = 4 * count, int(table.first_phase[-1])
        self._seconds = sparse.csr_array((np.ones(len(row)), (part * count + row, phase)), shape)
        group, row, load = np.reshape(loads, (-1, 3)).T
        self._loads = sparse.csr_array(
            (load, (group.astype(int), row.astype(int))), (len(self.members), count)
        )
        self._signal = np.array([table.position[own[0].signal] for own in self.members], dtype=int)

    def v_c(self, durations: Floats, less: float = 0.0) -> Floats:
        """(group, timing) from (phase, timing), with so many seconds `less` of each green."""
        saturation_flow, starts, lost, lost_by_foe, ratio, gap_rate, on_red = self._constants
        cycle, green, opposed, foes_green = np.split(self._seconds @ durations, 4)
        green = np.maximum(green - lost - less * starts, 0.0)
        clear = np.maximum(foes_green - lost_by_foe - ratio * cycle, 0.0) / (1 - ratio)
        gaps = gap_rate * np.minimum(np.minimum(opposed, green), clear)
        permitted = saturation_flow * np.maximum(green - opposed, 0.0) + gaps + SNEAKERS * starts
        vehicles = np.minimum(permitted, saturation_flow * green) + on_red * cycle
        return np.asarray(self._loads @ (cycle / np.maximum(vehicles, 0.1)))

    def gradient(self, durations: Floats, less: float, weights: Floats) -> Floats:
        """Of `weights @ v_c`. Signals do not affect each other, so one difference serves a phase of each."""
        table, nudge = self._table, 1e-5
        place = np.arange(len(durations)) - table.first_phase[table.signal_of_phase]
        v_c = self.v_c(durations[:, None] + nudge * (place[:, None] == np.arange(-1, place.max() + 1)), less)
        slopes = np.zeros((len(table.programs), v_c.shape[1] - 1))
        np.add.at(slopes, self._signal, weights[:, None] * (v_c[:, 1:] - v_c[:, :1]) / nudge)
        return np.asarray(slopes[table.signal_of_phase, place])


def _possible_groups(lanes: Mapping[Movement, frozenset[str]]) -> Iterator[tuple[tuple[Movement, ...], int]]:
    """Movements that share lanes and leave none out that is held to them, with the number of those lanes."""
    for approach in dict.fromkeys(movement.approach for movement in lanes):
        own = [movement for movement in lanes if movement.approach == approach]
        for group in (group for size in range(len(own)) for group in combinations(own, size + 1)):
            used = frozenset().union(*(lanes[movement] for movement in group))
            share = len(group) == 1 or all(any(lanes[a] & lanes[b] for b in group if b != a) for a in group)
            if share and all(movement in group for movement in own if lanes[movement] <= used):
                yield group, len(used)
