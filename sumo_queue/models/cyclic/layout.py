"""Arrange a queue network for the cyclic kernel.

Besides a queue for each lane, a link on which SUMO lets vehicles wait inside the junction gets a short
queue of its own. Left-turners in it leave in a gap, or as the opposing green ends.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sumo_queue.models.cyclic.greens import Gates
from sumo_queue.models.cyclic.kernel import Indices, Wiring, padded
from sumo_queue.models.cyclic.parameters import DISCHARGE_SPEED, Parameters, headway
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import GIVE_WAY, PRIORITY, Floats, Ints
from sumo_queue.queueing.vectors import WIDTH

#: The most states in a queue's distribution, at the network's edge, at a stop line, and elsewhere.
#: Vehicles beyond them are kept as a mean.
STATES_AT_ENTRY, STATES_AT_STOP_LINE, STATES_ELSEWHERE = 36, 28, 10
#: Nor does a queue get states for more than the vehicles that come in this many seconds.
LONGEST_WAIT = 300.0
#: The kernel serves one vehicle a slot, so this is how far calibration can raise a saturation flow.
HEADROOM = 1.1
#: Traffic that need not stop passes this much faster than a queue discharges.
ROLLING = 1.07
#: The mean lag of a platoon's dispersion, as a share of the travel time.
DISPERSION = 0.15
#: Seconds for a gap to travel back past one queued vehicle, as a share of the reaction time.
WAVE = 1.3
#: The fewest vehicles that a lane stores. With one, it would stand empty for a slot as each green starts.
LEAST_STORAGE = 2.01
#: Without a signal, a turn gets no waiting place if its flow times its foes' is below 10 × 300 veh/h.
RARELY_MEET = 10 * 300 / 3600**2


@dataclass(frozen=True)
class Way:
    """What serves a movement: a whole link, its stop line or its waiting place, or a trip's end."""

    link: int | None
    signalised: bool = False
    foes: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Places:
    """Where one quantity applies: ids, how each differs from the default, and pools of like places."""

    ids: tuple[str, ...]
    shape: Floats
    pools: tuple[tuple[str, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    """Arrays over queues are in the kernel's order. `lanes[i]` is the kernel's index of network queue i."""

    slot: float
    wiring: Wiring
    gates: Gates
    lanes: Ints
    #: By queue: its position in `places["delay_factor"]`, metres of storage, and seconds at the speed limit.
    edge: Ints
    metres: Floats
    travel_time: Floats
    #: By queue: vehicles a slot from outside in each period, and their share of its flow.
    entering: Floats
    outside_share: Floats
    #: By edge: vehicles over the horizon.
    vehicles: Floats
    #: The position in `places["saturation_flow"]` of each way, and in `places["lost_time"]` of each gate.
    way_place: Ints
    gate_place: Ints
    places: dict[str, Places]


def lay_out(network: QueueNetwork, parameters: Parameters) -> Layout:
    roads, count = network.roads, len(network.queues)
    slot = 1 / max(HEADROOM * parameters.assumed["saturation_flow"], parameters.defaults["saturation_flow"])
    used: dict[int, float] = defaultdict(float)
    for m in network.movements:
        if m.link is not None:
            used[m.link] += m.flow
    letters = {link: network.signals.letters(roads.links[link]) for link in used}
    foes = {link: _foes(network, link, letters) for link in used}
    waiting = (
        link
        for link, flow in used.items()
        if foes[link]
        and len(roads.links[link].via) > 1
        and (letters[link] or flow * sum(used[foe] for foe in foes[link]) > RARELY_MEET)
    )
    waits = {link: count + k for k, link in enumerate(waiting)}
    moves = _moves(network, waits, letters, foes)
    ways = sorted(dict.fromkeys(way for _, _, way in moves), key=lambda way: not way.foes)
    way_number = {way: k for k, way in enumerate(ways)}
    # A link crosses its foes' paths after its waiting place, if it has one.
    crossing = {way.link: k for k, way in reversed(list(enumerate(ways)))}

    places = [queue.lane for queue in network.queues] + [roads.lanes[roads.links[n].via[0]] for n in waits]
    edges = [q.lane.edge for q in network.queues] + [
        roads.lanes[roads.links[n].from_lane].edge for n in waits
    ]
    metres = np.array([q.storage for q in network.queues] + [lane.length for lane in places[count:]])
    travel = np.array([q.travel_time for q in network.queues] + [0.0] * len(waits))
    source = np.array([i for i, _, _ in moves])
    target = np.array([len(places) if j is None else j for _, j, _ in moves])
    flow = np.array(list(moves.values()))
    total = np.bincount(source, flow)
    # A lane's busiest waiting place, once full, is in the way of its other movements too.
    in_the_way = np.full(len(places), len(places))
    for k in np.argsort(flow):
        if count <= target[k] < len(places):
            in_the_way[source[k]] = target[k]
    obstacle = np.where(in_the_way[source] == target, len(places), in_the_way[source])
    entering = np.pad(network.arrivals, ((0, 0), (0, len(waits))))
    outside = np.minimum(entering.mean(axis=0) / total, 1.0)
    signalised = np.bincount(source, [way.signalised for _, _, way in moves]) > 0
    stops = signalised | (np.bincount(source, [bool(way.foes) for _, _, way in moves]) > 0)

    metres = _settled(metres, count, source, target, flow, parameters.assumed["jam_spacing"])
    held = np.maximum(metres // parameters.assumed["jam_spacing"], 1)
    top = np.minimum(held, np.where(stops, STATES_AT_STOP_LINE, STATES_ELSEWHERE))
    top = np.where(outside > 0.9, STATES_AT_ENTRY, top)
    top = np.minimum(top, 3 + LONGEST_WAIT * total).astype(int)
    order = np.argsort(-top, kind="stable")
    rank = np.append(np.argsort(order), len(order))
    top = padded(top[order], 1)[::WIDTH].copy()
    gates, gate_links, gate = _gates(network, ways, letters)
    unmetered = _unmetered(source, target, flow / total[source], signalised, outside * total) / total
    turns = _interleaved(rank[source])
    conflicts = np.array([(k, crossing[foe]) for k, way in enumerate(ways) for foe in way.foes], dtype=int)
    conflicts = conflicts.reshape(-1, 2)
    yielder, foe = conflicts[_interleaved(conflicts[:, 0])].T
    wiring = Wiring(
        top=top,
        start=np.cumsum([0, *(top + 2) * WIDTH]),
        randomness=padded((unmetered * (stops | (outside > 0.9)))[order]),
        smoothing=padded(1 / (1 + DISPERSION * travel[order] / slot)),
        wave_decay=padded(1 - 1 / np.maximum(WAVE * network.vehicles.tau * held[order] / slot, 1)),
        source=_indices(rank[source][turns]),
        target=_indices(rank[target][turns]),
        way=_indices(np.array([way_number[way] for _, _, way in moves])[turns]),
        share=(flow / total[source])[turns],
        obstacle=_indices(rank[obstacle][turns]),
        gate=_indices(gate),
        yielder=_indices(yielder),
        foe=_indices(foe),
    )

    edge_ids, edge = np.unique(edges, return_inverse=True)
    edge_flow = np.bincount(edge[:count], network.flows)
    driving = np.bincount(edge[:count], network.flows * travel[:count]) / edge_flow
    starting = np.bincount(edge, entering.mean(axis=0)) / edge_flow
    links = list(dict.fromkeys(way.link for way in ways))
    link_place = {link: k for k, link in enumerate(links)}
    timed = {link: k for k, link in enumerate(dict.fromkeys(gate_links))}
    by_lane = Places(
        tuple(places[i].id for i in order), np.ones(len(order)), (tuple(edges[i] for i in order),)
    )
    return Layout(
        slot,
        wiring,
        gates,
        lanes=rank[:count],
        edge=edge[order],
        metres=metres[order],
        travel_time=travel[order],
        entering=np.ascontiguousarray(entering[:, order] * slot),
        outside_share=outside[order],
        vehicles=edge_flow.astype(float) * network.horizon,
        way_place=np.array([link_place[way.link] for way in ways]),
        gate_place=np.array([timed[link] for link in gate_links], dtype=int),
        places={
            "saturation_flow": _link_places(
                network,
                links,
                [_discharge(network, n, n in used and bool(letters[n] or foes[n])) for n in links],
            ),
            "lost_time": _link_places(network, list(timed)),
            "yield_gap": _link_places(network, [way.link for way in ways if way.foes]),
            "jam_spacing": by_lane,
            "free_speed": by_lane,
            "delay_factor": Places(tuple(edge_ids.tolist()), np.ones(len(edge_ids))),
            # Slowing for the junction, dawdling along the edge, and speeding up after entering it.
            "running_loss": Places(tuple(edge_ids.tolist()), 0.3 + 0.1 * driving + starting),
        },
    )


def _foes(network: QueueNetwork, link: int, letters: dict[int, dict[int, str]]) -> tuple[int, ...]:
    """The links in use that a link gives way to. At a signal, only those that are green with it."""
    foes = [foe for foe in network.roads.links[link].yields_to if foe in letters]
    if not letters[link]:
        return tuple(foes)
    yielding = [phase for phase, letter in letters[link].items() if letter in GIVE_WAY]
    return tuple(
        foe for foe in foes if any(letters[foe].get(p, "G") in PRIORITY + GIVE_WAY for p in yielding)
    )


def _moves(
    network: QueueNetwork,
    waits: dict[int, int],
    letters: dict[int, dict[int, str]],
    foes: dict[int, tuple[int, ...]],
) -> dict[tuple[int, int | None, Way], float]:
    """The flow from queue to queue by each way, with the waiting places put in."""
    moves: dict[tuple[int, int | None, Way], float] = defaultdict(float)
    for m in network.movements:
        if m.link is None:
            moves[m.source, None, Way(None)] += m.flow
        elif m.link in waits:
            moves[m.source, waits[m.link], Way(m.link, bool(letters[m.link]))] += m.flow
            moves[waits[m.link], m.target, Way(m.link, False, foes[m.link])] += m.flow
        else:
            moves[m.source, m.target, Way(m.link, bool(letters[m.link]), foes[m.link])] += m.flow
    return moves


def _settled(metres: Floats, lanes: int, source: Ints, target: Ints, flow: Floats, spacing: float) -> Floats:
    """Each queue's storage, such that a road of many short lanes holds no more than it should.

    A lane holds more than its length in two ways: it is given LEAST_STORAGE, and one more vehicle
    gets in before it is seen to be full. The lanes that feed it hold that much less.
    """
    is_lane = np.arange(len(metres)) < lanes
    least = LEAST_STORAGE * spacing * is_lane
    surplus = np.append(np.maximum(least - metres, 0) + spacing * is_lane, 0)
    owed = np.bincount(source, surplus[target] * flow / np.bincount(target, flow)[target])
    return np.maximum(np.maximum(metres, least) - owed * is_lane, least)


def _gates(
    network: QueueNetwork, ways: list[Way], letters: dict[int, dict[int, str]]
) -> tuple[Gates, list[int | None], list[int]]:
    """A gate for each signalised way's green and protected green; their links; and `Wiring.gate`."""
    open_in, places, protected = [], [], len(padded(np.zeros(len(ways))))
    links: list[int | None] = []
    for k, way in enumerate(ways):
        if way.link is not None and way.signalised:
            for place, shown in ((k, PRIORITY + GIVE_WAY), (protected + k, PRIORITY))[: 1 + bool(way.foes)]:
                open_in.append({phase: letter in shown for phase, letter in letters[way.link].items()})
                links.append(way.link)
                places.append(place)
    return Gates.of(network.signals, open_in), links, places


def _unmetered(source: Ints, target: Ints, share: Floats, signalised: np.ndarray, entering: Floats) -> Floats:
    """Each queue's flow that has passed no signal, and so is still Poisson."""
    flow = entering
    for _ in range(30):
        onward = np.where(signalised, 0, flow)[source] * share
        flow = entering + np.bincount(target, onward, len(entering) + 1)[:-1]
    return flow


def _discharge(network: QueueNetwork, link: int | None, stops: bool) -> float:
    """A link's saturation flow over that of a fast, straight one."""
    if link is None:
        return 2.0
    path = network.roads.links[link]
    speed = min(network.roads.lanes[lane].speed for lane in (path.from_lane, *path.via))
    slowed = headway(network.vehicles, DISCHARGE_SPEED) / headway(network.vehicles, max(speed, 1.0))
    return slowed if stops else slowed * ROLLING


def _link_places(network: QueueNetwork, links: list[int | None], shape: list[float] | None = None) -> Places:
    """Links, pooled by their direction and control, and by their approach. None has the empty id."""
    ids, kinds, approaches = [], [], []
    for link in (None if n is None else network.roads.links[n] for n in links):
        ids.append(f"{link.from_lane} {link.to_lane}" if link else "")
        kinds.append(f"{link.direction} {'signal' if link.signal else link.state}" if link else "")
        approaches.append(network.roads.lanes[link.from_lane].edge if link else "")
    return Places(tuple(ids), np.array(shape or [1.0] * len(ids)), (tuple(kinds), tuple(approaches)))


def _interleaved(groups: Ints) -> Ints:
    """An order with each group's first member, then each one's second, so that no sum waits for the last."""
    order = np.argsort(groups, kind="stable")
    turn = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return order[np.argsort(turn, kind="stable")]


def _indices(values: ArrayLike) -> Indices:
    return np.array(values, dtype=np.uint32)
