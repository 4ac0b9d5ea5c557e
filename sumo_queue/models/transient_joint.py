"""The transient joint model of Osorio and Yamani, on a road network."""

from __future__ import annotations

import numpy as np

from sumo_queue.models.parameters import Parameters
from sumo_queue.models.split_models import CorridorModel
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats
from sumo_queue.queueing.joint import integrate
from sumo_queue.queueing.tandem import Rates, Schedule, longest_step


class TransientJoint(CorridorModel):
    """Every corridor from empty, through the demand's periods."""

    #: Seconds, to shorten the time step that the rates themselves give.
    step: float | None = None

    def __init__(self, network: QueueNetwork, parameters: Parameters | None = None) -> None:
        super().__init__(network, parameters)
        self._longest = longest_step(self.step)
        self._schedule = Schedule(np.full(len(self._period), self._interval), self._period)

    def _solve(self, rates: Rates) -> tuple[Floats, Floats, Floats]:
        queues = len(rates.capacity)
        empty = np.zeros((queues, 3, 3, 3))
        empty[:, 0, 0, 0] = 1.0
        between = np.zeros((queues, 3, rates.capacity.max() + 1))
        joint, lengths = self._integrate(rates, empty, between)
        # The trapezoidal rule, from the intervals' ends to their means.
        lengths[1:] += lengths[:-1]
        lengths[0, :, 0] += 1.0
        return rates.arrival[self._period], joint, lengths / 2

    def _integrate(self, rates: Rates, joint: Floats, between: Floats) -> tuple[Floats, Floats]:
        return integrate(rates, self._schedule, joint, between, self._longest)
