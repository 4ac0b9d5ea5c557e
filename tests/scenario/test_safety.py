from dataclasses import replace

import pytest
from builders import (
    CROSS_FLOWS,
    CROSS_PHASES,
    cross_net,
    logic,
    netconvert,
    plain_sumo,
    retimed,
    rows_of,
    run_here,
    write_config,
)

from sumo_queue.errors import InputError
from sumo_queue.scenario import Plan, check_safe, load, signal_rules


def rule_of(folder, additional, **options):
    (rule,) = signal_rules(load(write_config(folder, CROSS_FLOWS, additional, **options)))
    return rule


def test_netconverts_crossings_keep_their_clearance_and_time(tmp_path):
    cross_net(tmp_path, "--sidewalks.guess", "--crossings.guess", road='numLanes="2"')
    rule = rule_of(tmp_path, "")
    assert [phase.duration for phase in rule.program.phases] == [22, 5, 3, 22, 5, 3]
    assert (rule.adjustable, rule.minimum) == ((0, 3), (12, 12))  # 12.8 m at 1.07 m/s


def test_minimums(cross):
    phases = logic(
        '27 GGgrrrGGgrrr minDur="9.2" maxDur="30"', CROSS_PHASES[1], "2 rrrGGgrrrGGg", *CROSS_PHASES[2:]
    )
    assert rule_of(cross, phases).minimum == (10, 2, 4)
    assert rule_of(cross, phases, step_length=0.25).minimum == (9.25, 2, 4)
    assert signal_rules(load(cross / "test.sumocfg"), min_green=12)[0].minimum == (12, 2, 12)


LOCK = '<param key="sumo-queue.locked" value="the county runs it"/>'
WAUT = """<WAUT id="day" startProg="0"><wautSwitch time="50" to="mine"/></WAUT>
    <wautJunction wautID="day" junctionID="C"/>"""


@pytest.mark.parametrize(
    ("additional", "options", "reason"),
    [
        (logic(*CROSS_PHASES) + WAUT, {}, "WAUT 'day'"),
        (logic(*CROSS_PHASES).replace("</tlLogic>", f"{LOCK}</tlLogic>"), {}, "the county runs it"),
        ('<tlLogic id="C" type="static" programID="off"/>', {}, "switched off"),
        ("", {"tls__all_off": "true"}, "switched off"),
        (logic("9 oooOOOoooOOO"), {}, "no green"),
    ],
)
def test_signals_that_are_left_alone_say_why_and_still_run(cross, additional, options, reason):
    rule = rule_of(cross, additional, end=150, **options)
    assert reason in rule.reason
    assert rule.adjustable == ()
    config = cross / "test.sumocfg"
    assert rows_of(run_here(load(config))) == rows_of(plain_sumo(config, 1))


@pytest.mark.parametrize("kind", ["NEMA", "actuated", "delay_based"])
def test_other_controllers(tmp_path, kind):
    cross_net(tmp_path, f"--tls.default-type={kind}", road='numLanes="2"')
    config = write_config(tmp_path, CROSS_FLOWS, end=150)
    scenario = load(config)
    assert signal_rules(scenario)[0].reason is None
    plan = Plan([signal_rules(scenario)[0].retiming.program])
    plan.write(tmp_path / "plan.xml")
    assert rows_of(run_here(scenario, plan)) == rows_of(plain_sumo(config, 1, "-a", "plan.xml"))


def test_rail_signals_and_crossings_are_left_to_the_trains(tmp_path):
    places = {"W": (-200, 0), "X": (0, 0), "E": (200, 0), "N": (0, 400), "R": (0, 200), "S": (0, -200)}
    types = {"X": "rail_crossing", "R": "rail_signal"}
    nodes = "".join(
        f'<node id="{n}" x="{x}" y="{y}" type="{types.get(n, "priority")}"/>' for n, (x, y) in places.items()
    )
    edges = "".join(
        f'<edge id="{e}" from="{e[0]}" to="{e[1]}" allow="{"passenger" if e in "WXE" else "rail"}"/>'
        for e in ("WX", "XE", "NR", "RX", "XS")
    )
    netconvert(tmp_path, nodes, edges)
    routes = """<vType id="train" vClass="rail"/><flow id="a" from="WX" to="XE" end="90" period="5"/>
        <trip id="t" type="train" depart="0" from="NR" to="XS"/>"""
    config = write_config(tmp_path, routes, end=120)
    scenario = load(config)
    rules = {rule.program.signal: rule for rule in signal_rules(scenario)}
    assert "rail crossing" in rules["X"].reason
    assert "rail signal" in rules["R"].reason
    assert rows_of(run_here(scenario, measure=True)) == rows_of(plain_sumo(config, 1))


