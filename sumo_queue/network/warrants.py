"""Which turns need their protected green.

The warrants follow the Highway Capacity Manual's planning method, with a speed rule from common practice.
Two permitted turns between close signals can each stop the traffic that the other waits for. Only a
protected green breaks that gridlock, so such turns keep theirs too.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from sumo_queue.network.neighbours import interior_lanes
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats
from sumo_queue.scenario.junctions import opposing
from sumo_queue.scenario.roads import Link, Movement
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
class TurnWarrant:
    """The case for a turn's protected green, where it has a permitted one too.

    Volumes are those of the turn's own peak hour, unless only another hour meets a warrant.
    """

    movement: Movement
    links: tuple[int, ...]
    volume: float
    lanes: int
    opposing_volume: float
    opposing_lanes: int
    opposing_speed: float
    #: Whether it waits on a short lane that starts at a signal, as between the halves of an interchange.
    interior: bool = False

    @property
    def signal(self) -> str:
        return self.movement.signal

    @property
    def name(self) -> str:
        return f"{self.movement.approach} to {self.movement.exit}"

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

    def record(self) -> dict[str, object]:
        """As `result.json` has it."""
        figures = {name: value for name, value in vars(self).items() if name != "movement"}
        return {"signal": self.signal, "name": self.name, **figures, "warrant": self.warrant or None}

    def is_protected_in(self, program: Program) -> bool:
        return all(any(phase.state[link] == "G" for phase in program.phases) for link in self.links)


def protected_turns(network: QueueNetwork, programs: list[Program]) -> dict[str, list[TurnWarrant]]:
    """By signal."""
    roads, states = network.roads, {p.signal: p.states for p in programs}
    volumes = hourly_volumes(network)
    turns = defaultdict(list)
    for link in roads.links:
        if link.signal in states and link.link_index is not None:
            letters = {state[link.link_index] for state in states[link.signal]}
            if {"G", "g"} <= letters:
                turns[link.signal, *roads.edges_of(link)].append(link)

    interior = interior_lanes(roads)
    found = defaultdict(list)
    for (signal, start, end), links in turns.items():
        indices = tuple(sorted({link.link_index for link in links if link.link_index is not None}))
        permitted = [state for state in states[signal] if any(state[index] == "g" for index in indices)]
        foes = dict.fromkeys(
            foe
            for link in links
            for foe in (roads.links[number] for number in link.yields_to)
            if foe.link_index is None
            or foe.signal != signal
            or any(s[foe.link_index] in GREEN for s in permitted)
        )
        lanes = {foe.from_lane for foe in [one for link in links for one in opposing(roads, link)] or foes}
        turn = TurnWarrant(
            Movement(signal, start, end),
            indices,
            volume=0.0,
            lanes=len({link.from_lane for link in links}),
            opposing_volume=0.0,
            opposing_lanes=len(lanes),
            opposing_speed=max((roads.lanes[lane].speed for lane in lanes), default=0.0),
            interior=any(link.from_lane in interior for link in links),
        )
        turning = np.sum([volumes[link] for link in links], axis=0)
        oncoming = sum((volumes[foe] for foe in foes), 0 * turning)
        hours = (
            replace(turn, volume=own, opposing_volume=other)
            for own, other in zip(turning.tolist(), oncoming.tolist(), strict=True)
        )
        found[signal].append(max(hours, key=lambda hour: (bool(hour.warrant), hour.volume)))
    return found


def hourly_volumes(network: QueueNetwork) -> dict[Link, Floats]:
    """Vehicles in each hour that starts with a period, or the hourly rate if the demand is shorter."""
    roads, periods = network.roads, len(network.arrivals)
    hour = min(periods, max(1, round(3600 / network.period)))
    mean: dict[Link, float] = defaultdict(float)
    for movement in network.movements:
        if movement.link is not None:
            mean[roads.links[movement.link]] += 3600 * movement.flow
    volumes: dict[Link, Floats] = defaultdict(lambda: np.zeros(periods - hour + 1))
    for link, volume in mean.items():
        seen = network.turn_flows.get(roads.edges_of(link), np.ones(periods))
        volumes[link] = np.convolve(volume * seen / seen.mean(), np.ones(hour) / hour, "valid")
    return volumes
