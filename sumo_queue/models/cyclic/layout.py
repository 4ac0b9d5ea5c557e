"""The cyclic model as the kernel's arrays: its queues and moves, its rates, and its clock."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from math import floor

import numpy as np
from numpy.typing import ArrayLike

from sumo_queue.models.cyclic.kernel import STATE_ROWS, TAPE_ROWS, Indices, Rates, State, Tape, Wiring, padded
from sumo_queue.models.cyclic.topology import Topology, Way
from sumo_queue.models.parameters import Parameters
from sumo_queue.models.places import Places, movement_id
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import GIVE_WAY, PRIORITY, Floats, Ints, SignalTable, Timing
from sumo_queue.queueing.compiled import compiled
from sumo_queue.queueing.vectors import WIDTH

# Each link's effective green in each time slot, as a smooth function of the timing.
#
# Effective green starts a lost time after the light turns green and ends a little into the yellow. Each
# switch is a quadratic step two slots wide: its area is exact wherever it falls between slots, and its
# derivative is continuous, so a search can move it by fractions of a second.

#: Seconds of yellow that drivers use.
YELLOW_USED = 1.0


@dataclass(frozen=True)
class Interval:
    """A green of a gate, from its `first` to its `last` phase, by their positions in `Timing.durations`."""

    first: int
    last: int
    #: Seconds by which it starts later than the lost time says.
    late: float = 0.0
    #: If above 0, it is only the last so many seconds of that green.
    length: float = 0.0


def intervals(is_open: Mapping[int, bool]) -> list[Interval] | None:
    """The runs of phases in which a gate is open, round the cycle. None if it never shuts."""
    if all(is_open.values()):
        return None
    phases, found = list(is_open), []
    for k, phase in enumerate(phases):
        if is_open[phase] and not is_open[phases[k - 1]]:
            while is_open[phases[(k + 1) % len(phases)]]:
                k += 1
            found.append(Interval(phase, phases[k % len(phases)]))
    return found


@dataclass(frozen=True, eq=False)
class Gates:
    """The switches of every gate. A gate is a set of one signal's phases in which a way is served."""

    signals: SignalTable
    #: 1 for a gate that never shuts.
    always: Floats
    #: By green interval: its gate, and the fields of `Interval`.
    gate: Ints
    first: Ints
    last: Ints
    late: Floats
    length: Floats

    @classmethod
    def of(cls, signals: SignalTable, greens: Sequence[Sequence[Interval] | None]) -> Gates:
        rows = [(gate, *astuple(interval)) for gate, own in enumerate(greens) for interval in own or ()]
        gate, first, last, late, length = np.array(rows, dtype=float).reshape(-1, 5).T
        gate, first, last = (column.astype(np.int64) for column in (gate, first, last))
        return cls(
            signals, np.array([own is None for own in greens], dtype=float), gate, first, last, late, length
        )

    @property
    def wraps(self) -> Ints:
        """1 for an interval that runs over the cycle's end."""
        return (self.last < self.first).astype(np.int64)

    def greens(self, timing: Timing, lost_time: Floats, begin: float, slot: float, slots: int) -> Floats:
        """(slot, gate), from the time `begin`. `lost_time` is by gate."""
        greens = np.zeros((slots, len(self.always)))
        greens[0] = self.always
        _fill(greens, self.gate, *self._switches(timing, lost_time, begin, slot))
        return greens

    def gradient(
        self, timing: Timing, lost_time: Floats, begin: float, slot: float, by_greens: Floats
    ) -> tuple[Timing, Floats]:
        """The chain rule from the greens to the timing and to each gate's lost time."""
        opens, shuts, cycle = self._switches(timing, lost_time, begin, slot)
        by_open, by_shut, by_cycle = _pull_back(by_greens, self.gate, opens, shuts, cycle) / slot
        # A green that lost time has eaten whole opens when it shuts.
        eaten = opens == shuts
        by_open, by_shut = np.where(eaten, 0, by_open), np.where(eaten, 0, by_shut)
        fixed = self.length > 0
        by_open, by_shut = np.where(fixed, 0, by_open), by_shut + fixed * by_open
        signal_of, starts = self.signals.signal_of_phase, self.signals.first_phase
        signal, phases, count = signal_of[self.first], len(signal_of), len(self.signals.programs)
        opening = np.bincount(self.first, by_open, phases)
        later = np.append(np.cumsum((opening + np.bincount(self.last, by_shut, phases))[::-1])[::-1], 0)
        whole_cycle = np.bincount(signal, by_cycle + self.wraps * by_shut, count)
        durations = later[:-1] - later[starts[1:]][signal_of] - opening + whole_cycle[signal_of]
        offsets = np.bincount(signal, by_open + by_shut, count).astype(float)
        return Timing(durations, offsets), np.bincount(self.gate, by_open, len(self.always)).astype(float)

    def _switches(
        self, timing: Timing, lost_time: Floats, begin: float, slot: float
    ) -> tuple[Floats, Floats, Floats]:
        """When each interval opens and shuts, and its cycle, in slots."""
        signal = self.signals.signal_of_phase[self.first]
        elapsed = np.append(0, np.cumsum(timing.durations))
        cycle = self.signals.cycles(timing)[signal]
        zero = timing.offsets[signal] - begin - elapsed[self.signals.first_phase[signal]]
        shuts = zero + elapsed[self.last + 1] + self.wraps * cycle + YELLOW_USED
        opens = np.minimum(zero + elapsed[self.first] + lost_time[self.gate] + self.late, shuts)
        opens = np.where(self.length > 0, shuts - self.length, opens)
        return opens / slot, shuts / slot, cycle / slot


