"""Fit the cyclic model's parameters to each edge's delay in SUMO runs.

A parameter at a place is its assumed value times exp(network's effect + its pools' effects + its own
effect). Each effect has a normal prior, so a lane with little traffic follows the lanes like it. The
fit is the posterior's mode, by L-BFGS on the model's exact gradient. Errors are scaled by the noise
to expect at that much delay, and count less than squared when large, so one jam does not rule the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from sumo_queue.models.cyclic import Cyclic, Parameters
from sumo_queue.models.cyclic.model import Values
from sumo_queue.models.cyclic.observed import approaches, edge_delays, for_run
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.simulation.runs import Run

#: The priors' standard deviations: the network's effect, each pool's, and the place's own.
SPREAD = {
    "saturation_flow": (0.08, 0.08, 0.08, 0.10),
    "lost_time": (0.3, 0.15, 0.15, 0.15),
    "yield_gap": (0.25, 0.25, 0.2, 0.3),
    "jam_spacing": (0.15, 0.2, 0.2),
    "free_speed": (0.08, 0.1, 0.05),
    "delay_factor": (0.1, 0.15),
    "running_loss": (0.4, 0.8),
}
#: No effect goes beyond this many of its standard deviations.
FURTHEST = 6.0
PROBES = 6
#: The share of the misfit that a fresh start of the solver must remove to earn another.
LEAST_GAIN = 0.005

#: Effects in standard deviations, by quantity, level and pool.
Effects = Mapping[tuple[str, int, str], float]
Map = Callable[..., Iterable]


@dataclass(frozen=True, eq=False)
class Observation:
    timing: Timing
    run: Run
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Fit:
    values: Values
    effects: Effects

    def parameters(self, model: Cyclic) -> Parameters:
        """The fit as a calibration of the model that it started from."""
        start = model.parameters
        defaults, values = {}, {}
        for name, places in model.layout.places.items():
            defaults[name] = start.defaults[name] * float(
                np.exp(SPREAD[name][0] * self.effects.get((name, 0, ""), 0))
            )
            fitted = {
                place: v for place, v in zip(places.ids, self.values[name].tolist(), strict=True) if place
            }
            values[name] = {**start.values.get(name, {}), **fitted}
        return Parameters(defaults, values, start.assumed)


def fit(
    model: Cyclic,
    observations: Sequence[Observation],
    evaluations: int,
    start: Effects | None = None,
    pool: Map = map,
) -> Fit:
    """Fit from the model's own values. `pool` maps a function over the observations, perhaps in threads."""
    keys, design = _design(model)
    names = list(model.layout.places)
    assumed = np.concatenate([model.values[name] for name in names])
    cuts = np.cumsum([len(model.values[name]) for name in names])[:-1]
    edges = model.layout.places["delay_factor"].ids
    summed = approaches(model.network, edges)
    observed = np.array([summed @ edge_delays(model.network.roads, o.run, edges) for o in observations])
    models = [for_run(model, o.run) for o in observations]
    typical = (observed + np.median(observed, axis=0)) / 2
    noise = np.sqrt((0.07 * typical) ** 2 + 25 * typical + 60**2)

    def values_at(effects: Floats) -> tuple[Floats, Values]:
        flat = assumed * np.exp(design @ effects)
        return flat, dict(zip(names, np.split(flat, cuts), strict=True))

    def slope(k: int, effects: Floats, weigh: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        flat, values = values_at(effects)
        found = models[k].sensitivity(
            observations[k].timing, lambda by_edge: weigh(summed @ by_edge) @ summed, values
        )
        return summed @ found.delays, design.T @ (
            flat * np.concatenate([found.values[name] for name in names])
        )

    def misfit(k: int, effects: Floats) -> tuple[float, Floats]:
        def weigh(delays: Floats) -> Floats:
            error = (delays - observed[k]) / noise[k]
            return observations[k].weight * error / np.sqrt(1 + error**2 / 4) / noise[k]

        delays, gradient = slope(k, effects, weigh)
        error = (delays - observed[k]) / noise[k]
        return observations[k].weight * float(np.sum(4 * (np.sqrt(1 + error**2 / 4) - 1))), gradient

    first = np.array([(start or {}).get(key, 0.0) for key in keys])
    # Effects differ a thousandfold in how much they matter. Gradients of randomly signed errors estimate
    # the diagonal of the Gauss-Newton matrix (Hutchinson), which evens them out.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (PROBES, observed.shape[1]))

    def probe(n: int) -> Floats:
        k = n % len(observations)
        return slope(k, first, lambda _: signs[n] / noise[k])[1] ** 2

    curvature = np.mean(list(pool(probe, range(PROBES))), axis=0) * sum(o.weight for o in observations)
    scale = 1 / np.sqrt(1 + curvature)

    def posterior(scaled: Floats) -> tuple[float, Floats]:
        effects = np.clip(scaled * scale, -FURTHEST, FURTHEST)
        losses, gradients = zip(*pool(lambda k: misfit(k, effects), range(len(observations))), strict=True)
        gradient = np.sum(gradients, axis=0) * (np.abs(effects) < FURTHEST) + effects
        return sum(losses) + float(effects @ effects) / 2, gradient * scale

    effects = np.clip(lowest(posterior, first / scale, evaluations) * scale, -FURTHEST, FURTHEST)
    return Fit(values_at(effects)[1], {**(start or {}), **dict(zip(keys, effects.tolist(), strict=True))})


def lowest(objective: Callable[[Floats], tuple[float, Floats]], start: Floats, evaluations: int) -> Floats:
    """The lowest point that L-BFGS meets, started afresh for as long as that gains.

    The misfit has a wall where a lane overloads. A line search that meets it can fail, and the solver then
    forgets the lower points on the way. Bounds would make its first step the whole gradient, over the wall.
    """
    least, best, spent = np.inf, start, 0

    def watched(point: Floats) -> tuple[float, Floats]:
        nonlocal least, best, spent
        value, gradient = objective(point)
        spent += 1
        if value < least:
            least, best = value, point.copy()
        return value, gradient

    while spent < evaluations:
        before = least
        options = {"maxfun": evaluations - spent, "maxls": 6, "ftol": 1e-4}
        minimize(watched, best, jac=True, method="L-BFGS-B", options=options)
        if not least < (1 - LEAST_GAIN) * before:
            break
    return best


def _design(model: Cyclic) -> tuple[list[tuple[str, int, str]], sparse.csr_array]:
    """The effects, and the matrix that turns them into the log of each place's factor."""
    columns: dict[tuple[str, int, str], int] = {}
    rows: list[int] = []
    cols, spreads, first = [], [], 0
    for name, places in model.layout.places.items():
        levels = [("",) * len(places.ids), *places.pools, places.ids]
        for level, (pools, spread) in enumerate(zip(levels, SPREAD[name], strict=True)):
            rows += range(first, first + len(pools))
            cols += [columns.setdefault((name, level, pool), len(columns)) for pool in pools]
            spreads += [spread] * len(pools)
        first += len(places.ids)
    return list(columns), sparse.csr_array((spreads, (rows, cols)), shape=(first, len(columns)))
