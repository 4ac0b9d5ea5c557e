"""The two transient approximations, against the exact chain and the simulator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from papers import cases

from sumo_queue.queueing import Tandem, simulate, transient_exact, transient_joint, transient_pairs
from sumo_queue.queueing.joint_events import blocking_probabilities

both = pytest.mark.parametrize("solve", [transient_joint, transient_pairs])


def test_the_27_cases_meet_their_targets():
    exact = [transient_exact(tandem, cases.TIMES) for tandem in cases.THREE_QUEUES]
    for solve, probability, length in ((transient_joint, 0.006, 0.15), (transient_pairs, 0.003, 0.03)):
        errors = np.array(
            [
                cases.errors(solve(tandem, cases.TIMES), e)
                for tandem, e in zip(cases.THREE_QUEUES, exact, strict=True)
            ]
        )
        assert errors[:, 0].mean() <= probability
        assert errors[:, 1].max() <= length


@pytest.mark.parametrize("tandem", cases.LONG_TANDEMS.values(), ids=cases.LONG_TANDEMS)
def test_the_long_cases_meet_their_targets(tandem):
    reference = simulate(tandem, cases.TIMES)
    assert (cases.errors(transient_joint(tandem, cases.TIMES), reference) <= [0.004, 0.15]).all()
    assert (cases.errors(transient_pairs(tandem, cases.TIMES), reference) <= [0.0015, 0.03]).all()


def test_the_blocking_probabilities_are_those_of_table_1():
    a, b, c = 6.0, 4.0, 1.9
    beta = blocking_probabilities(np.array([a, b, c]), np.ones(3))[0]
    both_blocked = a / (a + b + c) * b / (b + c) + b / (a + b + c) * a / (a + c)
    np.testing.assert_allclose(
        beta[:4], [a / (a + b), both_blocked, b / (b + c), b / (a + b + c) * c / (a + c)]
    )


@pytest.mark.parametrize(
    ("solve", "tandem"),
    [
        (transient_joint, Tandem([1], [1], [12])),
        (transient_joint, Tandem([3], [1], [1])),
        (transient_pairs, Tandem([1], [1], [12])),
        (transient_pairs, Tandem([2, 0.5], [3, 1], [5, 3], leave=[0.3, 0])),
        (transient_pairs, Tandem([2, 0], [3, 1], [1, 1])),
    ],
)
def test_with_nothing_to_approximate_only_the_step_errs(solve, tandem):
    times, initial = [0, 0.7, 4], [1] * len(tandem)
    found, exact = (
        solve(tandem, times, initial=initial, step=0.002),
        transient_exact(tandem, times, initial=initial),
    )
    np.testing.assert_allclose(found.distribution, exact.distribution, atol=1e-6)
    np.testing.assert_allclose(found.joint, exact.joint, atol=1e-6)


@pytest.mark.parametrize(("solve", "tolerance"), [(transient_joint, 0.05), (transient_pairs, 0.015)])
def test_a_peak_with_joining_and_turning_traffic(solve, tolerance):
    arrival = np.outer([0.5, 1.6, 0.2], [1, 0.3, 0.2, 0.1])
    tandem = Tandem(arrival, [2, 1.5, 1.5, 0.9], [6, 1, 3, 5], leave=[0.3, 0.1, 0.2, 0], changes=[10.5, 30])
    probability, length = cases.errors(solve(tandem, cases.TIMES), transient_exact(tandem, cases.TIMES))
    assert probability < 0.004
    assert length < tolerance


@both
def test_it_starts_from_a_joint_distribution(solve):
    tandem, start = Tandem([0.5, 0, 0], [1, 1, 1], [4, 4, 4]), np.zeros((5, 5, 5))
    start[0, 0, 0] = start[3, 4, 2] = 0.5
    found, exact = (f(tandem, [0, 2, 8], initial=start) for f in (solve, transient_exact))
    assert found.joint[0, 0, 0, 0, 0] == found.joint[0, 0, 1, 2, 1] == 0.5
    np.testing.assert_allclose(found.mean, exact.mean, atol=0.15)


def test_the_joint_model_takes_long_queues():
    # Queues that are never empty or full only drift, by the difference of their rates.
    tandem = Tandem([3, 0, 0], [2, 1.5, 1], [5000] * 3)
    np.testing.assert_allclose(transient_joint(tandem, [10], initial=[900] * 3).mean, [[910, 905, 905]])


@both
def test_halving_the_step_changes_nothing_that_matters(solve):
    tandem = cases.LONG_TANDEMS["8 queues"]
    own, half = solve(tandem, cases.TIMES), solve(tandem, cases.TIMES, step=0.045)
    assert 0 < abs(own.joint - half.joint).max() < 1e-3
    np.testing.assert_allclose(own.mean, half.mean, atol=3e-3)


@both
def test_the_unit_of_time_plays_no_part(solve):
    seconds, hours = (solve(Tandem([unit, 0, 0], [unit] * 3, [4] * 3), [9 / unit]) for unit in (0.25, 900))
    np.testing.assert_allclose(seconds.joint, hours.joint, atol=1e-12)


@st.composite
def tandems(draw):
    queues = draw(st.integers(1, 6))

    def each(values):
        return draw(st.lists(values, min_size=queues, max_size=queues))

    rate = st.sampled_from([0, 1e-9, 30]) | st.floats(0.01, 5)
    capacity = each(st.sampled_from([1, 2, 3, 7, 20]))
    leave = each(st.sampled_from([0, 1]) | st.floats(0, 1))
    tandem = Tandem([each(rate), each(rate)], each(rate), capacity, leave=leave, changes=[1.5])
    return tandem, [draw(st.integers(0, room)) for room in capacity]


@both
@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(case=tandems())
def test_probabilities_stay_in_range_and_add_up_to_one(solve, case):
    tandem, initial = case
    found = solve(tandem, [0, 0.1, 2, 20], initial=initial)
    for probabilities, axes in ((found.joint, (2, 3, 4)), (found.distribution, 2)):
        assert probabilities.min() >= 0
        assert probabilities.max() <= 1
        np.testing.assert_allclose(probabilities.sum(axis=axes), 1, atol=1e-9)
    np.testing.assert_allclose(found.mean[0], initial, atol=1e-12)
    heads = found.joint.sum(axis=(3, 4))
    np.testing.assert_allclose(heads, found.marginal[:, : heads.shape[1]], atol=1e-9)
