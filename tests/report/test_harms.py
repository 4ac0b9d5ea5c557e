import json
from dataclasses import replace

import pytest
from builders import CROSS_FLOWS, logic, write_config
from crossings import WALKERS, crossing, favouring_main, walkways

import sumo_queue as sq
from sumo_queue.report.findings import finding_of

BUSES = """<vType id="bus" vClass="bus"/>
    <flow id="line" type="bus" from="NC" to="CS" end="300" period="23" personNumber="60"/>
    <flow id="main" from="WC" to="CE" end="300" period="exp(0.3)"/>"""


def test_a_gain_for_cars_at_the_cost_of_full_buses_says_so_everywhere(tmp_path):
    scenario = sq.load(crossing(tmp_path / "in", flows=BUSES))
    result = sq.evaluate(scenario, favouring_main(scenario, 15), replications=4, jobs=1)
    finding = finding_of(result)
    assert "cuts the mean trip time" in finding.sentence
    assert "significantly worse for riders" in finding.notes[1]
    assert "interval of the change in the mean trip time is" in finding.notes[0]
    assert "significantly worse for people as a whole" in finding.notes[2]
    sq.write_results(result, tmp_path / "out")
    assert finding.notes[0] in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    record = json.loads((tmp_path / "out" / "result.json").read_bytes())["comparison"]
    present, plan = record["present"], record["plans"][0]
    assert plan["rider_delay"] > 1.5 * present["rider_delay"]
    assert plan["person_delay_change"]["mean"] == pytest.approx(
        plan["person_delay"] - present["person_delay"]
    )
    assert (plan["pedestrian_delay"], plan["collisions"]) == (None, 0)


def test_longer_waits_for_pedestrians_are_named_also_for_a_plan_that_does_not_lead(tmp_path):
    scenario = sq.load(walkways(tmp_path, CROSS_FLOWS + WALKERS, end=300))
    (program,) = scenario.programs
    slow = replace(program, phases=tuple(replace(p, duration=3 * p.duration) for p in program.phases))
    plans = {"same": sq.Plan(), "slow": sq.Plan((slow,))}
    notes = finding_of(sq.evaluate(scenario, plans, replications=3, jobs=1)).notes
    assert any(note.startswith("Plan slow is significantly worse for pedestrians") for note in notes)
    assert not any("same is significantly worse" in note for note in notes)


def test_more_collisions_are_named(tmp_path):
    scenario = sq.load(crossing(tmp_path, flows=CROSS_FLOWS.replace("0.05", "0.3")))
    (program,) = scenario.programs
    plan = sq.Plan((replace(program, phases=(replace(program.phases[0], state="G" * 12),)),))
    notes = finding_of(sq.evaluate(scenario, plan, replications=4, jobs=1)).notes
    assert "significantly more collisions inside junctions" in " ".join(notes)


@pytest.mark.parametrize("replications", [0, 2])
def test_replacing_bus_priority_is_named_whatever_the_verdict(cross, replications):
    priority = '<inductionLoop id="bus" lane="NC_0" pos="-90" vTypes="bus" file="NUL"/>' + logic(
        '20 rrrGGgrrrGGg minDur="10" maxDur="20" earlyTarget="z:bus &lt; 10"',
        *("3 rrryyyrrryyy", "30 GGgrrrGGgrrr", "3 yyyrrryyyrrr"),
        kind="actuated",
    )
    scenario = sq.load(write_config(cross, BUSES, priority, end=300))
    result = sq.optimize(scenario, control="fixed", budget=1, replications=replications, jobs=1)
    assert "own logic with fixed times at signal C" in " ".join(finding_of(result).notes)
