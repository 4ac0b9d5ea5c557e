"""Arrange the cyclic model's queues and moves as the kernel's arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sumo_queue.models.cyclic.greens import Gates, Interval, intervals
from sumo_queue.models.cyclic.kernel import Indices, Wiring, padded
from sumo_queue.models.cyclic.topology import Topology, Way
from sumo_queue.models.parameters import Parameters
from sumo_queue.models.places import Places, movement_id
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import GIVE_WAY, PRIORITY, Floats, Ints
from sumo_queue.queueing.vectors import WIDTH

#: The most states in a queue's distribution, at the network's edge, at a stop line, and elsewhere.
#: Vehicles beyond them are kept as a mean.
STATES_AT_ENTRY = 36
STATES_AT_STOP_LINE = 28
STATES_ELSEWHERE = 10
#: Nor does a queue get states for more than the vehicles that come in this many seconds.
LONGEST_WAIT = 300.0
#: The kernel serves one vehicle a slot, so this is how far calibration can raise a saturation flow.
HEADROOM = 1.1
#: The mean lag of a platoon's dispersion, as a share of the travel time.
DISPERSION = 0.15
#: Seconds for a gap to travel back past one queued vehicle, as a share of the reaction time.
WAVE = 1.3
#: A turn that gives way from its stop line starts this many slots late. It sees its foes' flow of the slot
#: before, and would otherwise slip out ahead of them.
LATE_START = 0.6


@dataclass(frozen=True, eq=False)
class Layout:
    """Arrays over queues are in the kernel's order. `rank[i]` is the kernel's index of the topology's i."""

    slot: float
    wiring: Wiring
    gates: Gates
    rank: Ints
    #: By queue: its positions among the edges' and the lanes' places, its storage and its time at the limit.
    edge: Ints
    lane_place: Ints
    metres: Floats
    travel_time: Floats
    #: (period, queue): vehicles a slot, as in `Topology`. Then the share of each queue's flow that both are.
    starting: Floats
    joining: Floats
    outside_share: Floats
    #: The place of each way's saturation flow, each yielding way's gap, and each gate's lost time.
    way_place: Ints
    gap_place: Ints
    gate_place: Ints


