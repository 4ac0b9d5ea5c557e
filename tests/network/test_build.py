import builders
import numpy as np
import pytest
from roadways import lane_index, measured

from sumo_queue.errors import InputError
from sumo_queue.network import Timing, build_network


@pytest.fixture(scope="module")
def grid(town):
    return measured(town)


def test_the_arterial_has_the_papers_queues(arterial):
    _, _, network = measured(arterial)
    assert len(network.queues) == 20
    entry, link = lane_index(network, "2_0"), lane_index(network, "6_0")
    # ⌊(192.8 + 1) / 5⌋ and ⌊(88.8 + 1) / 5⌋, and 27 s of 60 at 1,800 veh/h.
    assert (network.queues[entry].capacity, network.queues[link].capacity) == (38, 17)
    service = network.service_rates(network.signals.timing())
    assert service[entry] == pytest.approx(27 / 60 * 0.5)
    assert service[lane_index(network, "20_0")] == pytest.approx(0.5)
    corridors = {" ".join(network.queues[i].lane.edge for i in path) for path in network.corridors}
    assert {"2 6 12 16 20", "19 15 11 5 1", "7 9"} <= corridors


def test_spacing_and_saturation_flow_can_be_set(arterial):
    _, _, network = measured(arterial, vehicle_length=8, min_gap=2, saturation_flow=0.4)
    entry = lane_index(network, "2_0")
    assert network.queues[entry].capacity == 19
    assert network.service_rates(network.signals.timing())[entry] == pytest.approx(0.45 * 0.4)


@pytest.mark.parametrize("setting", [{"vehicle_length": 0}, {"min_gap": -1}, {"saturation_flow": np.nan}])
def test_impossible_settings_are_refused(grid, setting):
    with pytest.raises(InputError, match="must be"):
        build_network(grid[0], [grid[1]], **setting)


def test_flow_is_conserved_and_every_vehicle_enters(grid):
    _, run, network = grid
    inflow = network.arrivals.mean(axis=0) + network.turning.T @ network.flows
    assert inflow == pytest.approx(network.flows, abs=1e-8)
    assert network.arrivals.sum() * network.period == pytest.approx(len(run.trips.due), rel=0.01)
    assert sorted(i for path in network.corridors for i in path) == list(range(len(network.queues)))


def test_lane_flows_are_sumos_counts(grid):
    _, run, network = grid
    left = dict(zip(run.traffic.lanes, run.traffic.left, strict=True))
    leaving = np.zeros(len(network.queues))
    for movement in network.movements:
        leaving[movement.source] += movement.flow * network.horizon * (movement.link is not None)
    counted = np.array([left.get(queue.lane.id, 0) for queue in network.queues])
    # The routes also hold the vehicles that are still on their way at the end.
    assert np.abs(leaving - counted)[leaving > 0].sum() < 0.2 * leaving.sum()
    assert np.corrcoef(leaving[leaving > 0], counted[leaving > 0])[0, 1] > 0.98


def test_a_yielding_turn_is_served_more_slowly_than_the_green_alone_allows(cross):
    flows = '<flow id="l" from="WC" to="CN" end="600" period="30"/>'
    rates = []
    for opposing in ("", '<flow id="o" from="EC" to="CW" end="600" period="9"/>'):
        _, _, network = measured(builders.write_config(cross, flows + opposing, end=600))
        rates.append(network.service_rates(network.signals.timing())[lane_index(network, "WC_0")])
    assert rates[0] == pytest.approx(0.45 * 0.5)
    assert rates[1] == pytest.approx(0.45 * 0.5 * np.exp(-5.5 / 9 / 0.45), rel=0.02)


def test_rates_are_over_the_window_that_has_demand(cross):
    flow = '<flow id="f" from="WC" to="CE" begin="28800" end="29127" period="3"/>'
    _, _, network = measured(builders.write_config(cross, flow, begin=27000, end=30000))
    assert (network.begin, network.horizon) == pytest.approx((28800, 327), abs=1)
    assert network.arrivals.sum(axis=1) == pytest.approx(1 / 3, rel=0.01)


def test_a_peak_is_kept_and_poisson_scatter_is_not(cross):
    flows = (
        '<flow id="a" from="WC" to="CE" end="1800" period="exp(0.03)"/>'
        '<flow id="b" from="WC" to="CE" begin="900" end="1200" period="exp(0.15)"/>'
    )
    _, _, network = measured(builders.write_config(cross, flows, end=1800))
    assert network.arrivals.sum(axis=1) == pytest.approx([0.03, 0.03, 0.03, 0.18, 0.03, 0.03], abs=0.035)


def test_vehicles_that_never_entered_are_demand_too(cross):
    _, run, network = measured(
        builders.write_config(cross, '<flow id="f" from="WC" to="CE" period="1"/>', end=300)
    )
    assert np.sum(run.trips.duration == 0) > 100
    assert network.queues[lane_index(network, "WC_0")].flow == pytest.approx(1, rel=0.02)


def test_the_gradient_of_the_service_rates(grid):
    network, rng = grid[2], np.random.default_rng(0)
    timing, weights = network.signals.timing(), rng.normal(size=len(network.queues))
    way = rng.normal(size=len(timing.durations))
    up, down = (
        weights @ network.service_rates(Timing(timing.durations + h * way, timing.offsets))
        for h in (1e-4, -1e-4)
    )
    assert network.gradient_from_service(timing, weights).durations @ way == pytest.approx((up - down) / 2e-4)
