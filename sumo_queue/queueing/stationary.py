"""The stationary joint model of Osorio and Wang."""

from __future__ import annotations

from dataclasses import dataclass

from sumo_queue.queueing.checks import whole_number
from sumo_queue.queueing.solution import JointLengths, check_convergence, subnetworks
from sumo_queue.queueing.stationary_steps import TOLERANCE, settle
from sumo_queue.queueing.tandem import Tandem, check_stationary, rates_of


@dataclass(frozen=True, eq=False)
class StationarySolution(JointLengths):
    converged: bool
    #: The largest change of a probability in the last iteration.
    residual: float


def stationary_joint(tandem: Tandem, *, max_iterations: int = 2000) -> StationarySolution:
    """The long-run joint distribution of every three neighbouring queues, each empty, between or full.

    Osorio and Wang, "An analytical approximation of the joint distribution of aggregate queue-lengths in an
    urban network" (2012): πQ(α) = 0 on 41 states, with blocking explicit. A queue that is between has the
    M/M/1/ℓ shape at the load of their Table 2, which gives α by their (16) and (17). It is exact for three
    queues with ℓ = 2. A longer tandem is covered with overlapping subnetworks, each fed with the flow
    γ̂ = γ + λ / P(not full) of the one before, and drained at the rate μ̂ = μ P(not blocked) of the one after.
    """
    check_stationary(tandem)
    joint, lengths, residual = settle(rates_of(tandem), whole_number("max_iterations", max_iterations, 1))
    converged = check_convergence("stationary_joint", residual, TOLERANCE, max_iterations)
    return StationarySolution(
        tandem.capacity, lengths, joint[: subnetworks(len(tandem))], converged, residual
    )
