"""Selection on made-up plans, whose true delays are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from sumo_queue.search.selection import Candidate, Selection


def chosen(true_delays, noise, rng, budget=50, unit=lambda delay: delay):
    """The true delay of the plan that is chosen, the first being the incumbent, and the runs spent."""
    selection = Selection(Candidate("model", 0), range(budget))
    luck, waiting, spent = rng.normal(0, 0.05, budget), list(range(1, len(true_delays))), 0
    while spent < budget:
        if waiting and len(selection.next_runs(2)) < 2:
            selection.enter(Candidate("step", waiting.pop(0)))
        if not (batch := selection.next_runs(2)):
            break
        for candidate, seed in batch:
            delay = true_delays[candidate.plan] * np.exp(luck[seed] + rng.normal(0, noise))
            candidate.runs[seed], candidate.values[seed] = SimpleNamespace(delay=delay), unit(delay)
        selection.update()
        spent += len(batch)
    return true_delays[selection.incumbent.plan], spent


def test_many_slightly_worse_challengers_seldom_unseat_the_incumbent():
    """Choosing the lowest single run would pick a worse plan nine times in ten."""
    rng = np.random.default_rng(0)
    found = [chosen([30, *[30.6] * 15], 0.025, rng)[0] for _ in range(40)]
    assert found.count(30) >= 37


@pytest.mark.parametrize("unit", [lambda delay: delay, lambda delay: 1e-3 * delay - 5])
def test_a_real_gain_is_found_among_worse_plans_in_any_unit(unit):
    rng = np.random.default_rng(1)
    found = [chosen([30, 33, 31, 27.9, 36, 31], 0.025, rng, unit=unit)[0] for _ in range(30)]
    assert found.count(27.9) >= 27


def test_plans_that_are_plainly_worse_get_one_run_each():
    assert chosen([30, 40, 45, 50], 0.02, np.random.default_rng(2)) == (30, 4)
