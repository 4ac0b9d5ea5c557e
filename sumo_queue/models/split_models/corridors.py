"""A network as independent tandems: what joins one is an arrival, and what turns off leaves."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from sumo_queue.models.parameters import Parameters
from sumo_queue.models.split_models.backlog import backlog
from sumo_queue.models.split_models.base import Slopes, SplitModel
from sumo_queue.models.split_models.forecast import Queues
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Floats
from sumo_queue.queueing.tandem import Rates


class CorridorModel(SplitModel):
    #: The relative change of a service rate in a finite difference.
    _nudge = 1e-6

    def __init__(self, network: QueueNetwork, parameters: Parameters | None = None) -> None:
        super().__init__(network, parameters)
        lines = self.stop_lines
        self._onward = np.append(lines.routing.diagonal(1), 0.0)
        self._onward[[tandem.stop - 1 for tandem in lines.tandems]] = 0.0
        demand = lines.demand[:, lines.lane]
        self._joining = np.maximum(demand - np.roll(demand * self._onward, 1, axis=1), 0)
        self._signalised = np.diff(network.service_by_split.indptr)[lines.lane] > 0
        #: Each tandem's latest service rates and vehicles, by its first stop line.
        self._latest: dict[int, tuple[bytes, Floats]] = {}

    @abstractmethod
    def _solve(self, rates: Rates) -> tuple[Floats, Floats, Floats]:
        """By interval: the arrival rates used, the subnetwork that each queue heads, and its lengths."""

    def _held(self, service: Floats) -> tuple[Floats, Slopes]:
        held = np.zeros(len(service))
        for tandem in self.stop_lines.tandems:
            own = service[tandem]
            known, vehicles = self._latest.get(tandem.start, (b"", own))
            if known != own.tobytes():
                vehicles = self._held_in(tandem, own)
                self._latest[tandem.start] = own.tobytes(), vehicles
            held[tandem] = vehicles

        def slopes(weights: Floats) -> Floats:
            """A service rate touches one tandem, so a difference re-solves only that one."""
            found = np.zeros(len(service))
            for tandem in self.stop_lines.tandems:
                for i in np.flatnonzero(self._signalised[tandem]):
                    nudged = service[tandem].copy()
                    step = self._nudge * nudged[i]
                    nudged[i] += step
                    rise = self._held_in(tandem, nudged) - held[tandem]
                    found[tandem.start + i] = weights[tandem] @ rise / step
            return found

        return held, slopes

    def _queues(self, service: Floats) -> Iterator[Queues]:
        for tandem in self.stop_lines.tandems:
            yield self._tandem(tandem, service[tandem])

    def _held_in(self, tandem: slice, service: Floats) -> Floats:
        return self._tandem(tandem, service).mean.mean(axis=0)

    def _tandem(self, tandem: slice, service: Floats) -> Queues:
        capacity = self.stop_lines.capacity[tandem]
        rates = Rates(self._joining[:, tandem].copy(), service, self._onward[tandem], capacity)
        arrival, joint, lengths = self._solve(rates)
        refused, spare = np.zeros((2, len(self._period), len(service)))
        refused += arrival * lengths[:, np.arange(len(service)), capacity]
        spare += service * lengths[..., 0]
        return Queues(tandem, lengths, backlog(refused, spare, capacity, self._interval), joint)
