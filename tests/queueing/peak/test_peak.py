import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg

from sumo_queue.errors import InputError
from sumo_queue.queueing import peak as pk

KINDS = pytest.mark.parametrize("kind", ["priority", "signal"])
RUSH = np.array([0.55, 0.7, 0.95, 1.15, 1.25, 1.1, 0.9, 0.7, 0.6, 0.5]) / 5


def moments(distribution):
    size = np.arange(len(distribution))
    mean = distribution @ size
    return distribution[0], mean, distribution @ size**2 - mean**2


def last(result):
    return result.empty[-1], result.mean[-1], result.variance[-1]


def test_the_priority_chain_is_the_matrix_exponential():
    rates = 1.1 * np.eye(150, k=1) + np.eye(150, k=-1)
    exact = linalg.expm(30 * (rates - np.diag(rates.sum(axis=1))))[4]
    assert pk.peak_markov(pk.Peak(1.1, 1, 30, initial=4)).distribution[0, :50] == pytest.approx(exact[:50])


def test_the_green_period_chain_matches_a_simulation():
    rng, queue = np.random.default_rng(0), np.zeros(40_000)
    for load in [1.1] * 10 + [0.7] * 5:
        queue = np.maximum(queue + rng.poisson(8 * load, len(queue)) - 8, 0)
    chain = pk.peak_markov(pk.Peak([1.1, 0.7], 1, [80, 40], "signal"), green=8)
    assert [chain.risk(n)[-1] for n in (0, 5, 15)] == pytest.approx(
        [(queue > n).mean() for n in (0, 5, 15)], abs=0.007
    )
    assert chain.quantile(0.9)[-1] == pytest.approx(np.quantile(queue, 0.9), abs=1)


@KINDS
@pytest.mark.parametrize("load", [0.2, 0.8])
def test_a_peak_dies_down_to_the_equilibrium(kind, load):
    peak = pk.Peak([1.3, load], 1, [60, 3000], kind)
    steady, exact = pk.equilibrium(load, kind), pk.peak_markov(peak)
    assert last(exact) == pytest.approx(steady)
    assert last(pk.peak_moments(peak)) == pytest.approx(steady, rel=1e-3)
    assert moments(pk.nested_geometric(*steady)) == pytest.approx(steady)
    assert pk.peak_queue(peak).risk(3)[-1] == pytest.approx(exact.risk(3)[-1], abs=0.002)


def test_pollaczek_khinchin_covers_erlang_service_and_bunched_arrivals():
    assert pk.pollaczek_khinchin(0.5, variation=0.5**0.5) == pytest.approx(0.5 + 0.75 * 0.25 / 0.5)
    # Pairs of vehicles: M[2]/M/1 has a mean of 3ρ / 2(1 − ρ).
    assert pk.pollaczek_khinchin(0.5, dispersion=2) == pytest.approx(1.5)


@KINDS
def test_an_oversaturated_peak_follows_the_chain(kind):
    peak = pk.Peak(RUSH, 0.2, 600, kind)
    ours, exact = pk.peak_queue(peak), pk.peak_markov(peak)
    assert ours.mean == pytest.approx(exact.mean, rel=0.03, abs=0.3)
    assert ours.variance**0.5 == pytest.approx(exact.variance**0.5, rel=0.06, abs=1.5)
    assert ours.empty == pytest.approx(exact.empty, abs=0.03)
    for queue in (5, 20, 50, 80):
        assert ours.risk(queue) == pytest.approx(exact.risk(queue), abs=0.03)
    assert list(ours.to_frame().index) == list(range(600, 6600, 600))


@KINDS
def test_three_exact_moments_give_the_duck_tail(kind):
    exact = pk.peak_markov(pk.Peak(RUSH[:8], 0.2, 600, kind))
    fitted = pk.exponential_normal(*last(exact), kind)
    assert fitted.cumsum()[:100] == pytest.approx(exact.distribution[-1].cumsum()[:100], abs=0.012)


@KINDS
@pytest.mark.parametrize("load", [0.95, 1.0, 1.1])
def test_the_diffusion_follows_the_chain_in_heavy_traffic(kind, load):
    exact = pk.peak_markov(pk.Peak(load, 1, 90, kind, initial=10))
    queues = np.array([2, 10, 25])
    assert pk.kobayashi(queues + 1, 90, load, 1, 10.5, kind) == pytest.approx(
        [exact.risk(n)[0] for n in queues], abs=0.02
    )


def test_the_diffusion_ends_as_an_exponential():
    mean, _ = integrate.quad(lambda x: pk.kobayashi(x, 1e6, 0.95, 1, 10), 0, np.inf)
    assert mean == pytest.approx(19.5)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.lists(st.floats(0, 2.5), min_size=1, max_size=4),
    st.floats(0.1, 200),
    st.sampled_from(["priority", "signal"]),
    st.integers(0, 30),
)
@example([0.25, 0.0], 2.0, "signal", 2)
def test_any_profile_gives_a_distribution_near_the_chain(loads, duration, kind, initial):
    peak = pk.Peak(loads, 1, duration, kind, initial)
    ours, exact = pk.peak_queue(peak), pk.peak_markov(peak)
    assert ours.distribution.min() >= 0
    assert ours.distribution.sum(axis=1) == pytest.approx(1, abs=1e-4)
    fitted = ours.distribution @ np.arange(ours.distribution.shape[1])
    assert np.all(np.abs(fitted - exact.mean) <= 0.3 + 0.15 * exact.variance**0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pk.Peak([1, 2], [1, 2, 3], 1), "one a slice"),
        (lambda: pk.Peak([], 1, 1), "at least one"),
        (lambda: pk.Peak(-1, 1, 1), "not negative"),
        (lambda: pk.Peak(1, np.nan, 1), "finite"),
        (lambda: pk.Peak(1, 1, 1, "roundabout"), "priority"),
        (lambda: pk.Peak(1800, 1800, 3600), "same unit"),
        (lambda: pk.peak_markov(pk.Peak(1, 1, 1), green=5), "signal"),
        (lambda: pk.equilibrium(1.0), "equilibrium"),
        (lambda: pk.nested_geometric(0.001, 50, 100), "exponential_normal"),
        (lambda: pk.exponential_normal(0.1, 0.2, 1), "No queue"),
        (lambda: pk.kobayashi(1, 0, 1, 1), "positive"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
