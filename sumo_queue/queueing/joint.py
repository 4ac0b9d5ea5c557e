"""The transient joint model of Osorio and Yamani."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import Floats, Ints
from sumo_queue.queueing.joint_steps import integrate
from sumo_queue.queueing.published import integrate_published
from sumo_queue.queueing.solution import Solution, subnetworks
from sumo_queue.queueing.start import Initial, Start, start_of, to_aggregate
from sumo_queue.queueing.tandem import Tandem, longest_step, rates_of, schedule_of


def transient_joint(
    tandem: Tandem,
    times: ArrayLike,
    *,
    initial: Initial = None,
    step: float | None = None,
    method: str = "default",
) -> Solution:
    """The joint distribution of every three neighbouring queues, each empty, between or full.

    Algorithm 1 of Osorio and Yamani, "Analytical and scalable analysis of transient tandem Markovian finite
    capacity queueing networks". Each overlapping subnetwork follows dp/dt = p Q(γ̂, μ̂, α, β) on 27 states.
    β are the blocking probabilities of their Table 1. The disaggregation probabilities α come from the first
    queue's length distribution under each of three blocking scenarios, and are shared as in their (20).

    Two closures differ from the paper's, which let the mean length drift. The length distributions move at
    the rates that the subnetwork itself has, which meets (18) exactly with no fit (19). The boundary rates γ̂
    and μ̂ of (24) and (26) are the flows of the overlapping subnetworks, given the state of the shared queues.
    They stay bounded above saturation, and conserve flow while queues grow. The scenarios of (20) are weighed
    by the subnetwork's joint probabilities, where the paper has marginal ones.

    The tandem starts empty, or from `initial`: for each queue a length or a distribution, or one joint array
    with an axis a queue. The time step follows from the rates, and `step` can shorten it.

    `method="published"` keeps the paper's closures, for comparison: see `published.integrate_published`.
    `step` is then its δ, which is 0.1 unless given.
    """
    if method not in ("default", "published"):
        raise InputError(f"method must be 'default' or 'published', not {method!r}")
    asked, schedule, ends = schedule_of(tandem, times)
    state = initial_state(tandem.capacity, start_of(tandem.capacity, initial))
    if method == "published":
        joint, lengths = integrate_published(rates_of(tandem), schedule, *state, step)
    else:
        joint, lengths = integrate(rates_of(tandem), schedule, *state, longest_step(step))
    return Solution(tandem.capacity, lengths[ends], joint[ends, : subnetworks(len(tandem))], asked)


def initial_state(capacity: Ints, start: Start) -> tuple[Floats, Floats]:
    """The subnetwork that each queue heads, and its P(scenario, length) between empty and full."""
    joint = np.zeros((len(capacity), 3, 3, 3))
    between = np.zeros((len(capacity), 3, capacity.max() + 1))
    for i, room in enumerate(capacity):
        by_length = start.with_next_two(i)
        joint[i] = np.tensordot(to_aggregate(room + 1), by_length, (0, 0))
        inner = by_length[1:room]
        between[i, :, 1:room] = inner[:, :2].sum(axis=(1, 2)), inner[:, 2, :2].sum(axis=1), inner[:, 2, 2]
    return joint, between
