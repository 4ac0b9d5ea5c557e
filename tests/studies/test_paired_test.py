import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sumo_queue.studies.scores import paired_test


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(2, 60), st.integers(0, 1000), st.floats(-3, 3), st.sampled_from([0.95, 0.99]))
def test_agrees_with_scipy(count, seed, shift, confidence):
    random = np.random.default_rng(seed)
    present = random.normal(100, 10, count)
    new = present + random.normal(shift, 2, count)
    ours, theirs = paired_test(present, new, confidence), stats.ttest_rel(new, present)
    assert (ours.t, ours.p_value) == pytest.approx((theirs.statistic, theirs.pvalue))
    assert (ours.low, ours.high) == pytest.approx(tuple(theirs.confidence_interval(confidence)))
    expected = "unclear" if theirs.pvalue > 1 - confidence else "better" if theirs.statistic < 0 else "worse"
    assert ours.verdict == expected


@pytest.mark.parametrize(
    ("present", "new", "verdict", "p_value"),
    [
        ([100], [10], "unclear", None),
        ([100, 90], [100, 90], "unclear", 1),
        ([0.1 + 0.2] * 3, [0.3] * 3, "unclear", 1),
        ([100, 100], [90, 90], "better", 0),
        ([100, 80], [110, 90], "worse", 0),
    ],
)
def test_differences_without_spread(present, new, verdict, p_value):
    test = paired_test(present, new)
    assert (test.verdict, test.p_value, test.t) == (verdict, p_value, None)
