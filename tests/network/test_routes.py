"""Drivers who go round a starved turn, and turning shares that change with time."""

import builders
import numpy as np
import pytest
from roadways import lane_index, measured

from sumo_queue.network import build_network

NODES = """<node id="a" x="0" y="0"/><node id="fork" x="200" y="0"/><node id="up" x="400" y="250"/>
<node id="s" x="500" y="0" type="traffic_light"/><node id="join" x="600" y="0"/>
<node id="b" x="800" y="0"/>"""
ROADS = {
    "in": "a fork",
    "direct": "fork s",
    "on": "s join",
    "round": "fork up",
    "back": "up join",
    "out": "join b",
}


def bypass(folder, demand):
    """A direct road whose signal gives it 5 s in 60, and a longer way round."""
    edges = "".join('<edge id="{}" from="{}" to="{}"/>'.format(k, *ends.split()) for k, ends in ROADS.items())
    builders.netconvert(folder, NODES, edges)
    return measured(
        builders.write_config(folder, demand, builders.logic("5 G", "3 y", "52 r", signal="s"), end=900)
    )


def flow_on(network, edge):
    return sum(queue.flow for queue in network.queues if queue.lane.edge == edge)


def test_free_flow_routes_show_the_demand_that_a_starved_signal_hides(tmp_path):
    trips = "".join(f'<trip id="{t}" depart="{t}" from="in" to="out"/>' for t in range(0, 900, 5))
    scenario, run, network = bypass(tmp_path, trips)
    seen = flow_on(network, "direct")
    assert seen < 0.1
    for share in (0.5, 1.0):
        unhindered = build_network(scenario, [run], free_flow_share=share)
        assert flow_on(unhindered, "direct") == pytest.approx(seen + share * (0.2 - seen))
        assert flow_on(unhindered, "out") == pytest.approx(0.2)


def test_routes_that_the_user_gave_stay(tmp_path):
    flows = "".join(
        f'<flow id="{k}" end="900" period="20"><route edges="in {way} out"/></flow>'
        for k, way in enumerate(("direct on", "round back"))
    )
    scenario, run, _ = bypass(tmp_path, flows)
    assert flow_on(build_network(scenario, [run], free_flow_share=1.0), "round") == pytest.approx(0.05)


def left_share(folder, flows):
    network = measured(builders.write_config(folder, flows, end=1200))[2]
    lane = lane_index(network, "WC_0")
    (left,) = (
        m for m in network.movements if m.source == lane and network.roads.links[m.link].direction == "l"
    )
    return np.array(left.profile) * left.flow / network.queues[lane].flow


def test_turning_shares_follow_a_real_change_but_not_chance(cross):
    flow = '<flow id="{0}" from="WC" to="{0}" begin="{1}" end="{2}" period="{3}"/>'.format
    assert left_share(cross, flow("CE", 0, 600, 6) + flow("CN", 600, 1200, 6)) == pytest.approx(
        [0, 0, 1, 1], abs=0.02
    )
    steady = left_share(cross, flow("CE", 0, 1200, "exp(0.08)") + flow("CN", 0, 1200, "exp(0.08)"))
    assert np.ptp(steady) < 0.06
