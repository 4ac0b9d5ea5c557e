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
from hypothesis import given, settings
from hypothesis import strategies as st

from sumo_queue.errors import InputError
from sumo_queue.scenario import Phase, Plan, Program, check_safe, load, signal_rules
from sumo_queue.scenario.phases import green_phases, least_durations


def program(*phases):
    return Program("C", tuple(Phase(float(p.split()[0]), p.split()[1]) for p in phases))


def rule_of(folder, additional, **options):
    (rule,) = signal_rules(load(write_config(folder, CROSS_FLOWS, additional, **options)))
    return rule


@pytest.mark.parametrize(
    ("states", "greens"),
    [
        ("GGrr yyrr rrrr rrGG rryy rrrr", [0, 3]),
        ("Ggrr ygrr rGrr ryrr rrGG rryy", [0, 2, 4]),  # a protected left
        ("GGrr Gyrr Grrr GrGG yryy", [0, 3]),  # a partial all-red
        ("GGrr Gyrr Grrr Grrr Gruu GrGG yryy", [0, 5]),  # the same in two pieces, then red-yellow
        ("GGrr Gyrr Grrr yrrr rrGG rryy", [0, 2, 4]),  # a lagging green
        ("GGrr GGrr GGGr yyyr rrrg rrry", [0, 1, 2, 4]),  # a green in pieces; an approach with only g
        ("GGss yyss rrss rrGG rryy ooOO", [0, 3]),
    ],
)
def test_phases_are_classified_by_their_states(states, greens):
    assert green_phases(program(*(f"9 {state}" for state in states.split())), {0, 1, 2, 3}, []) == greens


def test_pedestrians_phases_are_fixed():
    # Links 2 and 3 are crossings. The clearance stays one though it frees the turn.
    phases = program("20 grGr", "5 Grrr", "3 yrrr", "12 rrGG", "20 rGrr", "3 ryrr")
    assert green_phases(phases, {0, 1}, {2, 3}) == [0, 4]


def test_an_unused_index_is_a_road_only_if_it_turns_yellow():
    assert green_phases(program("9 Grr", "3 yrr", "9 rGr", "3 ryr", "9 rrG"), {0}, []) == [0, 2]


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(1, 40), st.text("rygGu", min_size=3, max_size=3)), min_size=2, max_size=8),
    st.floats(3, 30),
    st.sampled_from([0.1, 0.5, 1.0]),
)
def test_minimums_never_cut_a_walk_below_the_time_to_cross(phases, length, step):
    present = Program("C", tuple(Phase(*phase) for phase in phases))
    greens = green_phases(present, {0, 1}, {2})
    least = dict(zip(greens, least_durations(present, greens, {2: length}, 4.0, step), strict=True))
    assert all(min(4, phases[k][0]) <= least[k] <= phases[k][0] and "y" not in phases[k][1] for k in greens)
    now = shortest = 0.0
    red = next((k for k, (_, state) in enumerate(phases) if state[2] not in "gG"), None)
    for k in [] if red is None else [*range(red + 1, len(phases)), *range(red + 1)]:
        if phases[k][1][2] in "gG":
            now, shortest = now + phases[k][0], shortest + least.get(k, phases[k][0])
        else:
            assert shortest >= min(now, length / 1.07) - 0.01
            now = shortest = 0.0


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


WAUT = """<WAUT id="day" startProg="0"><wautSwitch time="50" to="mine"/></WAUT>
    <wautJunction wautID="day" junctionID="C"/>"""


@pytest.mark.parametrize(
    ("additional", "options", "reason"),
    [
        (logic(*CROSS_PHASES) + WAUT, {}, "WAUT 'day'"),
        (logic(*CROSS_PHASES[:3], '3 rrryyyrrryyy next="2"'), {"begin": 70}, "'next'"),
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
    assert ("NEMA" in signal_rules(scenario)[0].reason) if kind == "NEMA" else retimed(scenario).programs
    retimed(scenario).write(tmp_path / "plan.xml")
    assert rows_of(run_here(scenario, retimed(scenario))) == rows_of(plain_sumo(config, 1, "-a", "plan.xml"))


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
        (2, {"duration": 20.5}, "phase 2 lasts 20.5 s, not whole steps"),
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


def test_one_green_may_carry_what_keeps_a_cycle_of_part_steps(cross):
    rule = rule_of(cross, logic("27.4 GGgrrrGGgrrr", *CROSS_PHASES[1:]))

    def plan(first, second):
        durations = zip(rule.program.phases, (first, 3, second, 3), strict=True)
        return Plan((replace(rule.program, phases=tuple(replace(p, duration=d) for p, d in durations)),))

    check_safe(plan(30, 24.4), [rule], 1.0)
    with pytest.raises(InputError, match="whole steps"):
        check_safe(plan(30.2, 24.2), [rule], 1.0)
