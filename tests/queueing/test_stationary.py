import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from papers import cases
from scipy import sparse

from sumo_queue.errors import InputError
from sumo_queue.queueing import Tandem, simulate, stationary_exact, stationary_joint, stationary_marginal
from sumo_queue.queueing.stationary import STATES


@pytest.mark.parametrize(
    "tandem",
    [
        *cases.STATIONARY[::3],
        Tandem([1, 0.5, 0.2], [3, 1, 2], [2, 2, 2], leave=[0.3, 0.6, 0]),
        Tandem([4, 0, 1], [3, 1, 2], [1, 2, 1]),
        Tandem([1, 1], [1, 3], [2, 1]),
        Tandem([1.3], [1], [40]),
    ],
)
def test_the_joint_model_is_exact_when_it_merges_no_states_or_has_one_queue(tandem):
    found, exact = stationary_joint(tandem), stationary_exact(tandem)
    assert found.converged
    np.testing.assert_allclose(found.joint, exact.joint, atol=1e-12)
    np.testing.assert_allclose(found.distribution, exact.distribution, atol=1e-12)


@pytest.mark.parametrize("capacity", [5, 10])
def test_the_joint_model_has_the_published_states_and_worst_error(capacity):
    tandem = Tandem([1.8, 0, 0], [6, 4, 2], [capacity] * 3)
    assert len(STATES) == 41
    error = np.linalg.norm(stationary_joint(tandem).joint - stationary_exact(tandem).joint)
    assert error == pytest.approx(0.08, abs=0.002)


def test_overlapping_subnetworks_follow_the_simulator():
    tandem = cases.LONG_TANDEMS["8 queues"]
    assert abs(stationary_joint(tandem).joint - simulate(tandem, [100]).joint[0]).mean() < 0.003


def test_a_bottleneck_holds_up_subnetworks_that_do_not_contain_it():
    tandem = Tandem([1, 0, 0, 0, 0, 0], [3, 3, 3, 3, 3, 0.5], [2] * 6)
    np.testing.assert_allclose(stationary_joint(tandem).mean, stationary_exact(tandem).mean, rtol=0.05)


@pytest.mark.parametrize("load", [0.4, 1, 3])
def test_the_marginal_model_is_exact_for_one_queue(load):
    steady = load ** np.arange(21.0)
    np.testing.assert_allclose(
        stationary_marginal(load, 1, 20).distribution[0], steady / steady.sum(), rtol=1e-8
    )


ROUTING = np.array([[0, 0.6, 0.4, 0], [0, 0, 0, 0.9], [0, 0, 0, 1], [0.2, 0, 0, 0]])


def test_with_ample_room_the_marginal_model_is_jacksons():
    arrival, service = np.array([1, 0, 0.3, 0]), np.array([2, 1.5, 2, 3])
    flow = np.linalg.solve(np.eye(4) - ROUTING.T, arrival)
    found = stationary_marginal(arrival, service, [100] * 4, sparse.csr_array(ROUTING))
    np.testing.assert_allclose(found.mean, flow / (service - flow))


def test_the_marginal_model_solves_its_equations_under_blocking():
    arrival, service = np.array([2, 0, 0.3, 0]), np.array([2, 1.5, 2, 1.6])
    found = stationary_marginal(arrival, service, [5, 2, 3, 4], ROUTING)
    flow, busy, full = found.throughput, 1 - found.marginal[:, 0], found.marginal[:, 2]
    assert full.min() > 0.05
    np.testing.assert_allclose(flow, arrival * (1 - full) + flow @ ROUTING)
    np.testing.assert_allclose(busy, flow / service + (ROUTING @ full) * ((ROUTING > 0) @ busy))


def test_a_solver_that_did_not_converge_says_so():
    tandem = cases.LONG_TANDEMS["8 queues"]
    with pytest.warns(RuntimeWarning, match="stationary_joint did not converge"):
        assert not stationary_joint(tandem, max_iterations=2).converged
    # A tenth of the traffic overloads the second queue, which can never block the first enough.
    with pytest.warns(RuntimeWarning, match="stationary_marginal did not converge"):
        found = stationary_marginal([1, 0], [10, 0.01], [5, 5], [[0, 0.1], [0, 0]], max_iterations=50)
    assert not found.converged
    assert found.residual > 0.1


@pytest.mark.parametrize(
    ("routing", "message"),
    [
        ([[0, 1], [1, 0]], "no way out"),
        ([[0.6, 0.6], [0, 0]], "more than 1"),
        ([[0, -1], [0, 0]], "not negative"),
        ([[0]], "shape"),
    ],
)
def test_bad_routing_is_refused(routing, message):
    with pytest.raises(InputError, match=message):
        stationary_marginal([1, 0], [1, 1], [2, 2], routing)


QUEUES = st.tuples(st.just(0) | st.floats(0.01, 2), st.floats(0.2, 5), st.sampled_from([1, 2, 3, 10, 100]))


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.lists(QUEUES, min_size=1, max_size=7))
def test_random_tandems_converge_to_distributions(queues):
    columns = list(zip(*queues, strict=True))
    joint = stationary_joint(Tandem(*columns))
    np.testing.assert_allclose(joint.joint.sum(axis=(1, 2, 3)), 1, atol=1e-9)
    for found in (joint, stationary_marginal(*columns)):
        assert found.converged
        assert found.distribution.min() >= 0
        np.testing.assert_allclose(found.distribution.sum(axis=1), 1, atol=1e-9)
