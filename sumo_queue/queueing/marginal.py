"""The stationary marginal model of Osorio and Bierlaire, for any topology."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import Floats, Ints, capacities, non_negative, one_a_queue, whole_number
from sumo_queue.queueing.solution import Lengths, check_convergence

TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class MarginalSolution(Lengths):
    throughput: Floats
    converged: bool
    #: The largest relative error in the equations for e.
    residual: float


def stationary_marginal(
    arrival: ArrayLike,
    service: ArrayLike,
    capacity: ArrayLike,
    routing: ArrayLike | sparse.sparray | None = None,
    *,
    max_iterations: int = 500,
) -> MarginalSolution:
    """Each queue's long-run length distribution, in a network with blocking after service.

    Osorio and Bierlaire, "An analytic finite capacity queueing network model capturing the propagation of
    congestion and blocking" (2009). With throughput λ, P(full) P and the share of the time busy e:

        λᵢ = γᵢ(1 − Pᵢ) + Σⱼ pⱼᵢ λⱼ
        eᵢ = λᵢ/μᵢ + (Σⱼ pᵢⱼ Pⱼ)(Σ_{j downstream of i} eⱼ)
        Pᵢ = (1 − ρᵢ) ρᵢ^ℓ / (1 − ρᵢ^(ℓ+1)),   ρᵢ = eᵢ / (1 − Pᵢ)

    `routing[i, j]` is pᵢⱼ, dense or sparse; without it the queues are in tandem. It is exact for one queue.
    """
    room = capacities(capacity)
    arrival, service = non_negative("arrival", arrival), non_negative("service", service)
    one_a_queue(len(room), arrival=arrival, service=service)
    if not service.all():
        raise InputError("a stationary solution needs every service rate above zero")
    equations = Equations(arrival, room, _checked_routing(routing, len(room)))
    point = equations.solve(service, whole_number("max_iterations", max_iterations, 1))
    converged = check_convergence("stationary_marginal", point.residual, TOLERANCE, max_iterations)
    return MarginalSolution(room, point.distribution, point.throughput, converged, point.residual)


def geometric(log_load: Floats, capacity: Ints) -> Floats:
    """(queue, length): the stationary M/M/1/ℓ distribution, P(n) ∝ ρⁿ."""
    lengths = np.arange(capacity.max() + 1)
    exponent = log_load[:, None] * lengths - np.maximum(log_load * capacity, 0)[:, None]
    weights = np.exp(np.where(lengths <= capacity[:, None], exponent, -np.inf))
    return weights / weights.sum(axis=1, keepdims=True)


class Point(NamedTuple):
    """The equations at one value of the unknowns, log ρ."""

    log_load: Floats
    distribution: Floats
    full: Floats
    busy: Floats
    excess: Floats
    throughput: Floats
    #: The right-hand side of the equation for e, and the log of the left over the right.
    needed: Floats
    error: Floats

    @property
    def residual(self) -> float:
        return float(np.abs(self.error).max())


class Equations:
    """The model's equations, solved by Newton's method with pseudo-transient continuation.

    A queue that other queues overload may leave them without a solution. With `overflow`, a queue that is
    mostly full may fall short of its work by the `excess` ρP⁴ of its time, and then there always is one.
    """

    def __init__(
        self, arrival: Floats, capacity: Ints, routing: sparse.csr_array, overflow: bool = False
    ) -> None:
        self.arrival, self.capacity, self.routing, self.overflow = arrival, capacity, routing, overflow
        self._conservation = (sparse.eye_array(len(arrival)) - routing.T).tocsc()
        self._flows = splu(self._conservation)
        # A queue that nobody visits is never blocked.
        visited = sparse.diags_array((self._flows.solve(arrival) > 0).astype(float))
        self._downstream = (visited @ (routing > 0).astype(float)).tocsr()

    def solve(self, service: Floats, max_iterations: int) -> Point:
        point = self._at(np.log(np.clip(self._flows.solve(self.arrival) / service, 1e-100, 1)), service)
        inertia = 1.0
        for _ in range(max_iterations):
            if point.residual <= TOLERANCE:
                break
            # Above saturation the equations flatten like 1/ρ, and the damping must not swamp them.
            damping = inertia * min(point.residual, 1) * np.exp(-np.maximum(point.log_load, 0))
            step = self._factorise(point, service, damping)
            move = -step.solve(np.concatenate([point.error, np.zeros(len(service))]))[: len(service)]
            # The equations bend within about 1/ℓ of ρ = 1, and straighten out away from it.
            reach = np.maximum(np.abs(point.log_load) / 2, 1 / (self.capacity + 1))
            trial = self._at(np.minimum(point.log_load + np.clip(move, -reach, reach), 30), service)
            worse = np.linalg.norm(trial.error) > np.linalg.norm(point.error)
            inertia = min(inertia * 3, 30) if worse else max(inertia * 0.7, 0.01)
            point = trial
        return point

    def service_gradient(self, point: Point, service: Floats, by_log_load: Floats) -> Floats:
        """The chain rule from a gradient in log ρ to one in μ, by the implicit function theorem."""
        padded = np.concatenate([by_log_load, np.zeros(len(service))])
        adjoint = self._factorise(point, service, 0.0).solve(padded, trans="T")[: len(service)]
        return -adjoint * point.throughput / service**2 / point.needed

    def own_terms(self, log_load: Floats) -> tuple[Floats, Floats, Floats]:
        """Each queue's distribution, P(full) and excess."""
        distribution = geometric(log_load, self.capacity)
        full = distribution[np.arange(len(log_load)), self.capacity]
        return distribution, full, self.overflow * np.exp(log_load) * full**4

    def _at(self, log_load: Floats, service: Floats) -> Point:
        distribution, full, excess = self.own_terms(log_load)
        busy = distribution[:, 1:].sum(axis=1)
        throughput = np.maximum(self._flows.solve(self.arrival * busy * np.exp(-log_load)), 0)
        needed = throughput / service + (self.routing @ full) * (self._downstream @ busy) + 1e-100
        return Point(
            log_load, distribution, full, busy, excess, throughput, needed, np.log((busy + excess) / needed)
        )

    def _factorise(self, point: Point, service: Floats, damping: Floats | float) -> SuperLU:
        """The Jacobian in (log ρ, λ). Keeping λ as an unknown keeps it sparse."""
        diagonal = sparse.diags_array
        mean = point.distribution @ np.arange(point.distribution.shape[1])
        full_slope, busy_slope = point.full * (self.capacity - mean), point.distribution[:, 0] * mean
        own = (busy_slope + point.excess * (1 + 4 * (self.capacity - mean))) / (point.busy + point.excess)
        blocking = (
            diagonal(self._downstream @ point.busy / point.needed) @ self.routing @ diagonal(full_slope)
        )
        waiting = diagonal(self.routing @ point.full / point.needed) @ self._downstream @ diagonal(busy_slope)
        blocks = [
            [diagonal(own + damping + 1e-14) - blocking - waiting, diagonal(-1 / (service * point.needed))],
            [diagonal(self.arrival * full_slope), self._conservation],
        ]
        return splu(sparse.block_array(blocks, format="csc"))


def _checked_routing(routing: ArrayLike | sparse.sparray | None, queues: int) -> sparse.csr_array:
    if routing is None:
        return sparse.csr_array(sparse.eye_array(queues, k=1))
    if not sparse.issparse(routing):
        routing = np.atleast_2d(non_negative("routing", routing, max_dimensions=2))
    matrix = sparse.csr_array(routing, dtype=float, copy=True)
    matrix.eliminate_zeros()
    non_negative("routing", matrix.data)
    if matrix.shape != (queues, queues):
        raise InputError(f"routing has shape {matrix.shape}, but there are {queues} queues")
    totals = matrix.sum(axis=1)
    if totals.max() > 1 + 1e-9:
        raise InputError(
            f"row {totals.argmax()} of routing adds up to {totals.max():g}, which is more than 1"
        )
    can_leave = totals < 1 - 1e-9
    while (more := can_leave | (matrix @ can_leave > 0)).sum() > can_leave.sum():
        can_leave = more
    if not can_leave.all():
        raise InputError(f"routing has no way out of the network from queue {can_leave.argmin()}")
    return matrix
