"""Algorithm 1 as printed, against the exact chain, the simulator, and its equations written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from papers import cases
from scipy.linalg import expm

from sumo_queue.errors import InputError
from sumo_queue.queueing import Tandem, simulate, single_queue, transient_exact, transient_joint
from sumo_queue.queueing.published import BOUND, fit_lengths


def published(tandem, times, **more):
    return transient_joint(tandem, times, method="published", **more)


def test_it_is_as_accurate_as_the_paper_says_and_its_mean_lengths_drift():
    three = [
        cases.errors(published(t, cases.TIMES), transient_exact(t, cases.TIMES)) for t in cases.THREE_QUEUES
    ]
    assert np.mean(three, axis=0)[0] < 0.0095
    for name, in_the_paper in (("8 queues", 0.0105), ("25 queues", 0.0079)):
        tandem = cases.LONG_TANDEMS[name]
        reference = simulate(tandem, cases.TIMES, replications=3000)
        probability, length = cases.errors(published(tandem, cases.TIMES), reference)
        assert probability < in_the_paper
        assert length > cases.errors(transient_joint(tandem, cases.TIMES), reference)[1]


def fitted(start, own, target):
    lengths, shares = start.copy(), np.full(2, 0.5)
    fit_lengths(lengths, shares, own, target, 1.0, np.zeros((2, 3, len(start))))
    return lengths, shares * sum(own)


def test_the_fit_finds_the_rates_of_an_exact_queue():
    start = np.array([0.3, 0.1, 0.1, 0.1, 0.4])
    truth = single_queue(3, 1.5, 4, [0.1], initial=start).distribution[0, 0]
    lengths, rates = fitted(start, (0.18, 0.2), (truth[0], truth[-1]))
    np.testing.assert_allclose(rates, [0.3, 0.15], rtol=2e-3)
    np.testing.assert_allclose(lengths, truth, atol=2e-5)


def test_the_fit_stays_within_its_bounds_where_it_has_no_solution():
    lengths, rates = fitted(np.array([0.1, 0.2, 0.4, 0.2, 0.1]), (0.1, 0.1), (0.0, 1.0))
    np.testing.assert_allclose(rates, [BOUND * 0.2, 0], atol=1e-9)
    assert lengths.sum() == pytest.approx(1)


def test_alpha_is_held_for_a_step_which_is_a_tenth_by_default():
    start, tandem = np.array([0.2, 0.1, 0.2, 0.4, 0.1]), Tandem([3], [2], [4])
    moves = np.array([[0, 3, 0], [2 * 0.1 / 0.7, 0, 3 * 0.4 / 0.7], [0, 2, 0]])
    generator = moves - np.diag(moves.sum(axis=1))
    for time, step in ((0.1, None), (2.0, 2.0), (40.0, 40.0)):
        found = published(tandem, [time], initial=[start], step=step).marginal[0, 0]
        np.testing.assert_allclose(found, [0.2, 0.7, 0.1] @ expm(generator * time), atol=1e-12)
    later = [published(tandem, [3], step=step).joint for step in (None, 0.1, 0.2)]
    assert (later[0] == later[1]).all()
    assert (later[0] != later[2]).any()


def test_the_subnetworks_end_in_the_rates_of_24_and_26():
    arrival, service = np.array([1.0, 0.5, 0.2, 0.3]), np.array([2.0, 3.0, 2.5, 1.5])
    start = np.array([[0.5, 0.3, 0.2], [0.2, 0.4, 0.4], [0.3, 0.3, 0.4], [0.1, 0.3, 0.6]])
    found = published(Tandem(arrival, service, [2] * 4), [0.1], initial=list(start)).joint[0]
    room = 1 - start[:, 2]
    flow = np.cumsum([arrival[0] * room[0], *arrival[1:]])
    second = Tandem([flow[1] / room[1], *arrival[2:]], service[1:], [2] * 3)
    np.testing.assert_allclose(found[1], published(second, [0.1], initial=list(start[1:])).joint[0, 0])

    # With only its third queue occupied, a subnetwork empties at μ̂.
    start[:2], arrival[:3] = [1, 0, 0], [0, 0, 0.7]
    found = published(Tandem(arrival, service, [2] * 4), [0.1], initial=list(start)).joint[0]
    effective = 1 / (1 / 2.5 + 0.6 * 2.5 / (2.5 + 1.5) * (0.7 + 0.3) / 0.7 / 1.5)
    alone = single_queue(0.7, effective, 2, [0.1], initial=start[2])
    np.testing.assert_allclose(found[0, 0, 0], alone.marginal[0, 0])


def test_one_queue_converges_to_the_exact_one_as_the_step_shrinks():
    exact = single_queue(1, 1.2, 6, [1, 5, 20]).distribution
    coarse, fine = (
        abs(published(Tandem([1], [1.2], [6]), [1, 5, 20], step=step).distribution - exact).max()
        for step in (0.1, 0.01)
    )
    assert fine < coarse / 2 < 0.02


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(data=st.data(), queues=st.integers(1, 6))
def test_any_tandem_and_start_give_probabilities(data, queues):
    def each(values):
        return data.draw(st.lists(values, min_size=queues, max_size=queues))

    rate = st.sampled_from([0, 1e-9, 30]) | st.floats(0.01, 5)
    capacity, leave = each(st.sampled_from([1, 2, 3, 20])), each(st.sampled_from([0, 0.3, 1]))
    tandem = Tandem([each(rate), each(rate)], each(rate), capacity, leave=leave, changes=[1.55])
    initial = [data.draw(st.integers(0, room)) for room in capacity]
    found = published(tandem, [0, 0.03, 2, 5], initial=initial)
    np.testing.assert_allclose(found.joint.sum(axis=(2, 3, 4)), 1, atol=1e-9)
    np.testing.assert_allclose(found.distribution.sum(axis=2), 1, atol=1e-9)
    np.testing.assert_allclose(found.mean[0], initial, atol=1e-12)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"method": "paper"}, "'default' or 'published'"),
        ({"method": "published", "step": 0}, "step"),
        ({"method": "published", "step": 1e-12}, "billion steps"),
    ],
)
def test_bad_input_is_named(given, words):
    with pytest.raises(InputError, match=words):
        transient_joint(Tandem([1], [2], [3]), [1], **given)
