"""The cyclic model: a transient network of lane queues whose service follows each signal's cycle."""

from __future__ import annotations

import copy
import threading
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sumo_queue.models.base import QueueModel, Sensitivity, Weigh
from sumo_queue.models.cyclic import kernel
from sumo_queue.models.cyclic.adjoint import backward
from sumo_queue.models.cyclic.forecast import forecast
from sumo_queue.models.cyclic.layout import (
    Clock,
    Layout,
    blank_state,
    blank_tape,
    by_values,
    compressed,
    kernel_rates,
    lay_out,
    lost_times,
    real_slots,
    real_time,
)
from sumo_queue.models.cyclic.topology import find_places, topology, without_minor_lanes
from sumo_queue.models.parameters import Parameters
from sumo_queue.models.places import Values
from sumo_queue.models.protocol import LaneForecast
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats, Timing

#: Queues times slots, up to which the model runs in real time. It bounds the memory of a gradient.
QUEUE_SLOTS = 2_500_000
#: The rough model takes this share of the slots.
ROUGH = 0.15
#: No horizon is compressed to fewer slots.
FEWEST_SLOTS = 280


class Cyclic(QueueModel):
    """`reference.py` has the queues' equations.

    A horizon too long for QUEUE_SLOTS is run on a compressed time scale, as `Clock` tells.
    """

    follows_signals = True

    def __init__(
        self, network: QueueNetwork, parameters: Parameters | None = None, *, every_lane: bool = False
    ) -> None:
        """Delays leave out the minor lanes unless `every_lane` is set. A forecast always has them."""
        parameters = (parameters or Parameters()).completed(network.vehicles)
        self._topology = topology(network, parameters.assumed["jam_spacing"])
        super().__init__(network, parameters, find_places(network, self._topology))
        queues = self._topology if every_lane else without_minor_lanes(self._topology)
        self.layout = lay_out(network, queues, self.places, self.parameters)
        most = max(FEWEST_SLOTS, QUEUE_SLOTS // len(self.layout.edge))
        fits = real_slots(network, self.layout) <= most
        self._set_clock(
            real_time(network, self.layout, self.edges) if fits else compressed(network, self.layout, most)
        )

    def on(self, network: QueueNetwork) -> Cyclic:
        return Cyclic(network, self.parameters)

    def with_less_green(self, seconds: float) -> Cyclic:
        return self.with_values({**self.values, "lost_time": self.values["lost_time"] + seconds})

    def with_entries(self, entries: Mapping[str, float]) -> Cyclic:
        """The model with the trips that one run happened to draw, which near capacity decide its delay."""
        if self.sees_departures:
            return self
        layout, drawn = self.layout, copy.copy(self)
        usual = self.on_edges(self.network.arrivals.sum(axis=0)) * self.network.period
        ratio = np.divide(self.by_edge(entries), usual, out=np.ones(len(usual)), where=usual > 0)[layout.edge]
        starting, joining = layout.starting.mean(axis=0), layout.joining.mean(axis=0)
        scale = (ratio * starting + joining) / np.maximum(starting + joining, 1e-12)
        drawn._clock = replace(self._clock, entering=self._clock.entering * kernel.padded(scale))
        return drawn

    def rough(self) -> Cyclic:
        """The same model on a compressed time scale, to screen many plans."""
        rough, slots = copy.copy(self), max(FEWEST_SLOTS, round(ROUGH * self.slots))
        if slots < self.slots:
            rough._set_clock(compressed(self.network, self.layout, slots))
        return rough

    @property
    def in_real_time(self) -> bool:
        return self.slots == real_slots(self.network, self.layout)

    @property
    def sees_departures(self) -> bool:
        return self.in_real_time and bool(self.network.departures)

    def _set_clock(self, clock: Clock) -> None:
        self._clock, self.slots, self._tapes = clock, len(clock.weight), threading.local()

    def forecast(self, timing: Timing, slice_seconds: float) -> LaneForecast:
        whole = lay_out(self.network, self._topology, self.places, self.parameters)
        network = self.network if self.sees_departures else replace(self.network, departures={})
        clock = real_time(network, whole, self.edges)
        return forecast(network, whole, clock, self.values, timing, slice_seconds)

    def delays(self, timing: Timing, values: Values | None = None) -> Floats:
        values = values or self.values
        return self._delays(self._run(timing, values, self._tape(1))[2], values)

    def stops(self, timing: Timing) -> float:
        self._run(timing, self.values, tape := self._tape(self.slots))
        return count_stops(self.layout, self._clock, tape)

    def sensitivity(
        self, timing: Timing, weigh: Weigh, values: Values | None = None, stop_weight: float = 0.0
    ) -> Sensitivity:
        """Exact, by one pass back through the tape."""
        layout, values, tape = self.layout, values or self.values, self._tape(self.slots)
        rates, greens, waiting = self._run(timing, values, tape)
        delays = self._delays(waiting, values)
        weights = weigh(delays)
        by_rates = kernel.Rates(*(np.zeros_like(rate) for rate in rates))
        by_greens = np.zeros_like(greens)
        backward(
            layout.wiring,
            rates,
            tape,
            greens,
            self._clock.period,
            self._clock.weight,
            self._clock.backlog_weight,
            kernel.padded((weights * values["delay_factor"])[layout.edge]),
            kernel.padded(np.full(len(layout.edge), stop_weight / layout.slot)),
            blank_state(layout, rates),
            by_rates,
            by_greens,
        )
        by_timing, by_lost = layout.gates.gradient(
            timing, lost_times(layout, values), self._clock.begin, layout.slot, by_greens
        )
        gradient = by_values(layout, values, rates, by_rates, by_lost)
        stops = count_stops(layout, self._clock, tape) if stop_weight else 0.0
        return Sensitivity(delays, by_timing, gradient | self._by_edge_values(waiting, weights), stops)

    def _run(self, timing: Timing, values: Values, tape: kernel.Tape) -> tuple[kernel.Rates, Floats, Floats]:
        layout = self.layout
        rates = kernel_rates(layout, values)
        greens = layout.gates.greens(
            timing, lost_times(layout, values), self._clock.begin, layout.slot, self.slots
        )
        waiting = np.zeros(len(rates.travel))
        kernel.forward(
            layout.wiring,
            rates,
            blank_state(layout, rates),
            tape,
            0,
            greens,
            self._clock.entering,
            self._clock.row,
            self._clock.period,
            self._clock.weight,
            self._clock.backlog_weight,
            waiting,
        )
        return (
            rates,
            greens,
            np.bincount(layout.edge, waiting[: len(layout.edge)], len(self.edges)).astype(float),
        )

    def _tape(self, slots: int) -> kernel.Tape:
        """Each thread keeps its tapes, since fresh pages would cost more than the recurrence."""
        tapes = vars(self._tapes).setdefault("by_slots", {})
        if slots not in tapes:
            tapes[slots] = blank_tape(self.layout, kernel_rates(self.layout, self.values), slots)
        tape: kernel.Tape = tapes[slots]
        return tape


def count_stops(layout: Layout, clock: Clock, tape: kernel.Tape) -> float:
    """The vehicles that come to a stop line while it is red or blocked, from the tape of a whole horizon.

    A queue whose head leaves with the chance σ in a slot stops an arrival if it stands for two slots, about
    4 s. So the stops are Σ over slots and queues of arrivals · (1 − σ)². `adjoint.py` has their gradient.
    """
    noted = tape.queue[:, :, : len(layout.edge)]
    stopped = (noted[:, kernel.OFFERED] - noted[:, kernel.BACKLOG]) * (1 - noted[:, kernel.SERVED]) ** 2
    return float(clock.weight @ stopped.sum(axis=1, dtype=float)) / layout.slot
