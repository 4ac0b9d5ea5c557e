"""New timings to simulate: the analytic model's optimum, and steps on the metamodel within a trust region."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from sumo_queue.models.protocol import EdgeModel
from sumo_queue.models.stationary_marginal import StationaryMarginal
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search import tuning
from sumo_queue.search.choices import model_optima
from sumo_queue.search.descent import descend
from sumo_queue.search.global_search import GlobalSearch, optimum
from sumo_queue.search.metamodel import fit_metamodel
from sumo_queue.search.problem import Problem
from sumo_queue.search.selection import Candidate, Selection
from sumo_queue.search.space import Space
from sumo_queue.simulation import Run


def first_plans(problem: Problem, start: Timing, rng: np.random.Generator) -> Iterator[tuple[Space, Timing]]:
    """The model's own plans, the best first, and then the equisaturation plan."""
    space = problem.space
    if problem.context.scenario.routed_trips:
        problem.analytic.use_free_flow_routes()
    for found in model_optima(problem, space, space.point(start), rng)[:2]:
        yield found.space, found.space.rounded(found.point)
    # Turns that give way are what the model knows least, so the present phases get their chance too.
    if "phases" in space.vary and (kept := optimum(problem.analytic, space, space.point(start), rng)):
        yield space, space.rounded(kept.point)
    if isinstance(model := problem.analytic.queues(space), EdgeModel) and "splits" in space.parts:
        yield space, equisaturation(space, model)


def equisaturation(space: Space, model: EdgeModel) -> Timing:
    """Splits that balance the degrees of saturation, near the present cycle.

    Drivers go round a starved turn, so the routes of a poor plan hide its demand, and a model trims its green
    to what is left. Balanced splits leave room for those drivers to come back.
    """
    balanced = StationaryMarginal(model.network)
    start = space.point(space.present)
    with warnings.catch_warnings():
        # An overloaded network may have no equilibrium. That is no fault, since SUMO judges the plan.
        warnings.filterwarnings("ignore", "The stationary marginal model did not converge")
        return space.rounded(descend(balanced.gradient, space, start, tuning.DESCENT, hold_cycle=True)[1])


class TimingStage:
    """Refits the model, searches it globally now and then, and otherwise steps on the metamodel."""

    def __init__(self, problem: Problem, last_run: int, rng: np.random.Generator) -> None:
        self.last_run, self._problem, self._rng = last_run, problem, rng
        self._radius = tuning.FIRST_RADIUS
        self._centre: Candidate | None = None
        self._ratios: dict[Candidate, Iterator[float]] = {}
        self._runs_at_fit = self._runs_at_restart = 1
        self._incumbent_at_restart: Candidate | None = None

    def predict(self, candidate: Candidate) -> float | None:
        space, timing = candidate.space, candidate.timing
        return self._problem.analytic.predict(space, timing) if space and timing else None

    def propose(self, selection: Selection, count: int) -> None:
        problem, incumbent = self._problem, selection.incumbent
        space = incumbent.space or problem.space
        model = problem.analytic.queues(space)
        is_fitted = isinstance(model, EdgeModel)
        patience = tuning.PATIENCE if is_fitted else tuning.PATIENCE_UNFITTED
        known = [c for c in selection.candidates if c.runs and c.space and c.space.rules == space.rules]
        if selection.challengers_beaten >= patience or not (known or incumbent.runs):
            return
        spent = sum(len(c.runs) for c in selection.candidates)
        restarts = is_fitted and self._restart_is_due(selection, spent)
        if not (count or restarts):
            return
        if restarts or spent >= tuning.REFIT_RATIO * self._runs_at_fit:
            problem.analytic.fit(space, _fitting_window(known))
            self._runs_at_fit = spent
        if restarts:
            self._runs_at_restart, self._incumbent_at_restart = spent, incumbent
            found = model_optima(problem, space, space.point(incumbent.timing or space.present), self._rng)[0]
            count -= selection.enter(
                problem.candidate("model", found.space, found.space.rounded(found.point))
            )
        if is_fitted and count > 0:
            count -= self._try_another_cycle(selection, space)
        for kind, point in self._steps(selection, space, known, count):
            count -= selection.enter(problem.candidate(kind, space, space.rounded(point)))
            if count <= 0:
                break

    def _restart_is_due(self, selection: Selection, spent: int) -> bool:
        """It does not wait for a comparison to end: in a noisy city, poor plans would use up the runs."""
        is_improving = self._incumbent_at_restart not in (None, selection.incumbent)
        ratio = tuning.RESTART_RATIO_IMPROVING if is_improving else tuning.RESTART_RATIO
        return spent >= ratio * self._runs_at_restart and all(c.runs for c in selection.candidates)

    def _try_another_cycle(self, selection: Selection, space: Space) -> bool:
        """Steps keep the cycle, and runs at one cycle cannot show that the model is wrong about another."""
        incumbent = selection.incumbent
        if not (space.cycle and incumbent.timing):
            return False
        point, search = space.point(incumbent.timing), GlobalSearch(self._problem.analytic, space)
        cycles = point[space.parts["cycle"]]
        for ratio in self._ratios.setdefault(incumbent, iter(tuning.AROUND_INCUMBENT)):
            if np.any(space.cycle.whole(cycles * ratio) != cycles):
                found = search.at_cycle_ratio(point, ratio)
                return selection.enter(self._problem.candidate("probe", space, space.rounded(found.point)))
        return False

    def _steps(
        self, selection: Selection, space: Space, known: list[Candidate], count: int
    ) -> Iterator[tuple[str, Floats]]:
        """The metamodel's minimum; then those of other metamodels that the runs allow; then points nearby."""
        if count <= 0:
            return
        analytic, centre = self._problem.analytic, space.point(space.present)
        if known:
            metamodel, leader = fit_metamodel(analytic, space, known, selection)
            if self._centre is not None:
                factor = tuning.SHRINK if leader is self._centre else tuning.GROW
                self._radius = float(np.clip(self._radius * factor, tuning.LEAST_RADIUS, tuning.MOST_RADIUS))
            self._centre, centre = leader, space.point(leader.timing or space.present)
            model = analytic.queues(space)
            holds_cycle = isinstance(model, EdgeModel) and model.in_real_time
            for kinds in (["step"] + ["probe"] * (count - 1), ["probe"] * count):
                costs = [metamodel.cost(self._rng if kind == "probe" else None) for kind in kinds]
                steps = analytic.pool(
                    lambda cost: descend(
                        cost, space, centre, tuning.STEP, self._radius, hold_cycle=holds_cycle
                    ),
                    costs,
                )
                yield from zip(kinds, [point for _, point in steps], strict=True)
        for _ in range(10 * count):
            yield "probe", self._rng.uniform(*space.bounds(centre, self._radius))


def _fitting_window(known: list[Candidate]) -> list[tuple[Timing, Run]]:
    """The runs of fixed-time plans: the newest, which show the model's latest errors, and the best."""
    plans = [
        (c.timing, list(c.runs.values())[: tuning.RUNS_A_PLAN])
        for c in known
        if c.timing and _is_its_timing(c)
    ]
    newest = plans[-tuning.FITTING_WINDOW // 2 :]
    others = sorted(plans[: -len(newest)], key=lambda plan: np.mean([run.delay for run in plan[1]]))
    return [(timing, run) for timing, runs in [*newest, *others][: tuning.FITTING_WINDOW] for run in runs]


def _is_its_timing(candidate: Candidate) -> bool:
    return all(program.kind == "static" for program in candidate.plan.programs)
