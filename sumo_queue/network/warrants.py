"""Which turns need their protected green.

The warrants follow the Highway Capacity Manual's planning method, with a speed rule from common practice.
Two permitted turns between close signals can each stop the traffic that the other waits for. Only a
protected green breaks that gridlock, so such turns keep theirs too.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sumo_queue.network.close_signals import interior_lanes
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.scenario.junctions import opposing
from sumo_queue.scenario.roads import Link
from sumo_queue.signals.program import GREEN, Program

#: Vehicles an hour.
MOST_TURNING = 240.0
#: Turning times opposing vehicles an hour, against one, two, and three or more lanes.
MOST_PRODUCT = (50_000.0, 90_000.0, 110_000.0)
#: Metres a second: 72 km/h.
FASTEST_OPPOSING = 20.0
#: Vehicles an hour, above which turners on a short lane block the signal behind them.
BLOCKING_VOLUME = 30.0


@dataclass(frozen=True)
class ProtectedTurn:
    """A turn that has a protected green, and a permitted one too. Volumes are those of the peak hour."""

    signal: str
    links: tuple[int, ...]
    name: str
    volume: float
    lanes: int
    opposing_volume: float
    opposing_lanes: int
    opposing_speed: float
    #: Whether it waits on a short lane that starts at a signal, as between the halves of an interchange.
    interior: bool = False

    @property
    def most_product(self) -> float:
        return MOST_PRODUCT[min(max(self.opposing_lanes, 1), len(MOST_PRODUCT)) - 1]

    @property
    def warrant(self) -> str:
        """Why it must keep its protection; empty if it need not."""
        reasons = (
            (self.volume > MOST_TURNING, "its volume"),
            (self.lanes > 1, "its lanes"),
            (self.volume * self.opposing_volume > self.most_product, "the product of the volumes"),
            (self.opposing_speed > FASTEST_OPPOSING, "the opposing speed"),
            (self.interior and self.volume > BLOCKING_VOLUME, "its short lane behind another signal"),
            (not self.opposing_lanes, "the pedestrians that it crosses"),
        )
        return next((reason for applies, reason in reasons if applies), "")

    def is_protected_in(self, program: Program) -> bool:
        return all(any(phase.state[link] == "G" for phase in program.phases) for link in self.links)


def protected_turns(network: QueueNetwork, programs: list[Program]) -> dict[str, list[ProtectedTurn]]:
    """By signal."""
    roads, states = network.roads, {p.signal: [phase.state for phase in p.phases] for p in programs}
    volume: dict[Link, float] = defaultdict(float)
    peak = _peak_factor(network)
    for movement in network.movements:
        if movement.link is not None:
            volume[roads.links[movement.link]] += 3600 * movement.flow * peak
    turns = defaultdict(list)
    for link in roads.links:
        if link.signal in states and link.link_index is not None:
            letters = {state[link.link_index] for state in states[link.signal]}
            if {"G", "g"} <= letters:
                turns[link.signal, roads.lanes[link.from_lane].edge, roads.lanes[link.to_lane].edge].append(
                    link
                )

    interior = interior_lanes(roads)
    found = defaultdict(list)
    for (signal, start, end), links in turns.items():
        indices = tuple(sorted({link.link_index for link in links if link.link_index is not None}))
        permitted = [state for state in states[signal] if any(state[index] == "g" for index in indices)]
        foes = {
            foe
            for link in links
            for foe in (roads.links[number] for number in link.yields_to)
            if foe.link_index is None
            or foe.signal != signal
            or any(s[foe.link_index] in GREEN for s in permitted)
        }
        lanes = {foe.from_lane for foe in [one for link in links for one in opposing(roads, link)] or foes}
        turn = ProtectedTurn(
            signal,
            indices,
            f"{start} to {end}",
            volume=sum(volume[link] for link in links),
            lanes=len({link.from_lane for link in links}),
            opposing_volume=sum(sorted(volume[foe] for foe in foes)),
            opposing_lanes=len(lanes),
            opposing_speed=max((roads.lanes[lane].speed for lane in lanes), default=0.0),
            interior=any(link.from_lane in interior for link in links),
        )
        found[signal].append(turn)
    return found


def _peak_factor(network: QueueNetwork) -> float:
    """The busiest hour's demand over the mean."""
    total = network.arrivals.sum(axis=1)
    periods = min(len(total), max(1, round(3600 / network.period)))
    return float(np.convolve(total, np.ones(periods) / periods, "valid").max() / total.mean())
