"""The model's best plans, with the variables that are not numbers: each signal's phases, and the groups."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sumo_queue.models.protocol import EdgeModel
from sumo_queue.network.timing import Floats
from sumo_queue.search.choices.groups import other_groups
from sumo_queue.search.choices.phases import likeliest_phases, other_phases
from sumo_queue.search.global_search import Optimum, best, finished, optimum
from sumo_queue.search.problem import Problem
from sumo_queue.search.space import Space

#: By the name that `--vary` takes, in the order in which they are made. Each looks for optima in other
#: spaces, starting from the best so far.
CHOICES: dict[str, Callable[[Problem, Optimum, np.random.Generator], list[Optimum]]] = {
    "phases": other_phases,
    "groups": other_groups,
}


def model_optima(problem: Problem, space: Space, start: Floats, rng: np.random.Generator) -> list[Optimum]:
    """The best first, and only that one is searched to the end. There is none without a model."""
    if space is problem.space and "phases" in space.vary:
        space = likeliest_phases(problem)
        start = space.point(space.present)
    first = optimum(problem.analytic, space, start, rng)
    found = [first] if first else []
    for name, choice in CHOICES.items():
        if name in space.vary and isinstance(
            problem.analytic.queues(best(found)[0].space) if found else None, EdgeModel
        ):
            found += choice(problem, best(found)[0], rng)
    found = best(found, len(found))
    return [finished(problem.analytic, leader) for leader in found[:1]] + found[1:]
