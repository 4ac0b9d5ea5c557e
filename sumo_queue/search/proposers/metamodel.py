"""The metamodel of Osorio and Bierlaire (2013): a queueing model plus a fitted quadratic.

    log m(x) = α log T(x) + β₀ + Σ βⱼxⱼ + Σ cⱼxⱼ²

T is the model's trip time, and x the plan's distance from the best one so far. The fit is Bayesian
regression, pulled towards α = 1 and β = c = 0. Each run's error has three parts: its seed's, which
runs on that seed share; its plan's, which grows with the distance; and noise. Their sizes are those that
make the runs likeliest. Logs keep a gridlocked run from ruling the fit. The metamodel only proposes: the
evidence chooses.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from sumo_queue.models.protocol import Model, sees_cycles
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.design import Design
from sumo_queue.search.period import Period
from sumo_queue.search.space import Cost, Space, descend

#: One unit of distance, as a share of the cycle for a green, and in seconds for the cycle.
SPLIT_UNIT = 1 / 6
CYCLE_UNIT = 30.0
#: The standard deviations that the fit chooses from, as shares of the delay.
QUADRATIC = (0.01, 0.04, 0.12, 0.4)
MISFIT = (0.01, 0.04, 0.15)
NOISE = (0.01, 0.025, 0.06)
#: The standard deviations of a seed's effect, and of the analytic model's coefficient.
SEED_SPREAD = 0.04
ALPHA_SPREAD = 0.25
#: The metamodels that are descended in one round, at most. Points at random may follow.
TRIES = 6


def metamodel_steps(period: Period, rng: np.random.Generator) -> Iterator[Design | None]:
    """The metamodel's minimum near the leader, and then those of other metamodels that the runs allow."""
    settings, radius, leader = period.settings, period.settings.first_radius, None
    while True:
        if not period.leader_has_run:
            yield None
            continue
        if leader is not None:
            radius *= settings.radius_factor ** (-1 if leader is period.evidence.leader else 1)
            radius = float(np.clip(radius, settings.least_radius, settings.most_radius))
        leader, runs = period.evidence.leader, period.runs
        steps = _steps(period, radius, rng)
        while period.runs == runs:
            yield next((design for design in steps if design not in period.evidence.results), None)


def _steps(period: Period, radius: float, rng: np.random.Generator) -> Iterator[Design]:
    """A model that is refitted knows a poor step when it sees one, and the next is then shorter."""
    settings, analytic, (space, timing) = period.settings, period.analytic, period.best_timing
    centre, metamodel = space.point(timing), _fitted(period, space, timing)
    model = analytic.queues(space)
    holds_cycle, cost, limit = False, None, np.inf
    if sees_cycles(model):
        holds_cycle, cost = model.in_real_time, analytic.cost(model)
        now = cost.trip_time(timing)
        limit = now + settings.model_error * (now - analytic.network.free_trip_time)
    for attempt in range(TRIES if cost or not metamodel else 4 * TRIES):
        if metamodel and (cost or attempt < TRIES):
            drawn = metamodel.cost(rng if attempt else None)
            point = descend(drawn, space, centre, settings.step_effort, radius, hold_cycle=holds_cycle)[1]
        else:
            point = rng.uniform(*space.bounds(centre, radius))
        step = space.rounded(point)
        if cost and cost.trip_time(step) > limit:
            radius = max(radius / 2, settings.least_radius / 2)
        else:
            yield period.design("probe" if attempt or not metamodel else "step", space, step)


def _fitted(period: Period, space: Space, centre: Timing) -> Metamodel | None:
    """To the designs that differ from the leader only in their timing."""
    evidence, analytic = period.evidence, period.analytic
    like = period.design("step", space, centre).controllers
    known = {
        design: design.timing
        for design in evidence.estimates
        if design.timing and design.space and design.space.rules == space.rules
        if design.controllers == like or (not design.controllers and not period.has_settings)
    }
    if not known:
        return None
    queues = analytic.queues(space)
    model = analytic.cost(queues) if queues else None
    predicted = analytic.pool(lambda timing: model.trip_time(timing) if model else 1.0, known.values())
    rows = [
        (timing, prediction, seed, max(evidence.results[design][seed].value, 0.1))
        for (design, timing), prediction in zip(known.items(), predicted, strict=True)
        for seed in evidence.seeds(design)
    ]
    timings, predictions, seeds, delays = zip(*rows, strict=True)
    trip_times = analytic.network.free_trip_time + np.array(delays)
    share = max(float(min(delays) / trip_times.min()), 0.01)
    return Metamodel(
        model, space, centre, timings, np.array(predictions), seeds, trip_times, share, sees_cycles(queues)
    )