@compiled
def _fill(greens: Floats, gate: Ints, opens: Floats, shuts: Floats, cycle: Floats) -> None:
    slots = len(greens)
    for k in range(len(gate)):
        for n in range(floor((-2 - shuts[k]) / cycle[k]), floor((slots + 2 - opens[k]) / cycle[k]) + 1):
            for when, sign in ((opens[k] + n * cycle[k], 1.0), (shuts[k] + n * cycle[k], -1.0)):
                t = floor(when - 0.5)
                late = when - 0.5 - t
                for step, rise in enumerate((0.5 * (1 - late) ** 2, 0.5 + late * (1 - late), 0.5 * late**2)):
                    if t + step < slots:
                        greens[max(t + step, 0), gate[k]] += sign * rise
    for t in range(1, slots):
        for g in range(greens.shape[1]):
            greens[t, g] += greens[t - 1, g]


@compiled
def _pull_back(by_greens: Floats, gate: Ints, opens: Floats, shuts: Floats, cycle: Floats) -> Floats:
    slots = len(by_greens)
    by_switch = np.zeros((3, len(gate)))
    for k in range(len(gate)):
        for n in range(floor((-2 - shuts[k]) / cycle[k]), floor((slots + 2 - opens[k]) / cycle[k]) + 1):
            for side, when in enumerate((opens[k] + n * cycle[k], shuts[k] + n * cycle[k])):
                t = floor(when - 0.5)
                late = when - 0.5 - t
                for step, part in enumerate((1 - late, late)):
                    if 0 <= t + step < slots:
                        slope = (2 * side - 1) * part * by_greens[t + step, gate[k]]
                        by_switch[side, k] += slope
                        by_switch[2, k] += n * slope
    return by_switch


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
#: Slots of travel on one lane beyond which a platoon's timing no longer matters.
LONGEST_TRAVEL = 120.0
#: The storage of the way out, in vehicles.
BOUNDLESS = 1e15
#: Seconds over which queues are faded in and out, so that a compressed horizon does not depend on where in
#: the cycle it starts or ends.
FADE_IN = 150.0
FADE_OUT = 90.0
#: Queues that clear within this many seconds of the demand's end make up for those that are faded in.
QUICK_CLEARING = 300.0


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


def kernel_rates(layout: Layout, values: Mapping[str, Floats]) -> Rates:
    """From parameters in seconds and metres to the kernel's, in slots and vehicles."""
    travel = layout.travel_time * (1 / values["free_speed"][layout.lane_place] - DISPERSION) / layout.slot
    return Rates(
        saturation=padded(np.minimum(values["saturation_flow"][layout.way_place] * layout.slot, 1.0)),
        gap=padded(values["yield_gap"][layout.gap_place] / layout.slot),
        storage=padded(np.maximum(layout.metres / values["jam_spacing"][layout.lane_place], 1.0), BOUNDLESS),
        travel=padded(np.clip(travel, 1.0, LONGEST_TRAVEL), 1.0),
    )


def lost_times(layout: Layout, values: Mapping[str, Floats]) -> Floats:
    return values["lost_time"][layout.gate_place]


def by_values(
    layout: Layout, values: Mapping[str, Floats], rates: Rates, by_rates: Rates, by_lost_time: Floats
) -> dict[str, Floats]:
    """The chain rule through `kernel_rates` and `lost_times`."""
    sizes = len(layout.way_place), len(layout.gap_place), len(layout.edge), len(layout.edge)
    rates, by_rates = (
        Rates(*(x[:n] for x, n in zip(whole, sizes, strict=True))) for whole in (rates, by_rates)
    )
    by_travel = by_rates.travel * ((rates.travel > 1) & (rates.travel < LONGEST_TRAVEL))
    by_storage = by_rates.storage * (rates.storage > 1)

    def at(name: str, places: Ints, slopes: Floats) -> Floats:
        return np.bincount(places, slopes, len(values[name])).astype(float)

    lanes, slot = layout.lane_place, layout.slot
    return {
        "saturation_flow": at(
            "saturation_flow", layout.way_place, by_rates.saturation * (rates.saturation < 1)
        )
        * slot,
        "lost_time": at("lost_time", layout.gate_place, by_lost_time),
        "yield_gap": at("yield_gap", layout.gap_place, by_rates.gap / slot),
        "jam_spacing": -at("jam_spacing", lanes, by_storage * rates.storage) / values["jam_spacing"],
        "free_speed": -at("free_speed", lanes, by_travel * layout.travel_time / slot)
        / values["free_speed"] ** 2,
    }


