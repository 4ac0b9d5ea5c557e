"""The cyclic model, fitted to the runs that gave the demand."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from sumo_queue.models.cyclic import Cyclic
from sumo_queue.models.protocol import Observation
from sumo_queue.network import QueueNetwork, mean_timing
from sumo_queue.simulation import Run

#: With a third of these, a city's fit can stop before it has found which lane sets off a jam.
EVALUATIONS = 120


def fitted_cyclic(network: QueueNetwork, runs: Sequence[Run]) -> Cyclic:
    """Fitted to each road's delay: without it, bottlenecks that come from lane changes are invisible.

    A long horizon is fitted on a compressed time scale, so its bottlenecks are too tight for a forecast,
    in which queues have longer to grow. It is weakened to where the forecast's delays are nearest to SUMO's.
    """
    model, timing = Cyclic(network, every_lane=True), mean_timing(network)
    observations = [Observation.of(network.roads, timing, run.traffic) for run in runs]
    fitted = model.fitted(observations, EVALUATIONS).values
    seen = np.mean([model.by_edge(o.delays) for o in observations], axis=0)

    def weakened(strength: float) -> Cyclic:
        values = model.values.items()
        return model.with_values({name: v ** (1 - strength) * fitted[name] ** strength for name, v in values})

    def misfit(strength: float) -> float:
        candidate = weakened(strength)
        waiting = candidate.forecast(timing, network.horizon).mean_queue[0] * network.horizon
        driving = candidate.values["running_loss"] * model.vehicles
        return float(np.abs(model.on_edges(waiting) + driving - seen).sum())

    return weakened(minimize_scalar(misfit, bounds=(0, 1), options={"xatol": 0.02}).x)
