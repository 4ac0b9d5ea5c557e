"""The mean delay of everybody: pedestrians, riders and drivers.

In the model, an edge's delay counts once for each person in its mean vehicle, and each pedestrian at a
signalised crossing waits for the walk.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from sumo_queue.models.cost import ModelCost, Part, Term, passing, traffic_of, weighted_delay
from sumo_queue.models.protocol import EdgeModel
from sumo_queue.models.red_wait import RedWait
from sumo_queue.network import QueueNetwork
from sumo_queue.scenario import SignalRule
from sumo_queue.search.objectives.protocol import Measure, Objective
from sumo_queue.signals.intervals import showing
from sumo_queue.signals.program import GREEN, YELLOW
from sumo_queue.simulation import Run
from sumo_queue.simulation.runs import Traffic


class PersonDelay(Objective):
    measure = Measure("person-delay", "the mean delay a person")
    is_delay = True

    def score(self, run: Run, since: float) -> float:
        return run.people_delay(since).person_delay or 0.0

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        traffic = traffic_of(run)
        routes = passing(model, traffic.routes)[traffic.route]
        vehicles, people = routes.sum(axis=0), traffic.people @ routes
        occupancy = np.divide(people, vehicles, out=np.ones(len(people)), where=vehicles > 0)
        everybody = traffic.people.sum() + np.isfinite(run.persons.walk_delay).sum()
        return ModelCost(
            model, (weighted_delay(occupancy / everybody), _waiting(model.network, traffic, everybody))
        )

    def rule(self, rule: SignalRule) -> SignalRule:
        """A phase that starts a walk, and has no green for vehicles, may grow. It is never cut."""
        if rule.reason or rule.safety is None or not (crossings := list(rule.safety.junction.crossings)):
            return rule
        phases = rule.retiming.program.phases
        green, changing = (showing([p.state for p in phases], letters) for letters in (GREEN, YELLOW + "u"))
        starts = (green & ~np.roll(green, 1, axis=0))[:, crossings].any(axis=1)
        busy = np.delete(green, crossings, axis=1).any(axis=1) | changing.any(axis=1)
        least = {k: phases[k].duration for k in np.flatnonzero(starts & ~busy).tolist()}
        least |= zip(rule.adjustable, rule.minimum, strict=True)
        return replace(rule, adjustable=tuple(sorted(least)), minimum=tuple(least[k] for k in sorted(least)))


def _waiting(network: QueueNetwork, traffic: Traffic, everybody: float) -> Term:
    roads = network.roads
    users = {
        roads.lanes[lane].edge: n for lane, n in zip(traffic.crossings, traffic.pedestrians, strict=True)
    }
    crossings = [crossing for crossing in dict.fromkeys(roads.crossings) if crossing.edge in users]
    # Where the two directions of a crossing have lights of their own, each gets half of its pedestrians.
    lights = Counter(crossing.edge for crossing in crossings)
    shares = np.array([users[crossing.edge] / lights[crossing.edge] / everybody for crossing in crossings])
    wait = RedWait(network.signals, [(crossing.signal, [crossing.link_index]) for crossing in crossings])
    return lambda _, timing: Part(float(shares @ wait.seconds(timing)), 0.0, wait.gradient(timing, shares))
