"""Algorithm 1 of Osorio and Yamani as they print it, for comparison with ours."""

from __future__ import annotations

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import Floats, Ints, positive
from sumo_queue.queueing.published_steps import integrate
from sumo_queue.queueing.tandem import Rates, Schedule

#: The paper's δ. It gives no unit.
STEP = 0.1


def integrate_published(
    rates: Rates, schedule: Schedule, joint: Floats, between: Floats, step: float | None
) -> tuple[Floats, Floats]:
    """The subnetworks' and the lengths' distributions at each interval's end, from `initial_state`.

    For a step δ each subnetwork has a constant generator, p ← p exp(δ Q(γ̂, μ̂, α, β)), with

        γ̂ᵢ (1 − Pᵢ) = γᵢ + γ̂ᵢ₋₁ (1 − Pᵢ₋₁)                                              (24)
        1/μ̂ᵢ = 1/μᵢ + Pᵢ₊₁ μᵢ / (μᵢ + μᵢ₊₁) · γ̂ᵢ₊₁ (1 − Pᵢ₊₁) / (γ̂ᵢ (1 − Pᵢ)) / μ̂ᵢ₊₁     (26)

    where P is P(full). α is read from an M/M/1/ℓ queue for each blocking scenario, whose two rates are fitted
    in every step to the subnetwork's P(empty) and P(full), by (19). The reported lengths come from the same
    fit with no scenario, their (38).

    The printed algorithm needs these additions to run at all:

    - Its generator is in an appendix that we do not have, and the thesis's table has wrong and missing
      entries. Ours follows from the event rules, with β from their Table 1.
    - (19) is singular while P(full) ≈ 0, and may have no solution, so it is solved by least squares. The two
      rates stay between 0 and 4(γ̂ + μ). A change of γ̂ + μ from the queue's own rates weighs as much as an
      error of 0.001 in a probability.
    - Below a probability of about 10⁻⁹, a scenario's queue moves at its own rates.
    - The divisor of (24) is at least 0.01, and the first queue keeps its own γ.
    - (20) refers to subnetworks past the last, so the last two queues have their own fits, as in the thesis.
    - Morse's formula (15) fails at ρ = 1 and for large ℓ. Uniformization gives the same distribution.
    """
    step = STEP if step is None else positive("step", step)
    if schedule.length.sum() > 1e9 * step:
        raise InputError(f"time {schedule.length.sum():g} is over a billion steps of {step:g} away")
    return integrate(rates, schedule, joint, _given_scenario(rates.capacity, joint, between), step)


def _given_scenario(capacity: Ints, joint: Floats, between: Floats) -> Floats:
    """Step 5: P(length | scenario), and then P(length), which a scenario that cannot yet occur takes too."""
    given = between.copy()
    for ahead, length in ((joint[:, 0], 0), (joint[:, 2], capacity)):
        by_scenario = ahead[:, :2].sum(axis=(1, 2)), ahead[:, 2, :2].sum(axis=1), ahead[:, 2, 2]
        given[np.arange(len(capacity)), :, length] = np.transpose(by_scenario)
    lengths = given.sum(axis=1, keepdims=True)
    given = np.concatenate([np.where(given.any(axis=2, keepdims=True), given, lengths), lengths], axis=1)
    return given / given.sum(axis=2, keepdims=True)
