"""A limit on every movement's mean control delay, as a penalty on another objective.

The penalty grows with the distance √Σ excess² from the limit, so where no plan meets it the nearest wins.
The search aims below the limit, since the final comparison measures each movement again on other seeds.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np
from scipy.special import expit

from sumo_queue.errors import InputError
from sumo_queue.models.cost import ModelCost, Part, mean_delay
from sumo_queue.models.movement_delay import MovementModel, Paths, approach_paths
from sumo_queue.models.protocol import EdgeModel
from sumo_queue.network.movements import movement_delays
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.scenario.roads import Movement, Roads
from sumo_queue.search.objectives.protocol import Measure, Objective
from sumo_queue.search.objectives.weights import in_seconds
from sumo_queue.simulation import Run
from sumo_queue.simulation.movements.approaches import Approaches

#: The seconds of mean delay that the search would give up to come one second nearer to the limit.
PENALTY = 2.0
#: The margin is this share of the limit over the root of a movement's vehicles in a run, within two bounds.
#: Single delays spread by about 0.8 of their mean, so it is some 2.5 standard errors of a mean of five runs.
MARGIN = 0.9
LEAST_MARGIN = 0.05
MOST_MARGIN = 0.2
#: The share of the limit over which the model's penalty sets in. A sharper one stalls the descent.
SOFTNESS = 0.03
#: A run's figure from fewer vehicles than this is partly chance, and counts for less.
FEW_VEHICLES = 10


def check_max_delay(limit: float | None) -> None:
    if limit is not None and not (isinstance(limit, Real) and 0 < limit < math.inf):
        raise InputError(f"The maximum delay must be a number of seconds above 0, not {limit!r}.")


def distance(delays: Iterable[float], limit: float | None) -> float:
    """How far some movements' delays are from meeting the limit."""
    return math.hypot(*(max(delay - limit, 0.0) for delay in delays)) if limit else 0.0


def limited(
    objective: Objective,
    limit: float | None,
    roads: Roads,
    first: Run,
    since: float = -math.inf,
    breaks: Sequence[float] = (),
) -> Objective:
    """`first` is a measured run with its movements. `since` and `breaks` are as in `movement_delays`."""
    if limit is None or first.traffic is None:
        return objective
    # The penalty is in seconds, so the objective is put into seconds too.
    scale, shift = in_seconds(objective, first)
    paths = approach_paths(Approaches(roads), first.traffic)
    return DelayLimit(objective.measure, objective, limit, paths, scale, shift, since, breaks)


@dataclass(eq=False)
class DelayLimit(Objective):
    measure: Measure
    objective: Objective
    limit: float
    paths: Paths
    scale: float
    shift: float
    since: float
    breaks: Sequence[float]
    #: By movement, SUMO's delay over the model's.
    factors: Mapping[Movement, float] = field(default_factory=dict)

    is_delay = True
    needs_movements = True

    @property
    def words(self) -> str:
        return f"{self.objective.words} within a limit on each movement's delay"

    def score(self, run: Run, since: float) -> float:
        return self.objective.score(run, since)

    def value(self, run: Run) -> float:
        excess = (
            (delay - self._aim(movement)) * min(1.0, vehicles / FEW_VEHICLES) + self.limit
            for movement, (delay, vehicles) in self._measured(run).items()
        )
        return self.shift + self.scale * self.objective.value(run) + PENALTY * distance(excess, self.limit)

    def cost(self, model: EdgeModel, run: Run) -> ModelCost:
        seen = self.objective.is_seen_by(model)
        cost = self.objective.cost(model, run) if seen else mean_delay(model)
        inner = MovementModel(model, self.paths, reserve=True)
        if not inner.movements:
            return cost
        aims = np.array([self._aim(movement) for movement in inner.movements])
        factors = np.array([self.factors.get(movement, 1.0) for movement in inner.movements])
        width = SOFTNESS * self.limit

        def penalty(delays: Floats, timing: Timing) -> Part:
            over = (factors * inner.delays(delays, timing) - aims) / width
            excess = width * np.logaddexp(0, over)
            length = float(np.linalg.norm(excess)) + 1e-12
            return Part(
                PENALTY * length, *inner.gradient(timing, PENALTY * excess / length * expit(over) * factors)
            )

        return replace(cost, terms=(*cost.terms, penalty))

    def fitted(self, model: EdgeModel, window: Sequence[tuple[Timing, Run]]) -> Objective:
        """Runs in which a movement is near the limit say most about where it meets it."""
        inner = MovementModel(model, self.paths)
        # The model's word counts as that of a few vehicles.
        totals = np.full((2, len(inner.movements)), float(FEW_VEHICLES))
        for timing, run in window:
            found = self._measured(run)
            delay, vehicles = np.array([found.get(m, (0.0, 0)) for m in inner.movements]).reshape(-1, 2).T
            both = np.maximum([delay, inner.delays(model.delays(timing), timing)], 1.0) / self.limit
            totals += vehicles * both / (1 + (3 * np.log(both)) ** 2).prod(axis=0) ** 0.5
        factors = dict(zip(inner.movements, (totals[0] / totals[1]).tolist(), strict=True))
        return replace(self, objective=self.objective.fitted(model, window), factors=factors)

    def _aim(self, movement: Movement) -> float:
        vehicles = sum(self.paths.get(movement, {}).values()) / (len(self.breaks) + 1)
        return self.limit * (1 - min(max(MARGIN / math.sqrt(vehicles or 1), LEAST_MARGIN), MOST_MARGIN))

    def _measured(self, run: Run) -> dict[Movement, tuple[float, int]]:
        """Each movement's delay and vehicles in its worst period."""
        worst: dict[Movement, tuple[float, int]] = {}
        for period in movement_delays([run], self.since, self.breaks).values():
            for movement, found in period.items():
                worst[movement] = max((found.delay, found.vehicles), worst.get(movement, (0.0, 0)))
        return worst
