"""The trust-region loop: propose plans on the metamodel, simulate them, refit, and keep the best."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sumo_queue.models.protocol import Map
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.guides import Guide, Lesson
from sumo_queue.search.metamodel import Metamodel
from sumo_queue.search.space import Space
from sumo_queue.signals.plan import Plan
from sumo_queue.simulation import Request, Run, Runner, seeds

#: The trust region's radius, in seconds of green.
FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 8.0, 2.0, 20.0
GROW, SHRINK = 1.4, 0.7
#: The share of the budget after which the best plans race on fresh seeds, and how many of them.
RACE_FROM, FINALISTS = 0.86, 2
#: Shares of the budget at which a model that has learnt looks over the whole space again.
LOOK_AGAIN = (0.15, 0.35, 0.6)
#: The most runs that a model learns from at once. With that many, it waits for a quarter as many new ones.
LESSONS = 16


@dataclass(frozen=True, eq=False)
class Trial:
    """One SUMO run of the search."""

    run: int
    step: int
    #: present, start, model, step, probe or repeat.
    kind: str
    plan: Plan
    seed: int
    trip_time: float
    delay: float
    teleports: int
    unfinished: int
    #: The model's trip time before it saw this run.
    predicted: float | None
    #: Whether the plan was the best so far once this step was over.
    best: bool = False

    @classmethod
    def of(cls, run: Run, number: int, step: int, kind: str, plan: Plan, predicted: float | None) -> Trial:
        unfinished = int(np.sum(~run.trips.finished))
        return cls(
            number, step, kind, plan, run.seed, run.trip_time, run.delay, run.teleports, unfinished, predicted
        )


@dataclass(frozen=True, eq=False)
class Tried:
    timing: Timing
    plan: Plan
    run: Run


class Search:
    """One search. Given the same runs it makes the same requests, which is what lets a command resume."""

    def __init__(
        self,
        runner: Runner,
        space: Space,
        guide: Guide,
        pool: Map,
        budget: int,
        seed: int,
        free_trip_time: float,
        on_run: Callable[[], None],
    ) -> None:
        self._runner, self._space, self._guide, self._pool = runner, space, guide, pool
        self._budget, self._free_trip_time, self._on_run = budget, free_trip_time, on_run
        self._rng = np.random.default_rng(seeds(seed, "steps", 1))
        self._seeds = iter(seeds(seed, "search", 2 * budget + 1))
        self._seed = next(self._seeds)
        self._tried: list[Tried] = []
        self._ranking: list[Tried] = []
        self.history: list[Trial] = []

    def run(self, first: Run, first_competes: bool, start: Timing | None) -> Timing:
        """The best timing. `first` is the run of the scenario's own programs, and has been paid for.

        It competes unless those programs are actuated. With a `start`, it only shows the demand.
        """
        space, guide = self._space, self._guide
        predicted = guide.predict(space.present) if first_competes else None
        self.history.append(Trial.of(first, 1, 0, "present", Plan(), predicted))
        if first_competes and start is None:
            self._tried.append(Tried(space.present, space.plan(space.present), first))
            self.history[0] = replace(self.history[0], best=True)
            guide.learn([(space.present, first, 1.0)])
        centre = space.point(start or space.present)
        own = [space.rounded(point) for point in guide.explore(centre, self._runner.jobs, self._rng)]
        if self._budget == 1:
            return own[0] if own else space.rounded(centre)
        second = [space.rounded(point) for point in guide.second_opinion(space.point(own[0]))] if own else []
        own = own[: max(1, len(own) - len(second))] + second
        # A search over cycles leaves that plan behind, so its first look again is on that plan's routes.
        roomy = [space.plan(timing) for timing in second if "cycle" in space.vary]
        waiting = [("model", timing) for timing in own]
        if not self._tried:
            waiting.insert(0, ("start", start or space.rounded(centre)))
        radius, looks, seed_runs = FIRST_RADIUS, [share * self._budget for share in LOOK_AGAIN], 1

        metamodel, unlearnt = self._refit() if self._tried else None, 0
        while (spent := len(self.history)) < self._budget:
            width = min(self._runner.jobs, self._budget - spent)
            if spent >= RACE_FROM * self._budget and len(self._ranking) > 1:
                self._simulate(self._race(width))
                self._refit()
                continue
            if guide.learns and looks and spent >= looks[0]:
                looks = [look for look in looks if look > spent]
                shown = next((tried.run for tried in self._tried if tried.plan in roomy), None)
                looking, roomy = (guide.on_routes_of(shown), []) if shown else (guide, roomy)
                found = looking.explore(self._centre(), 1, self._rng)
                waiting += [("model", space.rounded(point)) for point in found]
            if seed_runs >= max(7, self._budget / 5, 2 * width):
                # The best plan is run on the new seed too, so that the seed's effect is known.
                self._seed, seed_runs = next(self._seeds), 0
                waiting.append(("repeat", self._ranking[0].timing))
            # Until it has been run, the model's own plan is the best guess, and the first probes surround it.
            centre = space.point(own[0]) if own and spent == 1 else self._centre()
            batch = self._fill(waiting[:width], width, metamodel, centre, radius)
            waiting, seed_runs = waiting[width:], seed_runs + len(batch)
            before = self._ranking[:1]
            self._simulate(batch)
            unlearnt += len(batch)
            if len(self._tried) < LESSONS or unlearnt >= LESSONS // 4:
                guide.learn(self._lessons(unlearnt))
                unlearnt = 0
            metamodel = self._refit()
            improved = not before or self._ranking[0].plan != before[0].plan
            radius = float(np.clip(radius * (GROW if improved else SHRINK), LEAST_RADIUS, MOST_RADIUS))
        return self._ranking[0].timing

    def _centre(self) -> Floats:
        """The best plan that lies in the space: the present one may have other cycles."""
        space = self._space
        for tried in self._ranking:
            point = space.point(tried.timing)
            if np.allclose(space.cycles(point), space.table.cycles(tried.timing)[space.signals]):
                return point
        return space.point(self._ranking[0].timing if self._ranking else space.present)

    def _fill(
        self,
        wanted: Sequence[tuple[str, Timing]],
        width: int,
        metamodel: Metamodel | None,
        centre: Floats,
        radius: float,
    ) -> list[tuple[str, Timing, int]]:
        """A batch of plans that are new on this seed: those wanted, the metamodel's best, and probes."""
        space = self._space
        seen = {tried.plan for tried in self._tried if tried.run.seed == self._seed}
        batch: list[tuple[str, Timing, int]] = []

        def offer(kind: str, timing: Timing) -> None:
            if len(batch) < width and (plan := space.plan(timing)) not in seen:
                seen.add(plan)
                batch.append((kind, timing, self._seed))

        for kind, timing in wanted:
            offer(kind, timing)
        for attempt in range(2):
            if metamodel is None or len(batch) == width:
                break
            kinds = ["probe" if attempt or k else "step" for k in range(width - len(batch))]
            objectives = [metamodel.objective(self._rng if kind == "probe" else None) for kind in kinds]
            starts = [self._guide.aside(centre, self._rng) if kind == "probe" else centre for kind in kinds]
            steps = self._pool(self._guide.step, objectives, starts, [radius] * len(kinds))
            for kind, point in zip(kinds, steps, strict=True):
                offer(kind, space.rounded(point))
        for _ in range(10 * width):
            offer("probe", space.rounded(space.near(centre, min(radius, LEAST_RADIUS), self._rng)))
        # A space this small has been seen whole, and only more seeds can tell its plans apart.
        return batch or [("repeat", space.rounded(centre), next(self._seeds))]

    def _race(self, width: int) -> list[tuple[str, Timing, int]]:
        """The finalists on fresh seeds, each seed for all of them before the next."""
        batch: list[tuple[str, Timing, int]] = []
        while len(batch) < width:
            last = [t.plan for t in self._tried if t.run.seed == self._seed]
            last += [self._space.plan(timing) for _, timing, seed in batch if seed == self._seed]
            due = [t for t in self._ranking[:FINALISTS] if t.plan not in last]
            if due and len(last) < FINALISTS:
                batch.append(("repeat", due[0].timing, self._seed))
            else:
                self._seed = next(self._seeds)
        return batch

    def _simulate(self, batch: Sequence[tuple[str, Timing, int]]) -> None:
        requests = [Request(self._space.plan(timing), seed, self._guide.learns) for _, timing, seed in batch]
        step = self.history[-1].step + 1
        runs = self._runner.run(requests, self._on_run)
        for (kind, timing, _), request, run in zip(batch, requests, runs, strict=True):
            self._tried.append(Tried(timing, request.plan, run))
            number = len(self.history) + 1
            self.history.append(Trial.of(run, number, step, kind, request.plan, self._guide.predict(timing)))

    def _lessons(self, new: int) -> list[Lesson]:
        """The newest runs, which show the model's latest errors; the best; then some of every age."""
        tried = self._tried
        chosen = dict.fromkeys(tried[-min(new, LESSONS // 2) :])
        spread = [tried[k] for k in np.linspace(len(tried) - 1, 0, LESSONS // 2).astype(int)]
        for other in sorted(tried, key=lambda t: t.run.delay)[: LESSONS // 4] + spread + tried[::-1]:
            if len(chosen) < LESSONS:
                chosen[other] = None
        least = min(t.run.delay for t in tried) + 1
        return [(t.timing, t.run, min(1.0, (least / max(t.run.delay, 1)) ** 2)) for t in chosen]

    def _refit(self) -> Metamodel:
        """Fit the metamodel, rank the plans by its estimates, and mark the best in the history."""
        tried, guide = self._tried, self._guide
        lowest = min(tried, key=lambda t: t.run.delay)
        trip_times = self._free_trip_time + np.array([t.run.delay for t in tried])
        metamodel = Metamodel(
            guide.model,
            self._space,
            self._ranking[0].timing if self._ranking else lowest.timing,
            [t.timing for t in tried],
            np.array([p or 1.0 for p in self._pool(guide.predict, [t.timing for t in tried])]),
            [t.run.seed for t in tried],
            trip_times,
            max(lowest.run.delay / float(trip_times.min()), 0.01),
            guide.sees_offsets,
        )
        in_order = [tried[k] for k in np.argsort(metamodel.estimates, kind="stable")]
        self._ranking = list({t.plan: t for t in in_order}.values())
        step, best = self.history[-1].step, self._ranking[0].plan
        self.history = [replace(t, best=t.plan == best) if t.step == step > 0 else t for t in self.history]
        return metamodel
