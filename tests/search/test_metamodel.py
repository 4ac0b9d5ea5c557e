import numpy as np
import pytest

from sumo_queue.network import Timing
from sumo_queue.network.timing import SignalTable
from sumo_queue.scenario import Phase, Program, SignalRule
from sumo_queue.search.proposers.metamodel import Metamodel
from sumo_queue.search.space import Space, descend

PROGRAM = Program("C", (Phase(27, "Gr"), Phase(3, "yr"), Phase(27, "rG"), Phase(3, "ry")))


def space_of(*vary):
    return Space(SignalTable((PROGRAM,)), [SignalRule(PROGRAM, (0, 2), (4, 4))], vary, (30, 120), 1)


def timing(green):
    return Timing(np.array([green, 3, 54 - green, 3.0]), np.zeros(1))


def fitted(space, greens, seeds, trip_times):
    timings = [timing(green) for green in greens]
    return Metamodel(
        None, space, timings[0], timings, np.ones(len(greens)), seeds, np.array(trip_times), 0.5, False
    )


def test_the_quadratic_finds_the_bottom_of_a_bowl_across_seeds():
    space, greens = space_of("splits"), np.array([27, 20, 24, 31, 35, 39, 42, 27, 33, 37])
    seeds = np.arange(10) // 4
    metamodel = fitted(
        space, greens, seeds, (80 + 0.05 * (greens - 34) ** 2) * np.array([1, 1.02, 0.98])[seeds]
    )
    _, point = descend(metamodel.cost(), space, space.point(timing(27)), 30)
    assert space.timing(point).durations[0] == pytest.approx(34, abs=1)


def test_the_gradient_of_a_sampled_metamodel():
    rng = np.random.default_rng(0)
    objective = fitted(space_of("splits", "offsets", "cycle"), [27, 20, 33], [1, 1, 1], [80, 85, 79]).cost(
        rng
    )
    at, durations = Timing(np.array([22.0, 3, 41, 3]), np.array([11.0])), np.array([1, 0, -0.3, 0])
    up, down = (objective(Timing(at.durations + h * durations, at.offsets + h))[0] for h in (1e-5, -1e-5))
    gradient = objective(at)[1]
    assert gradient.durations @ durations + gradient.offsets[0] == pytest.approx((up - down) / 2e-5, rel=1e-5)