class Metamodel:
    """Fitted to runs of `timings` on `seeds`. `delay_share` is the part of the trip time that is delay."""

    def __init__(
        self,
        model: Model | None,
        space: Space,
        centre: Timing,
        timings: Sequence[Timing],
        predicted: Floats,
        seeds: Sequence[int],
        trip_times: Floats,
        delay_share: float,
        sees_offsets: bool,
    ) -> None:
        self._model, self._space, self._centre = model, space, centre
        self._with_offsets = "offsets" in space.parts and not sees_offsets
        x = np.array([self._features(timing) for timing in timings])
        distance = np.linalg.norm(x, axis=1)
        self._log_centre = float(np.log(predicted[np.argmin(distance)]))
        analytic = np.log(predicted) - self._log_centre
        self._base = float(np.mean(np.log(trip_times) - analytic))
        residual = np.log(trip_times) - analytic - self._base
        design = np.column_stack([analytic, np.ones(len(x)), x, x**2])
        keys = np.array([timing.durations.tobytes() + timing.offsets.tobytes() for timing in timings])
        same_plan = (keys[:, None] == keys) * (0.5 + distance**2 / max(len(space.rules), 1))
        same_seed = np.equal.outer(seeds, seeds) * (SEED_SPREAD * delay_share) ** 2
        # A plan with twice the delay is at least twice as noisy.
        roughness = np.exp(2 * np.minimum(np.log(trip_times / trip_times.min()) / delay_share, 3))
        same_plan = same_plan * np.sqrt(np.outer(roughness, roughness))

        best = -np.inf
        for quadratic, misfit, noise in product(QUADRATIC if model else QUADRATIC[2:], MISFIT, NOISE):
            prior = np.full(design.shape[1], (quadratic * delay_share) ** 2 / max(len(space.rules), 1))
            prior[:2] = ALPHA_SPREAD**2, 1.0
            plan = (design * prior) @ design.T + same_plan * (misfit * delay_share) ** 2
            errors = same_seed + np.diag(roughness * (noise * delay_share) ** 2)
            factor = cho_factor(plan + errors)
            solved = cho_solve(factor, residual)
            likelihood = -0.5 * residual @ solved - np.log(np.diag(factor[0])).sum()
            if likelihood > best:
                best, chosen = likelihood, (prior, plan, errors, factor, solved)
        self._prior, plan, errors, self._factor, solved = chosen
        self._design, self._residual = design, residual
        self._errors = plan + errors - (design * self._prior) @ design.T
        self._coefficients = self._prior * (design.T @ solved)

    def cost(self, rng: np.random.Generator | None = None) -> Cost:
        """The fitted metamodel, or with `rng` a random one that the runs allow (Thompson sampling)."""
        coefficients = self._coefficients
        if rng is not None:
            drawn = rng.normal(0, np.sqrt(self._prior))
            errors = np.linalg.cholesky(self._errors) @ rng.normal(size=len(self._errors))
            unexplained = self._residual - self._design @ drawn - errors
            coefficients = drawn + self._prior * (self._design.T @ cho_solve(self._factor, unexplained))
        alpha = max(1 + coefficients[0], 0.2)
        linear, square = coefficients[2:].reshape(2, -1)

        def trip_time(timing: Timing) -> tuple[float, Timing]:
            x = self._features(timing)
            log = self._base + coefficients[1] + linear @ x + square @ x**2
            slope = self._pull_back(timing, linear + 2 * square * x)
            durations, offsets = slope.durations, slope.offsets
            if self._model:
                analytic, gradient = self._model.gradient(timing)
                log += alpha * (np.log(analytic) - self._log_centre)
                durations = durations + alpha * gradient.durations / analytic
                offsets = offsets + alpha * gradient.offsets / analytic
            value = float(np.exp(min(log, 30.0)))
            return value, Timing(value * durations, value * offsets)

        return trip_time

    def _features(self, timing: Timing) -> Floats:
        table, retimed = self._space.table, self._space.retimed
        splits = (table.splits(timing) - table.splits(self._centre))[retimed.greens] / SPLIT_UNIT
        cycle = (table.cycles(timing) - table.cycles(self._centre))[retimed.signals].mean() / CYCLE_UNIT
        offsets = 2 * np.sin(self._lag(timing) / 2) if self._with_offsets else np.empty(0)
        return np.concatenate([splits, [cycle], offsets])

    def _pull_back(self, timing: Timing, by_feature: Floats) -> Timing:
        table, retimed = self._space.table, self._space.retimed
        by_split = np.zeros(len(timing.durations))
        by_split[retimed.greens] = by_feature[: len(retimed.greens)] / SPLIT_UNIT
        gradient = table.gradient_from_splits(timing, by_split)
        gradient.durations[retimed.greens] += (
            by_feature[len(retimed.greens)] / CYCLE_UNIT / len(retimed.signals)
        )
        if self._with_offsets:
            turn = 2 * np.pi / table.cycles(self._centre)[retimed.signals]
            by_lag = by_feature[len(retimed.greens) + 1 :] * np.cos(self._lag(timing) / 2)
            gradient.offsets[retimed.signals] = by_lag * turn
        return gradient

    def _lag(self, timing: Timing) -> Floats:
        """Each offset's distance from the centre's, as an angle from −π to π."""
        turns = (timing.offsets - self._centre.offsets) / self._space.table.cycles(self._centre)
        return 2 * np.pi * ((turns[self._space.retimed.signals] + 0.5) % 1 - 0.5)
