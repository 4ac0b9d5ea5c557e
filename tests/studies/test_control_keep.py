"""`--control keep` from end to end, scored by plain SUMO on the file that it writes."""

import builders
import numpy as np

import sumo_queue as sq
from sumo_queue.examples import write_example

MAIN, SIDE = "rrrgGGgrrrgGGg", "gGgrrrrgGgrrrr"
CARS = "".join(
    f'<flow id="{a}{b}" from="{a}C" to="C{b}" end="900" period="exp({rate})" '
    'departLane="best" departSpeed="max"/>'
    for a, b, rate in (("W", "E", 0.3), ("E", "W", 0.25), ("N", "S", 0.011), ("S", "N", 0.008))
)
BUSES = '<vType id="bus" vClass="bus"/><flow id="line" type="bus" from="NC" to="CS" end="900" period="90"/>'
LOOP = '<inductionLoop id="bus" lane="NC_0" pos="-90" vTypes="bus" period="3600" file="NUL"/>'


def main_and_side_road(folder, *options):
    arms = {"W": (-250, 0, 2), "E": (250, 0, 2), "N": (0, 200, 1), "S": (0, -200, 1)}
    nodes = '<node id="C" x="0" y="0" type="traffic_light"/>'
    nodes += "".join(f'<node id="{arm}" x="{x}" y="{y}"/>' for arm, (x, y, _) in arms.items())
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" numLanes="{lanes}" priority="{lanes}"/>'
        for arm, (*_, lanes) in arms.items()
        for a, b in ((arm, "C"), ("C", arm))
    )
    builders.netconvert(folder, nodes, edges, *options)


def two_greens(main, side):
    changes = [(f"3 {state.lower().replace('g', 'y')}", f"2 {'r' * 14}") for state in (MAIN, SIDE)]
    return builders.logic(main, *changes[0], side, *changes[1], kind="actuated")


def gain(config, seeds=(1, 2), end=900, **settings):
    """The plan of one SUMO run, and the share of the delay that it saves."""
    scenario = sq.load(config, end=end)
    plan = sq.optimize(scenario, control="keep", budget=1, replications=0, jobs=1, **settings).plan
    assert sq.check(scenario, plan).safe
    assert [p.kind for p in plan.programs] == [p.kind for p in scenario.programs]
    plan.write(config.with_name("plan.xml"))

    def delay(*options):
        rows = [row for seed in seeds for row in builders.plain_sumo(config, seed, "-e", end, *options)]
        return np.mean([float(row["departDelay"]) + float(row["timeLoss"]) for row in rows])

    return plan, 1 - delay("+a", "plan.xml") / delay()


def test_a_signal_that_rests_in_green_gains_and_still_rests(tmp_path):
    main_and_side_road(tmp_path)
    logic = two_greens(f'30 {MAIN} minDur="10" maxDur="40" next="0 1"', f'30 {SIDE} minDur="20" maxDur="40"')
    plan, saved = gain(builders.write_config(tmp_path, CARS, logic, end=900))
    assert saved > 0.05
    assert [(p.next, p.min_duration) for p in plan.programs[0].phases[::3]] == [((0, 1), 10), ((), 20)]


def test_bus_priority_gains_and_keeps_its_rule(tmp_path):
    main_and_side_road(tmp_path)
    logic = two_greens(f'40 {MAIN} minDur="10" maxDur="40" earlyTarget="z:bus &lt; 10"', f"25 {SIDE}")
    plan, saved = gain(builders.write_config(tmp_path, BUSES + CARS, LOOP + logic, end=900))
    assert saved > 0.1
    assert plan.programs[0].phases[0].early_target == "z:bus < 10"


def test_a_free_dual_ring_gains_and_stays_free(tmp_path):
    main_and_side_road(tmp_path, "--tls.default-type=NEMA", "--tls.allred.time=2")
    plan, saved = gain(builders.write_config(tmp_path, CARS, end=900), vary="splits,offsets,cycle")
    assert saved > 0
    assert not plan.programs[0].is_set("coordinate-mode")


def test_the_nema_corridor_gains_a_tenth(tmp_path):
    plan, saved = gain(write_example("nema", tmp_path), seeds=(1,), end=600, vary="splits,offsets,cycle")
    assert saved > 0.1
    assert len({program.parameter("total-cycle-length") for program in plan.programs}) == 1


def test_a_fixed_time_signal_is_retimed_as_without_the_flag(cross):
    scenario = sq.load(builders.write_config(cross, builders.CROSS_FLOWS, end=200))
    kept, fixed = (
        sq.optimize(scenario, control=kind, budget=1, replications=0, jobs=1) for kind in ("keep", "fixed")
    )
    assert kept.plan == fixed.plan
