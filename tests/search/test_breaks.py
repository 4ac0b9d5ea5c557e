import itertools

import builders
import numpy as np
import pytest

import sumo_queue as sq
from sumo_queue.scenario.breaks import given_breaks
from sumo_queue.search.cutting import SLICES_A_PLAN, WORTH_A_PERIOD, cheapest_cuts


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    builders.cross_net(folder)
    return sq.load(builders.write_config(folder, builders.CROSS_FLOWS, end=86_400))


@pytest.mark.parametrize(
    "periods",
    ["6:30,9:00", " 09:00, 06:30:00", "0:00,6:30,9:00,24:00", "23400,32400", [23_400, "9:00", 32_400]],
)
def test_breaks_in_any_spelling(scenario, periods):
    assert given_breaks(periods, scenario) == (23_400, 32_400)


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ("6:75", "not a time of day"),
        ("", "not a time of day"),
        ([float("nan")], "not a time of day"),
        ("auto,9:00", "not a time of day"),
        ("25:00", "outside the scenario. The scenario runs from 00:00 to 24:00"),
        ("6,9", "a plain number is in seconds"),
        ("6:30,6:32", "06:30 to 06:32 is shorter than 5 minutes"),
        ("0:00", "need a break"),
        ([], "need a break"),
    ],
)
def test_bad_breaks_are_refused(scenario, periods, message):
    with pytest.raises(sq.InputError, match=message):
        sq.optimize(scenario, periods=periods)


@pytest.mark.parametrize("seed", range(8))
def test_the_cuts_are_the_cheapest_of_all(seed):
    delays = 10 + np.random.default_rng(seed).random((10, 4)) * 0.3 * (seed + 1)

    def cost(cuts):
        periods = np.split(delays, cuts)
        if min(map(len, periods)) < SLICES_A_PLAN:
            return np.inf
        charge = WORTH_A_PERIOD * delays.sum(axis=0).min()
        return sum(period.sum(axis=0).min() + charge for period in periods)

    every = (list(cuts) for count in range(5) for cuts in itertools.combinations(range(1, 10), count))
    assert cost(cheapest_cuts(delays)) == pytest.approx(min(map(cost, every)))
