import pytest
import sumolib
from builders import CROSS_FLOWS, cross_net, write_config

from sumo_queue.scenario import load


def assert_same_as_sumolib(scenario):
    path = scenario.inputs.files["net-file"][0]
    net = sumolib.net.readNet(str(path), withInternal=True, withPedestrianConnections=True)
    links = scenario.roads.links
    theirs = {
        (c.getFromLane().getID(), c.getToLane().getID()): c
        for edge in net.getEdges(withInternal=False)
        for lane in edge.getLanes()
        for c in lane.getOutgoing()
        if lane.allows("passenger")
    }
    assert {(link.from_lane, link.to_lane) for link in links} == set(theirs)
    assert any(link.yields_to for link in links)
    for link in links:
        own = theirs[link.from_lane, link.to_lane]
        node = own.getJunction()
        assert (link.signal or "", link.via[0]) == (own.getTLSID(), own.getViaLaneID())
        assert link.link_index == (own.getTLLinkIndex() if link.signal else None)
        expected = {key for key, c in theirs.items() if c.getJunction() is node and node.forbids(c, own)}
        assert {(links[k].from_lane, links[k].to_lane) for k in link.yields_to} == expected


def test_links_and_right_of_way_match_sumolib(town):
    scenario = load(town)
    assert_same_as_sumolib(scenario)
    pocket = [link for link in scenario.roads.links if link.from_lane == "x0y1_x1y1_pocket_2"]
    assert [(link.direction, len(link.via)) for link in pocket] == [("l", 2)]


@pytest.mark.parametrize("options", [["--lefthand"], ["--sidewalks.guess", "--crossings.guess"]])
def test_left_hand_traffic_and_footways_keep_the_right_of_way(tmp_path, options):
    cross_net(tmp_path, *options, road='numLanes="2"')
    scenario = load(write_config(tmp_path, CROSS_FLOWS))
    assert_same_as_sumolib(scenario)
    if len(options) == 2:
        assert [crossing.length for crossing in scenario.roads.crossings] == [12.8] * 4
        assert not scenario.roads.lanes["WC_0"].for_vehicles
