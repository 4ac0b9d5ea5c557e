import numpy as np
import pytest
from scipy.stats import poisson

from sumo_queue.queueing import single_queue, single_queue_aggregate


def morse(arrival, service, capacity, start, time):
    """Equation (15) of Osorio and Yamani."""
    load, n, j = arrival / service, np.arange(capacity + 1)[:, None], np.arange(1, capacity + 1)
    angle = j * np.pi / (capacity + 1)
    decay = arrival + service - 2 * np.sqrt(arrival * service) * np.cos(angle)

    def wave(m):
        return np.sin(angle * m) - np.sqrt(load) * np.sin(angle * (m + 1))

    modes = service / decay * wave(start) * wave(n) * np.exp(-decay * time)
    steady = (1 - load) / (1 - load ** (capacity + 1)) * load**n
    return (
        steady + 2 * load ** ((n - start) / 2) / (capacity + 1) * modes.sum(axis=1, keepdims=True)
    ).ravel()


@pytest.mark.parametrize(("arrival", "service", "start"), [(0.3, 1, 0), (9.9, 10, 4), (1.2, 1, 10)])
def test_it_equals_morses_formula(arrival, service, start):
    times = [0.5, 3, 50]
    expected = [morse(arrival, service, 10, start, time) for time in times]
    found = single_queue(arrival, service, 10, times, initial=start).distribution[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_long_queue_at_saturation_spreads_out_evenly():
    early, late = single_queue(1, 1, 500, [400, 1e7]).distribution[:, 0]
    # Far from its capacity it is a reflected random walk, with a mean of about 2√(t/π) − 1/2.
    assert early @ np.arange(501) == pytest.approx(2 * np.sqrt(400 / np.pi) - 0.5, rel=1e-3)
    np.testing.assert_allclose(late, 1 / 501, rtol=1e-9)


@pytest.mark.parametrize("load", [0.5, 2.0])
def test_tiny_probabilities_keep_their_digits(load):
    steady = load ** np.arange(501)
    found = single_queue(load, 1, 500, [1e5]).distribution[0, 0]
    np.testing.assert_allclose(found, steady / steady.sum(), rtol=1e-8)


def test_without_service_it_counts_poisson_arrivals():
    found = single_queue(2, 0, 30, [3]).distribution[0, 0]
    np.testing.assert_allclose(found[:-1], poisson.pmf(np.arange(30), 6), atol=1e-14)


@pytest.mark.parametrize(
    ("arrival", "capacity", "initial"), [(3, 10, 0), (12, 10, 0), (7, 10, 10), (10, 4, [0.5, 0, 0, 0, 0.5])]
)
def test_the_aggregate_model_errs_early_and_then_becomes_exact(arrival, capacity, initial):
    found, exact = (
        solve(arrival, 10, capacity, [1, 40], initial=initial)
        for solve in (single_queue_aggregate, single_queue)
    )
    early, late = abs(found.marginal - exact.marginal).max(axis=(1, 2))
    assert early < 0.03
    assert late < 1e-9
    finer = single_queue_aggregate(arrival, 10, capacity, [1], initial=initial, step=0.005)
    np.testing.assert_allclose(finer.mean[0], exact.mean[0], rtol=0.01)


@pytest.mark.parametrize("capacity", [1, 2])
def test_the_aggregate_model_is_exact_when_it_merges_no_states(capacity):
    found, exact = (solve(1, 2, capacity, [0, 0.25, 2]) for solve in (single_queue_aggregate, single_queue))
    np.testing.assert_allclose(found.distribution, exact.distribution, atol=1e-12)
    np.testing.assert_allclose(found.joint, exact.joint, atol=1e-12)
