"""The stationary joint model of Osorio and Wang, on a road network."""

from __future__ import annotations

from sumo_queue.models.split_models import CorridorModel
from sumo_queue.network.timing import Floats
from sumo_queue.queueing.solution import check_convergence
from sumo_queue.queueing.stationary import settle
from sumo_queue.queueing.tandem import Rates

MAX_ITERATIONS = 2000
#: What a search can still use, if the iteration stops short of its own tolerance.
TOLERANCE = 1e-8


class StationaryJoint(CorridorModel):
    """Every corridor in equilibrium with the mean demand. Only the wait behind a full queue grows in time."""

    def _solve(self, rates: Rates) -> tuple[Floats, Floats, Floats]:
        arrival = rates.arrival.mean(axis=0, keepdims=True)
        joint, lengths, residual = settle(rates._replace(arrival=arrival), MAX_ITERATIONS)
        check_convergence("The stationary joint model", residual, TOLERANCE, MAX_ITERATIONS)
        return arrival, joint[None], lengths[None]
