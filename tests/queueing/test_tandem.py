"""What callers give, and the shape of what they get."""

import numpy as np
import pytest

from sumo_queue import queueing
from sumo_queue.errors import InputError
from sumo_queue.queueing import (
    Tandem,
    simulate,
    stationary_joint,
    transient_exact,
    transient_joint,
    transient_pairs,
)

GOOD = {"arrival": [1, 0], "service": [2, 2], "capacity": [3, 2]}
solvers = pytest.mark.parametrize("solve", [transient_joint, transient_pairs, transient_exact, simulate])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrival": [-1, 0]}, "arrival must be finite and not negative"),
        ({"service": [2, np.nan]}, "service must be finite"),
        ({"service": [2, np.inf]}, "service must be finite"),
        ({"service": ["fast", 2]}, "service must be numbers"),
        ({"service": [2]}, "service has length 1, but capacity has length 2"),
        ({"arrival": [[1, 0], [1]]}, "rows of equal length"),
        ({"capacity": [3, 0]}, "capacity must be whole numbers"),
        ({"capacity": [3, 2.5]}, "capacity must be whole numbers"),
        ({"capacity": []}, "at least one queue"),
        ({"leave": [1.5, 0]}, "leave must be shares"),
        ({"arrival": [[1, 0], [2, 0]]}, "one time for each row after the first"),
        ({"arrival": [[1, 0]] * 3, "changes": [5, 5]}, "increasing"),
    ],
)
def test_a_bad_tandem_names_its_fault(change, message):
    with pytest.raises(InputError, match=message):
        Tandem(**GOOD | change)


@solvers
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": []}, "times is empty"),
        ({"times": [-1]}, "times must be finite"),
        ({"times": [1e12]}, "billion events"),
        ({"initial": 0}, "for each queue"),
        ({"initial": [0]}, "initial has length 1"),
        ({"initial": [0, 3]}, r"initial\[1\] must be a whole number from 0 to 2"),
        ({"initial": [[1, 0], 0]}, "needs 4"),
        ({"initial": [0, [0.5, 0.2, 0.2]]}, "add up to 1"),
        ({"initial": np.ones((4, 3))}, "add up to 1"),
    ],
)
def test_a_bad_request_names_its_fault(solve, arguments, message):
    with pytest.raises(InputError, match=message):
        solve(Tandem(**GOOD), **{"times": [1]} | arguments)


def test_other_bad_settings():
    tandem = Tandem(**GOOD)
    with pytest.raises(InputError, match="step"):
        transient_joint(tandem, [1], step=0)
    with pytest.raises(InputError, match="one arrival rate"):
        queueing.single_queue(**GOOD, times=[1])
    with pytest.raises(InputError, match="replications"):
        simulate(tandem, [1], replications=1)
    with pytest.raises(InputError, match="constant arrival rates"):
        stationary_joint(Tandem(**GOOD | {"arrival": [[1, 0], [2, 0]], "changes": [1]}))
    with pytest.raises(InputError, match="above zero"):
        stationary_joint(Tandem(**GOOD | {"service": [1, 0]}))


@solvers
def test_times_come_back_as_asked(solve):
    mixed, ordered = solve(Tandem(**GOOD), [3, 0, 1, 3]), solve(Tandem(**GOOD), [0, 1, 3])
    assert mixed.joint.shape == (4, 1, 3, 3, 3)
    assert mixed.times.tolist() == [3, 0, 1, 3]
    assert (mixed.mean == ordered.mean[[2, 0, 1, 2]]).all()


@solvers
def test_nothing_happens_without_rates(solve):
    assert solve(Tandem([0, 0], [0, 0], [3, 2]), [5], initial=[2, 1]).mean.tolist() == [[2, 1]]


def test_two_marginals_are_not_mistaken_for_a_joint_array():
    tandem = Tandem([1, 0], [1, 1], [1, 1])
    assert transient_exact(tandem, [0], initial=[[0, 1], [1, 0]]).mean.tolist() == [[1, 0]]
    assert transient_exact(tandem, [0], initial=[[0, 1], [0, 0]]).mean.tolist() == [[0, 1]]


def test_results_convert_to_pandas():
    tandem = Tandem([1.8, 0, 0, 0], [2, 2, 2, 1], [5, 4, 3, 2])
    solution, steady = transient_joint(tandem, [1, 9]), stationary_joint(tandem)
    row = solution.to_frame().loc[9, 2]
    assert (row["mean"], row["full"]) == (solution.mean[1, 2], solution.distribution[1, 2, 3])
    assert (
        solution.joint_frame().probability[9, 1, "empty", "between", "full"] == solution.joint[1, 1, 0, 1, 2]
    )
    assert steady.to_frame().loc[3, "mean"] == steady.mean[3]
    assert steady.joint_frame().probability.sum() == pytest.approx(2)


def test_every_public_name_loads():
    assert all(callable(getattr(queueing, name)) for name in queueing.__all__)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("transient_pairs", (GOOD, [1])),
        ("stationary_exact", (GOOD,)),
        ("Peak", ({}, 1, 60)),
        ("peak_queue", ([0.1, 0.2],)),
        ("turn_lane", ("1", 0.4, (1, 2), 5)),
        ("turn_lane_limit", (None, (1, 2))),
    ],
)
def test_a_wrong_type_is_an_input_error(name, arguments):
    with pytest.raises(InputError):
        getattr(queueing, name)(*arguments)
