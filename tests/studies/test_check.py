from math import inf

import builders
import pytest
from builders import CROSS_FLOWS, logic
from random_signals import shortest_intervals, shown_by_sumo

import sumo_queue as sq
from sumo_queue.cli import main

NS, NS_YELLOW, EW, EW_YELLOW, RED = "GGgrrrGGgrrr", "yyyrrryyyrrr", "rrrGGgrrrGGg", "rrryyyrrryyy", "r" * 12
TODAY = [f'20 {NS} minDur="8"', f"4 {NS_YELLOW}", f"2 {RED}", f"20 {EW}", f"4 {EW_YELLOW}", f"2 {RED}"]


def changed(**phases):
    return [phases.get(f"p{k}", phase) for k, phase in enumerate(TODAY)]


def files(folder, plan, today=None, **options):
    config = builders.write_config(folder, CROSS_FLOWS, today or logic(*TODAY), end=600, **options)
    (folder / "plan.xml").write_text(f"<additional>{plan}</additional>")
    return config, folder / "plan.xml"


def checked(folder, plan, today=None, **options):
    config, path = files(folder, plan, today, **options)
    return sq.check(sq.load(config), path)


@pytest.mark.parametrize(
    ("phases", "kind", "faults"),
    [
        (changed(p0=f"8 {NS}", p3=f"4 {EW}"), "static", set()),
        (changed(p1=f"3 {NS_YELLOW}", p2=f"3 {RED}"), "static", {("yellow", 1)}),
        (changed(p2=f"0.5 {RED}", p3=f"21.5 {EW}"), "static", {("intergreen", 2)}),
        (changed(p3=f"2 {EW}"), "static", {("green", 2)}),
        (changed(p0=f"5 {NS}"), "static", {("minimum", 3)}),
        (changed(p3="20 rrrGGrrrrGGg", p4="4 rrryyrrrryyy"), "static", {("service", 0)}),
        (changed(p3="20 rGrGGgrrrGGg", p4="4 ryryyyrrryyy"), "static", {("priority", 0), ("conflict", 0)}),
        (
            changed(p1="4 yyyrrrGGgrrr", p2="4 rrrrrryyyrrr", p3=f"20 {EW}"),
            "static",
            {("yellow trap", 0), ("intergreen", 2)},
        ),
        (changed(p0=f"20 {NS}", p3=f'20 {EW} minDur="3" maxDur="30"'), "actuated", {("green", 1)}),
        (changed(p0=f"20 {NS}", p1=f'4 {NS_YELLOW} next="2 3"'), "actuated", {("intergreen", 2)}),
        (TODAY, "actuated", {("wait", float("inf"))}),
    ],
)
def test_each_kind_of_fault_is_found_with_its_seconds(cross, phases, kind, faults):
    result = checked(cross, logic(*phases, name="plan", kind=kind))
    assert {(fault.kind, fault.short) for fault in result.faults} == faults
    assert result.safe == (not faults)


def test_the_command_names_the_signal_the_movements_and_the_seconds(cross, capsys):
    config, plan = files(cross, logic(*changed(p2=f"1 {RED}"), name="plan"))
    assert main(["check", str(config), str(plan)]) == 2
    (line,) = [
        line for line in capsys.readouterr().out.splitlines() if "from NC straight on to CS (link 1)" in line
    ]
    assert line.startswith("Signal 'C': the intergreen from") and "EC straight on to CW (link 4)" in line
    assert line.endswith("lasts 5 s and needs 6 s: 1 s short.")
    assert (
        main(["evaluate", str(config), str(plan), "--replications=1", "-j1", "-o", str(cross / "out")]) == 0
    )
    assert "less safe than the present timing" in capsys.readouterr().err


def test_a_fault_of_the_present_timing_is_only_a_warning(cross, capsys):
    config, plan = files(cross, logic(f"40 {NS}", f"9 {EW}", name="plan"), logic(f"30 {NS}", f"30 {EW}"))
    assert main(["check", str(config), str(plan)]) == 0
    assert "(link 11) goes from green to red with no yellow" in capsys.readouterr().err


def test_an_actuated_phase_is_shown_for_its_minimum_whatever_its_duration(cross):
    today = logic(*changed(p1=f'3 {NS_YELLOW} minDur="5" maxDur="5"'), kind="actuated")
    result = checked(cross, logic(*changed(p1=f"3 {NS_YELLOW}", p2=f"4 {RED}"), name="plan"), today)
    assert ("yellow", 3, 5) in {(fault.kind, fault.shown, fault.needed) for fault in result.faults}


def waut(time, to, procedure=""):
    return (
        f'<WAUT id="day" startProg="a"><wautSwitch time="{time}" to="{to}"/></WAUT>'
        f'<wautJunction wautID="day" junctionID="C" {procedure}/>'
    )