def lay_out(
    network: QueueNetwork, queues: Topology, places: Mapping[str, Places], parameters: Parameters
) -> Layout:
    slot = 1 / max(HEADROOM * parameters.assumed["saturation_flow"], parameters.defaults["saturation_flow"])
    ways = sorted(dict.fromkeys(queues.ways), key=lambda way: not way.foes)
    way_number = {way: k for k, way in enumerate(ways)}
    # A link crosses its foes' paths after its waiting place, if it has one.
    crossing = {way.link: k for k, way in reversed(list(enumerate(ways)))}
    conflicts = np.array([(k, crossing[foe]) for k, way in enumerate(ways) for foe in way.foes], dtype=int)
    conflicts = conflicts.reshape(-1, 2)
    yielder, foe = conflicts[_interleaved(conflicts[:, 0])].T
    gates, gate_links, gate = _gates(network, ways, slot)

    outside = np.minimum((queues.starting + queues.joining).mean(axis=0) / queues.queue_flow, 1.0)
    stops = queues.by_queue([way.signalised or bool(way.foes) for way in queues.ways]) > 0
    held = np.maximum(queues.metres // parameters.assumed["jam_spacing"], 1)
    top = np.minimum(held, np.where(stops, STATES_AT_STOP_LINE, STATES_ELSEWHERE))
    top = np.where(outside > 0.9, STATES_AT_ENTRY, top)
    top = np.minimum(top, 3 + LONGEST_WAIT * queues.queue_flow).astype(int)
    order = np.argsort(-top, kind="stable")
    rank = np.append(np.argsort(order), len(order))
    top = padded(top[order], 1)[::WIDTH].copy()
    turns = _interleaved(rank[queues.source])
    shares = np.array([flow / queues.by_queue(flow)[queues.source] for flow in queues.flow])
    wiring = Wiring(
        top=top,
        start=np.cumsum([0, *(top + 2) * WIDTH]),
        randomness=padded((_unmetered(queues) * (stops | (outside > 0.9)))[order]),
        smoothing=padded(1 / (1 + DISPERSION * queues.travel_time[order] / slot)),
        wave_decay=padded(1 - 1 / np.maximum(WAVE * network.vehicles.tau * held[order] / slot, 1)),
        source=_indices(rank[queues.source][turns]),
        target=_indices(rank[queues.target][turns]),
        way=_indices(np.array([way_number[way] for way in queues.ways])[turns]),
        share=np.ascontiguousarray(shares[:, turns]),
        obstacle=_indices(rank[queues.obstacle][turns]),
        gate=_indices(gate),
        yielder=_indices(yielder),
        foe=_indices(foe),
    )

    def positions(name: str, links: Sequence[int | None]) -> Ints:
        return places[name].positions([movement_id(network, link) for link in links])

    return Layout(
        slot,
        wiring,
        gates,
        rank[:-1],
        edge=places["delay_factor"].positions(queues.edges)[order],
        lane_place=places["jam_spacing"].positions([lane.id for lane in queues.lanes])[order],
        metres=queues.metres[order],
        travel_time=queues.travel_time[order],
        starting=queues.starting[:, order] * slot,
        joining=queues.joining[:, order] * slot,
        outside_share=outside[order],
        way_place=positions("saturation_flow", [way.link for way in ways]),
        gap_place=positions("yield_gap", [way.link for way in ways if way.foes]),
        gate_place=positions("lost_time", gate_links),
    )


def _gates(network: QueueNetwork, ways: Sequence[Way], slot: float) -> tuple[Gates, list[int], list[int]]:
    """A gate for each signalised way's green and protected green; their links; and `Wiring.gate`."""
    greens: list[list[Interval] | None] = []
    links, places, protected = [], [], len(padded(np.zeros(len(ways))))
    for k, way in enumerate(ways):
        if way.link is None or not way.signalised:
            continue
        link = network.roads.links[way.link]
        shown = network.signals.letters(link)
        green = intervals({phase: letter in PRIORITY + GIVE_WAY for phase, letter in shown.items()})
        if way.foes:
            priority = intervals({phase: letter in PRIORITY for phase, letter in shown.items()})
            if green and priority is not None:
                green = [
                    replace(g, late=LATE_START * slot) if shown[g.first] in GIVE_WAY else g for g in green
                ]
                # A driver who has crept past the stop line turns as the green ends: a sneaker.
                ends = [g for g in green if shown[g.last] in GIVE_WAY and len(link.via) > 1]
                priority += [replace(g, length=1.25 * slot) for g in ends]
            greens.append(priority)
            links.append(way.link)
            places.append(protected + k)
        greens.append(green)
        links.append(way.link)
        places.append(k)
    return Gates.of(network.signals, greens), links, places


def _unmetered(queues: Topology) -> Floats:
    """The share of each queue's flow that has passed no signal, and so is still Poisson."""
    flow = entering = (queues.starting + queues.joining).mean(axis=0)
    share = queues.flow.mean(axis=0) / queues.queue_flow[queues.source]
    share *= [not way.signalised for way in queues.ways]
    for _ in range(30):
        flow = entering + np.bincount(queues.target, flow[queues.source] * share, len(entering) + 1)[:-1]
    return np.minimum(flow / queues.queue_flow, 1.0)


def _interleaved(groups: Ints) -> Ints:
    """An order with each group's first member, then each one's second, so that no sum waits for the last."""
    order = np.argsort(groups, kind="stable")
    turn = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return order[np.argsort(turn, kind="stable")]


def _indices(values: ArrayLike) -> Indices:
    return np.array(values, dtype=np.uint32)
