"""The mean plus one standard deviation of the vehicles' trip times.

In the model, a trip on route k takes tₖ = fₖ + Σ dₑ on average, for its free time fₖ and the delays dₑ a
vehicle on its edges. The variance of all trips is that of the tₖ plus that within the routes. A wait at red
has a spread in proportion to its mean, so the second is v₀ + κ Σ dₑ². A measured run gives fₖ, v₀ and κ.
"""

from __future__ import annotations

import numpy as np

from sumo_queue.models.cost import (
    ModelCost,
    Part,
    passing,
    per_vehicle,
    traffic_of,
)
from sumo_queue.models.protocol import EdgeModel
from sumo_queue.network.delay import edge_delays, routed_rows
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.objectives.protocol import Measure, Objective
from sumo_queue.simulation import Run


class Reliability(Objective):
    measure = Measure("reliability", "the mean plus one standard deviation of the trip times")

    def score(self, run: Run, since: float) -> float:
        times = (run.trips.entry_wait + run.trips.duration)[run.trips.due >= since]
        return float(times.mean() + times.std())

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        traffic, trips = traffic_of(run), run.trips
        rows = routed_rows(trips, traffic)
        users = np.bincount(traffic.route, minlength=len(traffic.routes))

        def by_route(times: Floats) -> tuple[Floats, float]:
            means = np.bincount(traffic.route, times, len(users)) / np.maximum(users, 1)
            return means, float(np.var(times - means[traffic.route]))

        free, free_variance = by_route((trips.duration - trips.time_loss)[rows])
        _, delay_variance = by_route((trips.entry_wait + trips.time_loss)[rows])
        routes, share, each = passing(model, traffic.routes), users / users.sum(), per_vehicle(model)
        use, lost = share @ routes, edge_delays(model.network.roads, traffic)
        measured = np.array([lost.get(edge, 0.0) for edge in model.edges]) / np.maximum(users @ routes, 1)
        kappa = delay_variance / max(float(use @ measured**2), 1.0)

        def term(delays: Floats, _: Timing) -> Part:
            delay = delays * each
            apart = (times := free + routes @ delay) - share @ times
            spread = float(np.sqrt(share @ apart**2 + free_variance + kappa * use @ delay**2 + 1e-9))
            slope = use + ((share * apart) @ routes + kappa * use * delay) / spread
            return Part(float(use @ delay) + spread, slope * each)

        return ModelCost(model, (term,))