@pytest.mark.parametrize("procedure", ["", 'procedure="GSP" synchron="true"'])
@pytest.mark.parametrize("time", [104, 110, 126, 129, 140])
def test_a_switch_of_program_is_safe_exactly_if_sumo_shows_it_so(cross, time, procedure):
    programs = logic(*TODAY, name="a") + logic(*changed(p0=f"30 {NS}"), name="b", offset=40)
    programs = programs.replace("</tl", '<param key="GSP" value="5"/></tl')
    config, plan = files(cross, programs + waut(time, "b", procedure))
    old, new = (shortest_intervals(shown_by_sumo(config, *more)) for more in ([], [plan]))
    kept = all(new[key] >= old[key] for key in [("yellow", 1), ("yellow", 4), (1, 4), (4, 1)])
    assert sq.check(sq.load(config), plan).safe == (kept and new["green", 1] >= 8 and new["green", 4] >= 4)


def test_a_waut_of_the_scenario_ends_the_plan(cross):
    today = logic(*TODAY, name="a") + logic(*changed(p0=f"30 {NS}"), name="b") + waut(312, "b")
    (note,) = checked(cross, logic(*TODAY, name="plan"), today).notes
    assert "WAUT 'day' ends the plan at 312 s" in note


@pytest.mark.parametrize("kind", ["static", "actuated"])
def test_only_copies_of_a_fixed_time_program_are_sure_to_be_in_step(cross, kind):
    """In the random trial WAUT 34253, SUMO lets two actuated copies drift apart."""
    phases = changed(p0=f'20 {NS} minDur="8" maxDur="40"')
    today = logic(*phases, name="a", kind=kind) + waut(310, "a")
    config, path = files(cross, logic(*phases, name="plan", kind=kind), today)
    scenario = sq.load(config)
    for plan in (path, sq.Plan(scenario.programs)):
        switches = {fault.switch for fault in sq.check(scenario, plan).faults}
        assert switches == (set() if kind == "static" else {310})


@pytest.mark.parametrize("kind", ["actuated", "delay_based"])
def test_red_yellow_beside_a_green_can_be_extended_without_limit(cross, kind):
    def program(name, times=""):
        phases = [*changed(p0=f"20 {NS}")[:5], "2 Grrrrrrrrrrr"]
        return logic(*phases, f"1 Guurrruuurrr {times}".strip(), name=name, kind=kind)

    assert checked(cross, program("plan", 'minDur="1" maxDur="1"'), program("today")).safe
    faults = checked(cross, program("plan", 'minDur="1"'), program("today")).faults
    assert {(fault.kind, fault.shown) for fault in faults} == {("wait", inf), ("unverified", inf)}


def test_an_earliest_end_moves_a_fixed_time_offset_so_it_is_unverified_and_our_plans_drop_it(cross):
    held = changed(p0=f'20 {NS} minDur="8" earliestEnd="27"')
    config, plan = files(cross, logic(*held, name="plan"))
    assert shown_by_sumo(config, plan)[1] == (27, NS_YELLOW)
    assert [fault.kind for fault in sq.check(sq.load(config), plan).faults] == ["unverified"]

    config, _ = files(cross, "", logic(*held))
    (program,) = sq.optimize(sq.load(config), budget=1, replications=0, jobs=1).plan.programs
    assert [phase.earliest_end for phase in program.phases] == [None] * len(held)


def test_a_program_that_never_comes_into_force_must_load_too(cross):
    plan = logic(*TODAY, name="b", kind="NEMA") + logic(*TODAY, name="a") + waut(5000, "b")
    result = checked(cross, plan)
    assert {fault.kind for fault in result.faults} == {"unloadable"}
    assert "needs a ring1 and a ring2" in str(result.faults[0])


def test_with_all_signals_off_a_plan_scores_as_its_file_does(cross):
    config, plan = files(cross, logic(*TODAY, name="plan"), tls__all_off="true")
    result = sq.evaluate(sq.load(config), plan, replications=1, jobs=1)
    assert result.comparison.plans[0].delay == result.comparison.present.delay
    assert "tls.all-off" in result.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "faults"),
    [
        ('maxDur="50"', 'maxDur="20"', set()),
        ('red="2"', 'red="0.5"', {("intergreen", 1)}),
        ('minDur="5"', 'minDur="4"', {("minimum", 1)}),
    ],
)
def test_a_dual_ring_keeps_each_phases_clearance_and_minimum(tmp_path, old, new, faults):
    builders.cross_net(tmp_path, "--tls.default-type=NEMA", "--tls.allred.time=2", road='numLanes="2"')
    scenario = sq.load(builders.write_config(tmp_path, CROSS_FLOWS, end=100))
    sq.Plan(scenario.programs).write(plan := tmp_path / "plan.xml")
    assert old in plan.read_text()
    plan.write_text(plan.read_text().replace(old, new))
    assert {(fault.kind, fault.short) for fault in sq.check(scenario, plan).faults} == faults