def test_a_joined_signal_with_shared_indices_and_its_own_id(tmp_path):
    nodes = '<node id="W" x="-150" y="0"/><node id="E" x="180" y="0"/>'
    edges = '<edge id="WA" from="W" to="A"/><edge id="AB" from="A" to="B"/><edge id="BE" from="B" to="E"/>'
    for node, x in (("A", 0), ("B", 30)):
        nodes += f'<node id="{node}" x="{x}" y="0" type="traffic_light" tl="both"/>'
        nodes += f'<node id="{node}1" x="{x}" y="99"/>'
        edges += f'<edge id="to{node}" from="{node}1" to="{node}" numLanes="2"/>'
    netconvert(
        tmp_path,
        nodes,
        edges.replace('"/>', '" speed="9"/>'),
        "--tls.group-signals",
        "--default.lanenumber=2",
    )
    config = write_config(tmp_path, '<flow id="f" from="WA" to="BE" end="99" period="4"/>', end=150)
    scenario = load(config)
    indices = [link.link_index for link in scenario.roads.links if link.signal == "both"]
    assert len(set(indices)) < len(indices) == len(scenario.roads.links)
    plan = retimed(scenario)
    assert [program.signal for program in plan.programs] == ["both"]
    plan.write(tmp_path / "plan.xml")
    assert rows_of(run_here(scenario, plan)) == rows_of(plain_sumo(config, 1, "-a", "plan.xml"))


def test_choosing_and_skipping(arterial):
    scenario = load(arterial)
    rules = signal_rules(scenario, signals=["J1", "J2"], skip="J2")
    assert [rule.reason for rule in rules] == [None, "it was skipped", *["it was not chosen"] * 2]
    with pytest.raises(InputError, match=r"no signal 'j3'. Did you mean 'J3'"):
        signal_rules(scenario, skip=["j3"])
    with pytest.raises(InputError, match=r"'J2'.*skipped"):
        check_safe(retimed(scenario), rules, 1.0)


@pytest.mark.parametrize(
    ("phase", "change", "message"),
    [
        (0, {"duration": 3}, "phase 0 lasts 3 s, under its minimum of 4 s"),
        (1, {"duration": 4}, "phase 1 is a yellow"),
        (2, {"duration": float("nan")}, "not a number"),
        (2, {"state": "GGG"}, "phase 2 has the state"),
        (0, {"next": (2,)}, "phase 0 uses 'next'"),
    ],
)
def test_an_unsafe_plan_is_refused(arterial, phase, change, message):
    scenario = load(arterial)
    rules, plan = signal_rules(scenario), retimed(scenario)
    check_safe(plan, rules, 1.0)
    phases = list(plan.programs[0].phases)
    phases[phase] = replace(phases[phase], **change)
    with pytest.raises(InputError, match=f"'J1'.*{message}"):
        check_safe(Plan((replace(plan.programs[0], phases=tuple(phases)),)), rules, 1.0)


def test_a_plan_that_would_hide_a_short_red_between_two_steps_is_refused(cross):
    red = "0.5 rrrrrrrrrrrr"
    phases = ["26.5 GGgrrrGGgrrr", CROSS_PHASES[1], red, "26.5 rrrGGgrrrGGg", CROSS_PHASES[3], red]
    rule = rule_of(cross, logic(*phases))

    def plan(first, second):
        return Plan((rule.program.with_durations([first, 3, 0.5, second, 3, 0.5]),))

    check_safe(plan(30.5, 22.5), [rule], 1.0)
    with pytest.raises(InputError, match=r"intergreen .* lasts 3 s and needs 4 s"):
        check_safe(plan(30, 23), [rule], 1.0)
