import builders
import numpy as np
import pytest

import sumo_queue as sq
from sumo_queue.network import build_network
from sumo_queue.network.delay import edge_delays
from sumo_queue.network.window import due_between, for_model

FLOWS = """
    <flow id="ns" from="NC" to="CS" begin="0" end="1800" period="20"/>
    <flow id="quiet" from="WC" to="CE" begin="0" end="600" period="20"/>
    <flow id="rush" from="WC" to="CE" begin="600" end="1200" period="3"/>
    <flow id="late" from="WC" to="CN" begin="1200" end="1800" period="15"/>
"""


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    builders.cross_net(folder)
    scenario = sq.load(builders.write_config(folder, FLOWS, end=1800))
    return scenario, builders.run_here(scenario, measure=True)


def test_windows_share_out_the_trips(day):
    _, run = day
    parts = [due_between(run, begin, begin + 600) for begin in (0, 600, 1200)]
    assert [len(part.trips.due) for part in parts] == [60, 230, 70]
    assert np.average([part.delay for part in parts], weights=[60, 230, 70]) == pytest.approx(run.delay)


def test_a_window_has_the_delays_of_a_run_of_that_window_alone(day, tmp_path):
    scenario, run = day
    builders.cross_net(tmp_path)
    alone = builders.run_here(sq.load(builders.write_config(tmp_path, FLOWS, end=600)), measure=True)
    found, measured = (
        edge_delays(scenario.roads, one.traffic)
        for one in (for_model(scenario.roads, run, 0, 600, 600), alone)
    )
    assert edge_delays(scenario.roads, run.traffic)["WC"] > 10 * measured["WC"]
    for edge in ("WC", "NC"):
        assert found[edge] == pytest.approx(measured[edge], rel=0.15)


def test_a_window_starts_with_the_queue_that_the_rush_leaves(day):
    scenario, run = day
    window = for_model(scenario.roads, run, 1200, 1800, 600)
    rush = window.trips.due[np.char.startswith(window.trips.id, b"rush")]
    # 1,200 vehicles an hour meet a capacity of about 800 for ten minutes.
    assert 45 < len(rush) < 100
    assert set(rush) == {1200}


def test_a_shortened_window_keeps_its_flows(day):
    scenario, run = day
    window = for_model(scenario.roads, run, 0, 1200, 600)
    network = build_network(scenario, [window])
    assert network.horizon == 600
    flows = {queue.lane.edge: 3600 * queue.flow for queue in network.queues}
    assert (flows["NC"], flows["WC"]) == pytest.approx((180, 690), rel=0.02)
    assert network.arrivals[1].sum() > 3 * network.arrivals[0].sum()
    assert for_model(scenario.roads, run, 1800, 2400, 600) is None
