from pathlib import Path

import builders
import pytest

from sumo_queue.errors import InputError
from sumo_queue.scenario import load
from sumo_queue.studies.turn_lane import (
    Approach,
    Pocket,
    Threshold,
    find_pockets,
    size_pockets,
    size_turn_lane,
)

POCKETS = Path(__file__).parents[2] / "networks" / "pocket"


@pytest.mark.parametrize(("load", "length"), [(0.5, 2), (0.9, 4), (1.0, 5), (1.2, 7)])
def test_the_papers_lengths(load, length):
    sizing = size_turn_lane(Approach(0.4 * load / 0.7, 0.6 * load / 0.7, 1, 2, spacing=6, metres=20))
    assert (sizing.needed.length, sizing.metres, sizing.today.length) == (length, 6 * length, 3)


@pytest.mark.parametrize("threshold", [Threshold(1e-4), Threshold(None, 12, 0.06), Threshold(0.2, 14, 0.03)])
def test_the_search_finds_what_trying_every_length_finds(threshold):
    approach = Approach(0.72, 1.5, 1, 2)
    shortest = next(n for n in range(1, 101) if threshold.met_by(approach.solve(n)))
    assert size_turn_lane(approach, threshold).needed.length == shortest


@pytest.mark.parametrize("control", ["priority", "signal"])
def test_a_scenario_gives_its_pocket_and_its_flows(control):
    (sizing,) = size_pockets(load(POCKETS / f"{control}-30m.sumocfg"))
    approach, flows = sizing.approach, {"priority": (260, 600), "signal": (140, 480)}[control]
    assert (approach.name, approach.metres, approach.vehicles) == ("pocket_1", 30, 4)
    assert approach.signalised == (control == "signal")
    assert (3600 * approach.turning, 3600 * approach.through) == pytest.approx(flows, rel=0.2)
    assert approach.turning_capacity < approach.through_capacity


def test_only_lanes_that_open_from_their_neighbour_are_pockets(town, arterial):
    found = {pocket.lane: pocket.beside for pocket in find_pockets(load(town).roads)}
    assert found == {f"{edge}_x1y1_pocket_2": f"{edge}_x1y1_pocket_1" for edge in ("x0y1", "x2y1")}
    assert size_pockets(load(arterial)) == []


@pytest.mark.parametrize("options", [[], ["--lefthand"]])
@pytest.mark.parametrize(("lanes", "expected"), [(1, [Pocket("c_1", "c_0", 50, False)]), (2, [])])
def test_a_pocket_is_followed_over_several_edges(tmp_path, options, lanes, expected):
    places = {"A": (0, 0), "B": (200, 0), "C": (230, 0), "D": (260, 0), "E": (400, 0), "N": (260, 100)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    edges = f"""<edge id="a" from="A" to="B" numLanes="{lanes}"/>
        <edge id="b" from="B" to="C" numLanes="2" length="30"/>
        <edge id="c" from="C" to="D" numLanes="2" length="20"/>
        <edge id="on" from="D" to="E"/><edge id="off" from="D" to="N"/>"""
    links = """<connection from="c" to="on" fromLane="0" toLane="0"/>
        <connection from="c" to="off" fromLane="1" toLane="0"/>"""
    builders.netconvert(tmp_path, nodes, edges, "--no-internal-links", *options, connections=links)
    config = builders.write_config(tmp_path, '<trip id="t" depart="0" from="a" to="on"/>')
    assert find_pockets(load(config).roads) == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Approach(-1, 1, 1, 1), "turning flow"),
        (lambda: Approach(1, float("nan"), 1, 1), "through flow"),
        (lambda: Approach(0, 0, 1, 1), "no traffic"),
        (lambda: Approach(1, 1, 0, 1), "turning capacity"),
        (lambda: Approach(1, 1, 1, 1, metres=-5), "length"),
        (lambda: Threshold(5), "probability"),
        (lambda: Threshold(None), "Give a threshold"),
        (lambda: Threshold(queue=-1), "whole number"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