def blank_state(layout: Layout, rates: Rates) -> State:
    """An empty network."""
    queues, ring = len(rates.travel), int(rates.travel.max()) + 2
    held, ways = padded(0 * layout.wiring.share[0]), np.zeros(len(rates.saturation))
    return State(_empty_tails(layout), np.zeros((ring, queues)), np.zeros((STATE_ROWS, queues)), held, ways)


def blank_tape(layout: Layout, rates: Rates, slots: int) -> Tape:
    shapes = (
        (TAPE_ROWS, len(rates.travel)),
        padded(layout.wiring.share[0]).shape,
        rates.gap.shape,
        rates.saturation.shape,
    )
    tails = np.tile(_empty_tails(layout).astype(np.float32), (slots, 1))
    return Tape(tails, *(np.zeros((slots, *shape), np.float32) for shape in shapes))


def _empty_tails(layout: Layout) -> Floats:
    tails = np.zeros(layout.wiring.start[-1])
    tails[layout.wiring.start[:-1, None] + np.arange(WIDTH)] = 1
    return tails


@dataclass(frozen=True, eq=False)
class Clock:
    """How the model passes through the horizon: in real time, or on a compressed time scale.

    On a compressed scale, the demand's whole profile passes in fewer slots while the signals keep their pace.
    That is right for steady traffic, but a peak then builds too short a queue. Only the line that waits to
    enter can be scaled up to match.
    """

    #: The signals' time at the first slot.
    begin: float
    #: By slot: the seconds that it stands for, its row of `entering`, and its period of the turning shares.
    weight: Floats
    row: Ints
    period: Ints
    #: (row, queue): vehicles a slot from outside.
    entering: Floats
    #: By queue: what a vehicle in its backlog counts for.
    backlog_weight: Floats


def real_slots(network: QueueNetwork, layout: Layout) -> int:
    return max(2, round((network.horizon + min(network.clearing_time, network.horizon)) / layout.slot))


def real_time(network: QueueNetwork, layout: Layout, edges: Sequence[str]) -> Clock:
    """From an empty network, as in SUMO, and with the departure times if every run has the same."""
    slots, periods = real_slots(network, layout), len(network.arrivals)
    row = np.minimum((np.arange(slots) + 0.5) * layout.slot // network.period, periods).astype(np.int64)
    period, entering = np.minimum(row, periods - 1), _then_nothing(layout.starting + layout.joining)
    if network.departures:
        entering = _timetable(network, layout, edges, slots) + _then_nothing(layout.joining)[row]
        row = np.arange(slots)
    weight = np.full(slots, layout.slot)
    return Clock(network.begin, weight, row, period, padded(entering), padded(np.ones(len(layout.edge))))


def compressed(network: QueueNetwork, layout: Layout, slots: int) -> Clock:
    clearing = min(network.clearing_time, network.horizon) if network.clearing_time > QUICK_CLEARING else 0.0
    time, periods = (np.arange(slots) + 0.5) * layout.slot, len(network.arrivals)
    fade = np.clip(np.minimum((time - FADE_IN / 3) / (FADE_IN * 2 / 3), time[::-1] / FADE_OUT), 0, 1)
    weight = fade * (network.horizon + clearing) / fade.sum()
    row = np.minimum(np.cumsum(weight) // network.period, periods if clearing else periods - 1).astype(
        np.int64
    )
    backlog_weight = 1 + max(weight.max() / layout.slot - 1, 0) * layout.outside_share
    entering = _then_nothing(layout.starting + layout.joining)
    return Clock(0.0, weight, row, np.minimum(row, periods - 1), padded(entering), padded(backlog_weight))


def _then_nothing(by_period: Floats) -> Floats:
    return np.pad(by_period, ((0, 1), (0, 0)))


def _timetable(network: QueueNetwork, layout: Layout, edges: Sequence[str], slots: int) -> Floats:
    """(slot, queue): each departure, shared between the two nearest slots and among its edge's lanes."""
    counts = np.zeros((slots, len(edges)))
    for k, edge in enumerate(edges):
        if edge in network.departures:
            late, slot = np.modf(np.clip(network.departures[edge] / layout.slot, 0, slots - 1.001))
            for step, part in enumerate((1 - late, late)):
                counts[:, k] += np.bincount(slot.astype(int) + step, part, slots)
    trips = layout.starting.mean(axis=0) * network.horizon / layout.slot
    return counts[:, layout.edge] * trips / np.maximum(counts.sum(axis=0), 1e-12)[layout.edge]
