"""Programs whose clearances are easy to get wrong, optimised, and then watched in SUMO's own binary."""

import shutil

import builders
import numpy as np
import pytest
from builders import logic, plain_sumo
from random_signals import shortest_intervals, shown_by_sumo

import sumo_queue as sq
from sumo_queue.cli import main

#: Links 0-2 are the north's, 3-6 the east's, 7-9 the south's, 10-13 the west's, and 14-17 the crossings.
MAIN, SIDE = "rrrgGGgrrrgGGg", "gGgrrrrgGgrrrr"
MAIN_ENDS, SIDE_ENDS, RED = "rrryyyyrrryyyy", "yyyrrrryyyrrrr", "r" * 14
CARS = "".join(
    f'<flow id="{a}" from="{a}C" to="C{b}" end="600" period="exp({rate})" '
    'departLane="best" departSpeed="max"/>'
    for a, b, rate in (("W", "E", 0.3), ("E", "W", 0.25), ("N", "S", 0.011), ("S", "N", 0.008))
)
WALK_FIRST = [f"30 {MAIN}GrGr", f"6 {MAIN}rrrr", f"3 {MAIN_ENDS}rrrr"]
#: The program, and the intervals that it must keep: ("yellow", i), ("green", i), or i's intergreen to j.
CASES = {
    "duration-under-minimum": (
        [
            f'30 {MAIN} minDur="10" maxDur="50"',
            f'3 {MAIN_ENDS} minDur="5" maxDur="5"',
            f'6 {SIDE} minDur="10" maxDur="30"',
            f'3 {SIDE_ENDS} minDur="5" maxDur="5"',
        ],
        {("yellow", 4): 5, ("yellow", 1): 5, ("green", 1): 10},
    ),
    "turn-on-red": (
        [
            *("30 srrgGGgsrrgGGg", "3 srrgyyysrryyyy", "6 srrgrrrsrrsrrr"),
            *("30 gGggrrrgGgsrrr", "3 yyygrrryyysrrr", "6 srrgrrrsrrsrrr"),
        ],
        {(4, 1): 9, (1, 4): 9},
    ),
    "walk-clearance": (
        [*WALK_FIRST, "8 rGrrrrrrGrrrrrrGrG", f"12 {SIDE}rrrr", f"3 {SIDE_ENDS}rrrr"],
        {(15, 4): 12, (14, 1): 9},
    ),
    "walk-over-two-phases": (
        [*WALK_FIRST, f"10 {SIDE}rGrG", "3 gGgrrrryyyrrrrrrrr", "15 gGg" + "r" * 15, "3 yyy" + "r" * 15],
        {(15, 4): 12},
    ),
    "half-second-red": (
        [f"30.5 {MAIN}", f"3 {MAIN_ENDS}", f"0.5 {RED}", f"30.5 {SIDE}", f"3 {SIDE_ENDS}", f"0.5 {RED}"],
        {(4, 1): 4, (1, 4): 4},
    ),
    "fractional-minimum": (
        [
            f"29.5 {MAIN}",
            f"3 {MAIN_ENDS}",
            f"2 {RED}",
            f'7.5 {SIDE} minDur="7.5"',
            f"3 {SIDE_ENDS}",
            f"2 {RED}",
        ],
        {("green", 1): 8},
    ),
}


@pytest.fixture(scope="module")
def nets(tmp_path_factory):
    """By the number of links: a main road of two lanes each way, without and with crossings."""
    nodes = '<node id="C" x="0" y="0" type="traffic_light"/>'
    edges = ""
    for arm, x, y, lanes in (("W", -200, 0, 2), ("E", 200, 0, 2), ("N", 0, 200, 1), ("S", 0, -200, 1)):
        nodes += f'<node id="{arm}" x="{x}" y="{y}"/>'
        for a, b in ((arm, "C"), ("C", arm)):
            edges += f'<edge id="{a}{b}" from="{a}" to="{b}" numLanes="{lanes}" speed="13.8"/>'
    folders = {links: tmp_path_factory.mktemp("net") for links in (14, 18)}
    builders.netconvert(folders[14], nodes, edges)
    builders.netconvert(folders[18], nodes, edges, "--sidewalks.guess", "--crossings.guess")
    return folders


def config_of(nets, folder, phases, more="", **program):
    shutil.copytree(nets[len(phases[0].split()[1])], folder)
    return builders.write_config(folder, CARS, logic(*phases, **program) + more, end=600)


@pytest.mark.parametrize(
    ("name", "vary"), [*((name, "splits,offsets,cycle") for name in CASES), ("half-second-red", "splits")]
)
def test_the_plan_keeps_what_sumo_shows_today(nets, tmp_path, name, vary):
    phases, needed = CASES[name]
    config = config_of(nets, tmp_path / "in", phases, kind="actuated" if "duration" in name else "static")
    result = sq.optimize(sq.load(config), vary=vary, budget=1, replications=0, jobs=1)
    result.plan.write(plan := tmp_path / "plan.xml")
    shown = shortest_intervals(shown_by_sumo(config, plan))
    assert {key: min(shown[key], seconds) for key, seconds in needed.items()} == needed
    if name in ("turn-on-red", "half-second-red"):
        before, after = (
            np.mean([float(row["timeLoss"]) for row in plain_sumo(config, 1, *more)])
            for more in ((), ("-a", f"test.add.xml,{plan}"))
        )
        assert after < 0.8 * before


def test_parameters_are_kept_and_a_later_logic_without_an_offset_resets_it(nets, tmp_path):
    later = '<tlLogic id="C" programID="mine"><param key="checked" value="yes"/></tlLogic>'
    config = config_of(nets, tmp_path / "in", CASES["half-second-red"][0], later, offset=20)
    (program,) = sq.optimize(sq.load(config), budget=1, replications=0, jobs=1).plan.programs
    assert (program.offset, program.parameters) == (0, (("checked", "yes"),))


def test_a_green_that_goes_straight_to_red_gets_a_warning(nets, tmp_path):
    config = config_of(nets, tmp_path / "in", [f"30 {MAIN}", f"30 {SIDE}"])
    result = sq.optimize(sq.load(config), budget=1, replications=0, jobs=1)
    assert any("from green to red with no yellow" in warning for warning in result.warnings)


def test_a_signal_with_one_green_for_vehicles_says_what_can_vary(nets, tmp_path, capsys):
    phases = [f"77 {MAIN}rrrr", f"3 {MAIN_ENDS}rrrr", f"5 {RED}GGGG", f"5 {RED}rrrr"]
    config = config_of(nets, tmp_path / "in", phases)
    assert main(["optimize", str(config), "-o", str(tmp_path / "out")]) == 2
    assert "--vary cycle" in capsys.readouterr().err
