import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from scipy.special import expit

from sumo_queue.models.solver import lowest


@pytest.mark.parametrize("capacity", [0.5, 2, 5, 20])
def test_it_reaches_the_foot_of_a_steep_rise(capacity):
    """A value that falls steadily, then rises steeply. Its slope is zero where the sigmoid is 1/20."""

    def misfit(point):
        over = 10 * (point - capacity)
        return float(2000 - 60 * point[0] + 120 * np.logaddexp(0, over[0])), -60 + 1200 * expit(over)

    assert lowest(misfit, np.zeros(1), 40)[1][0] == pytest.approx(capacity - np.log(19) / 10, abs=0.03)


def test_it_keeps_to_bounds_even_from_outside_them():
    """With x at most 0.5, Rosenbrock's function is least at (0.5, 0.25), where it is 0.25."""
    bounds = np.array([-2.0, -2.0]), np.array([0.5, 2.0])
    value, point = lowest(lambda p: (rosen(p), rosen_der(p)), np.array([3.0, 1.0]), 100, bounds)
    assert (value, *point) == pytest.approx((0.25, 0.5, 0.25), abs=1e-3)


@pytest.mark.parametrize("evaluations", [1, 2, 7])
def test_it_keeps_to_its_budget_and_returns_the_lowest_that_it_saw(evaluations):
    seen = []

    def watched(point):
        seen.append(rosen(point))
        return seen[-1], rosen_der(point)

    value, point = lowest(watched, np.array([-1.2, 1.0]), evaluations)
    assert len(seen) == evaluations
    assert value == min(seen) == rosen(point)
