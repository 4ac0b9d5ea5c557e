"""The validation cases of Osorio and Yamani, Yamani's thesis, and Osorio and Wang."""

import numpy as np

from sumo_queue.queueing import Tandem

TIMES = range(1, 51)

#: (λ, μ) of the thesis's Table 3-1, all with ℓ = 10.
SINGLE_QUEUES = [
    (round(load * service, 2), service) for load in (0.1, 0.3, 0.7, 0.99, 1.2) for service in (1, 10)
]

#: Osorio and Yamani's Table 2.
THREE_QUEUES = [
    Tandem([1.8, 0, 0], service, [capacity] * 3)
    for slowest in (1.9, 1.7, 2)
    for service in ([slowest] * 3, [slowest, 4, 6], [6, 4, slowest])
    for capacity in (2, 5, 10)
]

#: The thesis's Table 3-3, then the paper's Table 3 and its last case.
LONG_TANDEMS = {
    "5 queues": Tandem([3, 0, 3, 3, 0], [10] * 5, [25, 10, 25, 10, 25]),
    "8 queues": Tandem([4, 0, 1, 1, 0, 2, 0, 1], [10] * 8, [25, 10] * 4),
    "25 queues": Tandem(np.bincount([0, 10, 16, 20], [2, 2, 3, 2], 25), [10] * 25, [25, 10] * 12 + [25]),
}

#: Osorio and Wang's Table 3.
STATIONARY = [
    Tandem([1.8, 0, 0], service, [capacity] * 3)
    for service in ([2, 2, 2], [6, 4, 2], [2, 3, 6])
    for capacity in (2, 5, 10)
]


def errors(solution, reference):
    """The mean absolute error of the joint probabilities, and Σ|error| / Σ truth of the mean lengths."""
    probability = abs(solution.joint - reference.joint).mean()
    return np.array([probability, abs(solution.mean - reference.mean).sum() / reference.mean.sum()])
