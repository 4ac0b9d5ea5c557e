"""What the detectors of one signal see: each lane's flow, and its queue as each stage starts."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from sumo_queue.network.actuated_green import Approach
from sumo_queue.network.build import with_signals
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, SignalTable
from sumo_queue.scenario.roads import Lane
from sumo_queue.signals.program import GREEN, Phase, Program

#: SUMO's values for the parameters that a program leaves out.
DEFAULTS = {
    "max-gap": 3.0,
    "detector-gap": 2.0,
    "jam-threshold": -1.0,
    "detector-length": 20.0,
    "detector-length-leftTurnLane": 20.0,
}
#: A queue moves off at about this share of the speed limit, and a turn is taken at about this many m/s.
QUEUE_SPEED, TURNING_SPEED = 0.7, 8.0
#: A delay-based controller holds its green for vehicles that have lost time, as if for this headway.
DELAYED_HEADWAY = 3.0


@dataclass(frozen=True, eq=False)
class SignalLanes:
    """The lanes in use at one signal of a network's table. Arrays are by lane."""

    lanes: tuple[Lane, ...]
    #: Each lane's link indices, and whether all of its links turn.
    links: tuple[tuple[int, ...], ...]
    turning: tuple[bool, ...]
    #: Whether its road has no other lane for motor vehicles.
    only_lane: tuple[bool, ...]
    #: The link indices of the signal's U-turns.
    u_turns: frozenset[int]
    flows: Floats
    #: (lane, stage): vehicles a second that a queue sends.
    rates: Floats
    vehicle_length: float

    def queues(self, durations: Floats) -> Floats:
        """(lane, stage): the vehicles that wait as a stage starts, if the last cycle left none behind."""
        waiting, found = np.zeros(len(self.lanes)), np.zeros(self.rates.shape)
        for k in [*range(len(durations))] * 2:
            found[:, k] = waiting
            waiting = np.maximum(waiting + (self.flows - self.rates[:, k]) * durations[k], 0.0)
        return np.minimum(found, self.flows[:, None] * durations.sum())

    def detected(self, program: Program, phase: Phase) -> list[int]:
        """The lanes that can extend a phase."""
        return [i for i in range(len(self.lanes)) if self._extends(program, phase, i)]

    def _extends(self, program: Program, phase: Phase, i: int) -> bool:
        """A gap controller ignores a lane whose first vehicle might stand still and hold the green for ever.

        That is a lane that is partly red, or that has a permitted turn which other lanes can pass. Only a
        turn that is never protected, or a U-turn, is let through beside a movement that has priority. With a
        jam-threshold it listens to all these lanes.
        """
        lane, lights = self.lanes[i].id, {link: phase.state[link] for link in self.links[i]}
        green = {link for link, light in lights.items() if light in GREEN}
        if program.kind == "NEMA":
            return "G" in lights.values()
        if program.kind == "delay_based":
            return bool(green)
        if program.parameter(lane) == "NO_DETECTOR":
            return False
        if parameter_value(program, "jam-threshold", lane) > 0:
            return bool(green)
        if self.only_lane[i]:
            return green == set(lights)
        permitted = {link for link in green - self.u_turns if lights[link] == "g"}
        protected_elsewhere = any(other.state[link] == "G" for other in program.phases for link in permitted)
        return green == set(lights) and "G" in lights.values() and not protected_elsewhere

    def approaches(
        self, program: Program, phase: Phase, stages: list[int], durations: Floats
    ) -> list[Approach]:
        """The lanes that extend a phase, which is green in these stages."""
        start = next((k for k in stages if durations[k] > 0), stages[-1])
        queues, rates = self.queues(durations)[:, start], self.rates[:, stages].max(axis=1)
        return [
            Approach(queues[i], self.flows[i], rates[i], *self._gap(program, phase, i))
            for i in self.detected(program, phase)
        ]

    def _gap(self, program: Program, phase: Phase, i: int) -> tuple[float, float]:
        """The `headway` and `passage` of an approach."""
        lane = self.lanes[i]
        speed = max(min(lane.speed, TURNING_SPEED) if self.turning[i] else lane.speed, 1.0)
        if program.kind == "NEMA":
            length = parameter_value(program, "detector-length" + "-leftTurnLane" * self.turning[i])
            return (phase.passage or 0.0) + (length + self.vehicle_length) / speed, phase.passage or 0.0
        if program.kind == "delay_based":
            return DELAYED_HEADWAY, 0.0
        gap = parameter_value(program, "max-gap", lane.id)
        return gap + self.vehicle_length / speed, gap - parameter_value(program, "detector-gap") / QUEUE_SPEED


def parameter_value(program: Program, key: str, lane: str = "") -> float:
    """A number among a controller's parameters: a lane's own, the signal's or SUMO's default."""
    try:
        return float(program.parameter(f"{key}:{lane}") or program.parameter(key))
    except ValueError:
        return DEFAULTS[key]


def signal_lanes(network: QueueNetwork, signal: str, sequence: Program | None = None) -> SignalLanes:
    """The stages are those of the network's table, or of another `sequence` for the signal."""
    own = network.signals.programs[network.signals.position[signal]]
    if sequence and [phase.state for phase in sequence.phases] != [phase.state for phase in own.phases]:
        programs = (sequence if program is own else program for program in network.signals.programs)
        network = with_signals(network, SignalTable(tuple(programs)))
    table, links = network.signals, defaultdict(list)
    for link in network.roads.links:
        if link.signal == signal and link.link_index is not None:
            links[link.from_lane].append(link)
    used = [i for i, queue in enumerate(network.queues) if queue.lane.id in links]
    lanes = tuple(network.queues[i].lane for i in used)
    motor = (network.roads.lanes[lane] for lane in links)
    abreast = Counter(lane.edge for lane in motor if lane.reserved_for != "bicycle")
    first, end = table.first_phase[table.position[signal] :][:2]
    return SignalLanes(
        lanes,
        tuple(tuple(link.link_index or 0 for link in links[lane.id]) for lane in lanes),
        tuple(all(link.direction != "s" for link in links[lane.id]) for lane in lanes),
        tuple(abreast[lane.edge] == 1 for lane in lanes),
        frozenset(link.link_index or 0 for own in links.values() for link in own if link.direction in "tT"),
        network.flows[used],
        network.service_by_split[:, first:end].toarray()[used],
        network.vehicles.length,
    )
