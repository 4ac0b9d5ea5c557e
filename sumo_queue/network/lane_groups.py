"""The capacity manual's v/c and delay for the movements at a signal, as a reviewer would work them by hand.

A movement with a saturation flow of s a lane and an effective green of g in a cycle of C has a capacity of
c = s·g/C a lane. g is the mean of the greens that were shown, less the lost time. Movements that share lanes
form a lane group, whose v/c is Σ(v/c) over its number of lanes.

A permitted turn takes gaps once the opposing queue has cleared, which takes y·r/(1 − y) for that queue's flow
ratio y and red r. Two more vehicles turn as each green ends. A turn on red takes gaps likewise, if it has
lanes to itself. No pedestrian is in the way, and arrivals are random, as at a signal that stands alone (HCM,
6th edition, chapters 19 and 31).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sumo_queue.network import hcm
from sumo_queue.network.capacity import Drivers, Flags, Greens, Period
from sumo_queue.network.timing import PRIORITY, Floats
from sumo_queue.scenario.roads import Movement, Roads
from sumo_queue.signals.program import YELLOW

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
