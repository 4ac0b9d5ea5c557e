"""The cyclic model as a search's guide: refitted to every edge's delay, and searched globally.

A fast play of the model is smooth in the cycle, and finds the basins. In real time, a second more on the
cycle moves the last green by a minute, so there the cycle is tried in whole steps and never descended.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sumo_queue.models.cyclic import Cyclic, Parameters
from sumo_queue.models.protocol import Map, Observation
from sumo_queue.models.stationary_marginal import StationaryMarginal
from sumo_queue.network import QueueNetwork
from sumo_queue.network.timing import Floats, Ints
from sumo_queue.search.descent import Objective, descend
from sumo_queue.search.guides import Guide, Lesson
from sumo_queue.search.space import Space
from sumo_queue.search.waves import green_waves, neighbours
from sumo_queue.simulation.runs import Run

#: The ratio between the common cycles of the first look.
CYCLE_STEP = 1.18
#: The cycles then tried around its best, mostly longer since a fast play understates peaks; and those
#: tried around the best of all.
AROUND_BASIN, AROUND_BEST = (0.93, 1.07, 1.14, 1.22, 1.32), (0.965, 0.982, 1.018, 1.035)
#: The ways in which all offsets are moved together, to meet known departures.
SHIFTS = 5
#: Turns that give way at a signal are planned for as if they needed gaps this much longer. Their capacity
#: is what the model knows least, and a little too much green costs far less than a little too little.
GAP_RESERVE = 1.35

Found = tuple[float, Floats]


class CyclicGuide(Guide):
    sees_offsets = True
    learns = True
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
        self._fitted = self.model

    def learn(self, observations: Sequence[Lesson]) -> None:
        # Lane use and routes shift with the plan, so they too come from these runs.
        model = Cyclic(self._build([run for _, run, _ in observations]), self._prior)
        effort = max(8, 50 // len(observations))
        seen = [
            Observation.of(model.network.roads, t, run.traffic, weight) for t, run, weight in observations
        ]
        self._fitted = model.fitted(seen, effort, self._pool, self._fitted)
        self.model, self._predictions = _with_reserve(self._fitted), {}

    def explore(self, centre: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
        basins = self._basins(centre, rng)
        found = self._followed([*basins, centre], (1.0,))
        if "cycle" in self.space.vary and self.model.in_real_time:
            found += self._followed(basins[:1], AROUND_BASIN)
            found += self._followed(_best(found, 1), AROUND_BEST)
        points = _best(found, max(2, count))
        return _best(self._pool(lambda point: self._descend(self.model.gradient, point, 40), points), count)

    def second_opinion(self, point: Floats) -> list[Floats]:
        """The splits that balance the loads, by μ = g·s.

        Drivers go round a starved turn, so the routes of a bad plan hide its demand, and this model trims its
        green to what is left. Balanced loads leave room for those drivers to come back.
        """
        if "splits" not in self.space.vary:
            return []
        if "cycle" in self.space.vary:
            # μ = g·s knows no lost time, so it is of no use at a cycle that has been cut to the bone.
            point = self.space.point(self.space.present)
        balanced = StationaryMarginal(self.model.network)
        return [descend(balanced.gradient, self.space, point, 40, hold_cycle=True)[1]]

    def on_routes_of(self, run: Run) -> CyclicGuide:
        rerouted = copy.copy(self)
        rerouted.model = _with_reserve(Cyclic(self._build([run]), self._fitted.parameters))
        return rerouted

    def step(self, objective: Objective, start: Floats, radius: float) -> Floats:
        return self._descend(objective, start, 18, radius)[1]

    def aside(self, centre: Floats, rng: np.random.Generator) -> Floats:
        if "cycle" not in self.space.vary or rng.random() < 0.5:
            return centre
        return self._aligned(self._at_whole_cycle(centre, centre[-1] * rng.lognormal(0, 0.06)))

    def _basins(self, centre: Floats, rng: np.random.Generator) -> list[Floats]:
        """The best points of a fast play, from cycles over the whole range and several green waves."""
        space, rough, starts = self.space, self.model.rough(), [centre]
        if "cycle" in space.vary:
            least, most = space.cycle_range
            steps = int(np.ceil(np.log(most / least) / np.log(CYCLE_STEP)))
            starts = [space.at_cycle(centre, cycle) for cycle in np.geomspace(least, most, steps + 1)]
        pairs = neighbours(rough.network, space) if "offsets" in space.vary else None

        def settle(starts: list[Floats], waves: int) -> list[Floats]:
            found = self._pool(
                lambda p, rng: self._settle(rough, pairs, p, waves, rng), starts, rng.spawn(len(starts))
            )
            return _best(found, 3)

        if "offsets" not in space.vary:
            return settle(starts, 1)
        starts = list(self._pool(lambda p: descend(rough.gradient, space, p, 12, hold_cycle=True)[1], starts))
        return settle([*settle(starts, 1), centre] if len(starts) > 1 else starts * 4, 3)

    def _settle(
        self, model: Cyclic, pairs: Ints | None, start: Floats, waves: int, rng: np.random.Generator
    ) -> Found:
        """The best of a few green waves, each followed downhill. Without `pairs`, offsets stay."""
        space, tries = self.space, [start]
        if pairs is not None:
            tries += green_waves(model.gradient, space, pairs, start, waves, rng)
            tries.sort(key=lambda point: model.trip_time(space.timing(point)))
        found = (descend(model.gradient, space, p, 25, hold_cycle=model.in_real_time) for p in tries[:waves])
        return min(found, key=lambda pair: pair[0])

    def _followed(self, points: Sequence[Floats], ratios: Sequence[float]) -> list[Found]:
        """Each point, at each ratio of its cycle, a little way downhill."""
        if "cycle" in self.space.vary:
            points = [self._at_whole_cycle(point, point[-1] * ratio) for point in points for ratio in ratios]
        distinct = {point.tobytes(): point for point in points}.values()
        return list(self._pool(lambda p: self._descend(self.model.gradient, self._aligned(p), 10), distinct))

    def _at_whole_cycle(self, point: Floats, cycle: float) -> Floats:
        space = self.space
        return space.at_cycle(point, np.clip(round(cycle / space.step) * space.step, *space.cycle_range))

    def _aligned(self, point: Floats) -> Floats:
        """The point with all its offsets moved together to where the departures suit them best."""
        space = self.space
        if not (self.model.sees_departures and "offsets" in space.vary):
            return point
        moved = np.tile(point, (SHIFTS, 1))
        moved[:, space.offsets] += np.arange(SHIFTS)[:, None] / SHIFTS * np.median(space.cycles(point))
        return min(moved, key=lambda point: self.model.trip_time(space.timing(point)))

    def _descend(self, objective: Objective, start: Floats, effort: int, radius: float = np.inf) -> Found:
        return descend(objective, self.space, start, effort, radius, hold_cycle=self.model.in_real_time)


def _with_reserve(model: Cyclic) -> Cyclic:
    places = model.layout.places
    at_signal = np.isin(places["yield_gap"].ids, places["lost_time"].ids)
    gaps = model.values["yield_gap"] * np.where(at_signal, GAP_RESERVE, 1.0)
    return model.with_values({**model.values, "yield_gap": gaps})


def _best(found: Iterable[Found], count: int) -> list[Floats]:
    return [point for _, point in sorted(found, key=lambda pair: pair[0])[:count]]
