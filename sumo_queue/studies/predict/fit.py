"""The cyclic model's parameters, fitted to the runs that gave the demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from sumo_queue.models.cyclic import Cyclic, Parameters
from sumo_queue.models.protocol import Observation
from sumo_queue.network import QueueNetwork, mean_timing
from sumo_queue.simulation import Run

#: With a third of these, a city's fit can stop before it has found which lane sets off a jam.
EVALUATIONS = 120


def fitted_parameters(network: QueueNetwork, runs: Sequence[Run]) -> Parameters:
    """Fitted to each road's delay: without it, bottlenecks that come from lane changes are invisible.

    A long horizon is fitted on a compressed time scale, so its bottlenecks are too tight for a forecast,
    in which queues have longer to grow. It is weakened to where the forecast's delays are nearest to SUMO's.
    """
    model, timing = Cyclic(network, every_lane=True), mean_timing(network)
    # The fit makes light of a large error, so of two runs apart it would follow the one without a jam.
    mean = Observation.mean([Observation.of(network.roads, timing, run.traffic) for run in runs])
    fitted, seen = model.fitted([mean], EVALUATIONS).values, model.by_edge(mean.delays)

    def weakened(strength: float) -> Cyclic:
        values = model.values.items()
        return model.with_values({name: v ** (1 - strength) * fitted[name] ** strength for name, v in values})

    def misfit(strength: float) -> float:
        candidate = weakened(strength)
        waiting = candidate.forecast(timing, network.horizon).mean_queue[0] * network.horizon
        driving = candidate.values["running_loss"] * model.vehicles
        return float(np.abs(model.on_edges(waiting) + driving - seen).sum())

    values = weakened(minimize_scalar(misfit, bounds=(0, 1), options={"xatol": 0.02}).x).values
    by_place = {name: model.places[name].by_id(own) for name, own in values.items()}
    return replace(model.parameters, values=by_place)
