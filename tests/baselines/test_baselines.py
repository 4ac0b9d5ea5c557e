from types import SimpleNamespace

import pytest
from builders import logic, netconvert, run_here, write_config
from crossings import WALKERS, crossing, walkways

import sumo_queue as sq
from sumo_queue.baselines import MaxPressure, actuated, webster
from sumo_queue.examples import write_example
from sumo_queue.simulation.policy.packing import pack


def in_this_process(scenario):
    return SimpleNamespace(
        run=lambda asked: [run_here(scenario, r.plan, r.seed, measure=r.measure) for r in asked]
    )


def test_websters_cycle_and_splits_are_the_formulas(cross):
    flows = '<flow id="w" from="WC" to="CE" end="900" vehsPerHour="720"/>'
    flows += '<flow id="n" from="NC" to="CS" end="900" vehsPerHour="360"/>'
    phases = (
        "30 GGgrrrGGgrrr",
        "3 yyyrrryyyrrr",
        "3 " + "r" * 12,
        "30 rrrGGgrrrGGg",
        "3 rrryyyrrryyy",
        "3 " + "r" * 12,
    )
    scenario = sq.load(write_config(cross, flows, logic(*phases), end=900))
    (program,) = webster(scenario, runner=in_this_process(scenario)).programs
    cycle = (1.5 * 12 + 5) / (1 - (720 + 360) / 1800)
    assert program.cycle == pytest.approx(cycle, abs=2.5)
    expected = [(cycle - 12) / 3, 3, 3, (cycle - 12) * 2 / 3, 3, 3]
    assert [phase.duration for phase in program.phases] == pytest.approx(expected, abs=2)


def test_websters_offsets_follow_a_one_way_platoon(tmp_path):
    places = {"W": (-200, 0), "A": (0, 0), "B": (280, 0), "E": (480, 0)}
    places |= {"a": (0, 100), "b": (280, 100), "c": (0, -100), "d": (280, -100)}
    nodes = "".join(
        f'<node id="{name}" x="{x}" y="{y}" type="{"traffic_light" if name in "AB" else "priority"}"/>'
        for name, (x, y) in places.items()
    )
    roads = ("WA", "AB", "BE", "aA", "Ac", "bB", "Bd")
    netconvert(tmp_path, nodes, "".join(f'<edge id="{r}" from="{r[0]}" to="{r[1]}"/>' for r in roads))
    flows = (
        f'<flow id="{a}" from="{a}" to="{b}" end="600" period="6"/>'
        for a, b in (("WA", "BE"), ("aA", "Ac"), ("bB", "Bd"))
    )
    scenario = sq.load(write_config(tmp_path, "".join(flows), end=600))
    first, second = webster(scenario, runner=in_this_process(scenario)).programs
    assert first.cycle == second.cycle
    assert (second.offset - first.offset) % first.cycle == pytest.approx(280 / 13.89, abs=4)


def test_a_dual_ring_gets_a_safe_fixed_time_plan(tmp_path):
    config = write_example("nema", tmp_path)
    scenario = sq.load(config, end=sq.load(config).begin + 200)
    plan = webster(scenario, runner=in_this_process(scenario))
    assert [program.kind for program in plan.programs] == ["static"] * len(scenario.programs)
    assert sq.check(scenario, plan).safe


def test_each_baseline_is_safe_and_beats_an_even_split(tmp_path):
    scenario = sq.load(crossing(tmp_path))
    result = sq.evaluate(scenario, baselines="webster, actuated,max-pressure", replications=2, jobs=1)
    assert [score.name for score in result.comparison.plans] == ["webster", "actuated", "max-pressure"]
    assert all(score.delay < 0.6 * result.comparison.present.delay for score in result.comparison.plans)
    assert result.warnings == ()
    with pytest.raises(sq.InputError, match="no design 'best'"):
        actuated(scenario, "best")


def test_max_pressure_serves_a_crossing_that_no_vehicle_calls_for(tmp_path):
    flow = '<flow id="w" from="WC" to="CE" end="300" period="4"/>'
    scenario = sq.load(walkways(tmp_path, flow + WALKERS, end=300))
    run = run_here(scenario, policy=pack(MaxPressure(longest_red=60), "mp", scenario))
    assert 20 < run.persons.walk_delay.max() < 100
