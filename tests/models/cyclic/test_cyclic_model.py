import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from roadways import measured

from sumo_queue.models.cyclic import Cyclic
from sumo_queue.network import Timing

seeded = settings(max_examples=10, deadline=None, derandomize=True)


@pytest.fixture(scope="module")
def model(town):
    return Cyclic(measured(town)[2])


def random_timing(model, rng):
    present = model.network.signals.timing()
    durations = present.durations * rng.uniform(0.3, 1.5, len(present.durations))
    return Timing(durations, rng.uniform(-60, 60, len(present.offsets)))


@seeded
@given(seed=st.integers(0, 10**6))
def test_the_gradient_in_the_timing_is_exact(model, seed):
    rng = np.random.default_rng(seed)
    timing = random_timing(model, rng)
    durations, offsets = rng.normal(size=len(timing.durations)), rng.normal(size=len(timing.offsets))
    up, down = (
        model.trip_time(Timing(timing.durations + h * durations, timing.offsets + h * offsets))
        for h in (1e-6, -1e-6)
    )
    value, gradient = model.gradient(timing)
    assert value == pytest.approx(model.trip_time(timing))
    assert gradient.durations @ durations + gradient.offsets @ offsets == pytest.approx(
        (up - down) / 2e-6, rel=1e-3
    )


@seeded
@given(seed=st.integers(0, 10**6))
def test_the_gradient_in_every_parameter_is_exact(model, seed):
    rng = np.random.default_rng(seed)
    timing, weights = random_timing(model, rng), rng.random(len(model.layout.vehicles))
    gradient = model.sensitivity(timing, lambda _: weights).values
    for name, values in model.values.items():
        way = values * rng.normal(size=len(values))
        up, down = (
            weights @ model.delays(timing, {**model.values, name: values + h * way}) for h in (1e-7, -1e-7)
        )
        assert gradient[name] @ way == pytest.approx((up - down) / 2e-7, rel=2e-3, abs=0.05), name


@seeded
@given(seed=st.integers(0, 10**6))
def test_a_forecast_holds_probabilities(model, seed):
    forecast = model.forecast(random_timing(model, np.random.default_rng(seed)), 200)
    upstream, downstream = np.transpose(forecast.pairs)
    assert np.all((forecast.spillback >= 0) & (forecast.spillback <= 1))
    assert np.all(
        forecast.both_full
        <= np.minimum(forecast.spillback[:, upstream], forecast.spillback[:, downstream]) + 1e-9
    )
    for figure in (forecast.mean_queue, forecast.queue_95, forecast.load, forecast.delay):
        assert np.all(np.isfinite(figure) & (figure > -1e-9))


def test_moving_every_offset_together_changes_almost_nothing_in_a_fast_play(model):
    """In real time it moves the first and the last red, as it does in SUMO."""
    present, model = model.network.signals.timing(), model.rough()
    assert not model.in_real_time
    moved = [model.trip_time(Timing(present.durations, present.offsets + s)) for s in (0, 0.7, 13, 31, 60)]
    assert np.ptp(moved) < 0.005 * moved[0]
