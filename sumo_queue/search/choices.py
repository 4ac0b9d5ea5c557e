"""The model's best plans, with the choices that are not numbers: each signal's phases, and the groups."""

from __future__ import annotations

import numpy as np

from sumo_queue.network.timing import Floats
from sumo_queue.search.global_search import Optimum, optimum
from sumo_queue.search.problem import Problem
from sumo_queue.search.space import Space

CHOICES: dict[str, object] = {}


def model_optima(problem: Problem, space: Space, start: Floats, rng: np.random.Generator) -> list[Optimum]:
    """The best first. There is none without a model."""
    found = optimum(problem.analytic, space, start, rng)
    return [found] if found else []
