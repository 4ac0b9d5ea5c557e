"""A model's part in a search: what it learns from the runs, and the plans that it would try first."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.models.cyclic import Cyclic, Parameters
from sumo_queue.models.protocol import Model
from sumo_queue.network import QueueNetwork
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.scenario.plan import Plan
from sumo_queue.simulation.runs import Run
from sumo_queue.studies.calibration.fit import Effects, Map, Observation, fit
from sumo_queue.studies.search.descent import descend
from sumo_queue.studies.search.space import Space
from sumo_queue.studies.search.waves import green_waves, neighbours


class Guide:
    """A model that stays as it is, or none."""

    sees_offsets = False
    learns = False
    #: Gradients for a step within the trust region.
    step_effort = 8

    def __init__(self, model: Model | None, space: Space) -> None:
        self.model, self.space = model, space
        self._predictions: dict[bytes, float] = {}

    def predict(self, timing: Timing) -> float | None:
        if self.model is None:
            return None
        key = timing.durations.tobytes() + timing.offsets.tobytes()
        if key not in self._predictions:
            self._predictions[key] = self.model.trip_time(timing)
        return self._predictions[key]

    def learn(self, observations: Sequence[Observation]) -> None:
        """Take in the runs that tell most about the best plan so far."""

    def explore(self, centre: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
        """Up to `count` of the model's own best points anywhere in the space, the best first."""
        return [descend(self.model.gradient, self.space, centre, 40)[1]] if self.model else []


class CyclicGuide(Guide):
    """The cyclic model, refitted to every edge's delay as the runs come in."""

    sees_offsets = True
    learns = True
    step_effort = 25
    #: The ratio between the common cycles that are tried.
    CYCLE_STEP = 1.18
    model: Cyclic

    def __init__(
        self,
        build: Callable[[Sequence[Run]], QueueNetwork],
        prior: Parameters,
        first: Run,
        space: Space,
        pool: Map,
    ) -> None:
        super().__init__(Cyclic(build([first]), prior), space)
        self._build, self._prior, self._pool = build, prior, pool
        self._effects: Effects | None = None

    def learn(self, observations: Sequence[Observation]) -> None:
        # Lane use and routes shift with the plan, so they too come from these runs.
        model = Cyclic(self._build([o.run for o in observations]), self._prior)
        effort = max(12, 60 // len(observations))
        fitted = fit(model, observations, effort, self._effects, self._pool)
        self.model, self._effects, self._predictions = model.with_values(fitted.values), fitted.effects, {}

    def explore(self, centre: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
        space, rough = self.space, self.model.rough().gradient
        starts = [centre]
        if "cycle" in space.vary:
            least, most = space.cycle_range
            steps = int(np.ceil(np.log(most / least) / np.log(self.CYCLE_STEP)))
            starts = [space.at_cycle(centre, cycle) for cycle in np.geomspace(least, most, steps + 1)]
        pairs = neighbours(self.model.network, space)

        def settle(start: Floats, waves: int, rng: np.random.Generator) -> tuple[float, Floats]:
            """The best of a few green waves, each followed downhill."""
            if "offsets" not in space.vary:
                return descend(rough, space, start, 25)
            tries = [start, *green_waves(rough, space, pairs, start, waves, rng)]
            tries.sort(key=lambda point: rough(space.timing(point))[0])
            return min(
                (descend(rough, space, point, 25) for point in tries[:waves]), key=lambda found: found[0]
            )

        def best(found: Sequence[tuple[float, Floats]], count: int) -> list[Floats]:
            return [point for _, point in sorted(found, key=lambda pair: pair[0])[:count]]

        if "offsets" in space.vary:
            starts = list(
                self._pool(lambda start: descend(rough, space, start, 12, hold_cycle=True)[1], starts)
            )
        if len(starts) > 1:
            found = list(self._pool(settle, starts, [1] * len(starts), rng.spawn(len(starts))))
            starts = [*best(found, 3), centre]
        if "offsets" in space.vary:
            starts *= 1 if len(starts) > 1 else 4
            starts = best(list(self._pool(settle, starts, [3] * len(starts), rng.spawn(len(starts)))), 4)
        polished = self._pool(lambda start: descend(self.model.gradient, space, start, 60), starts)
        return best(list(polished), count)


class CallersModel:
    """A function from a plan to its mean trip time, with a gradient by forward differences."""

    def __init__(self, function: Callable[[Plan], float], space: Space) -> None:
        self._function, self._space = function, space

    def trip_time(self, timing: Timing) -> float:
        value = self._function(self._space.plan(timing))
        if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
            raise InputError(
                f"Your model must return a trip time in seconds, above 0. It returned {value!r}."
            )
        return float(value)

    def gradient(self, timing: Timing) -> tuple[float, Timing]:
        value, nudge = self.trip_time(timing), 0.05
        gradient = Timing(np.zeros(len(timing.durations)), np.zeros(len(timing.offsets)))
        offsets = self._space.signals if "offsets" in self._space.vary else ()
        for field, positions in (("durations", self._space.phases), ("offsets", offsets)):
            for position in positions:
                nudged = Timing(timing.durations.copy(), timing.offsets.copy())
                getattr(nudged, field)[position] += nudge
                getattr(gradient, field)[position] = (self.trip_time(nudged) - value) / nudge
        return value, gradient
