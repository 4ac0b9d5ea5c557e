from dataclasses import replace

import pytest
from crossings import crossing, favouring_main

import sumo_queue as sq
from sumo_queue.report.findings import evaluation_finding

STEADY = """
    <vType id="steady" sigma="0" speedDev="0"/>
    <flow id="main" type="steady" from="WC" to="CE" end="300" period="4"/>
"""


def finding(config, shifts, replications=5):
    scenario = sq.load(config)
    plans = {f"{shift:+}": favouring_main(scenario, shift) for shift in shifts}
    return evaluation_finding(sq.evaluate(scenario, plans, replications=replications, jobs=1))


@pytest.mark.parametrize(
    ("shifts", "replications", "opening", "tone"),
    [
        ([], 1, "Under the present timing the mean trip takes", "neutral"),
        ([15], 1, "Plan +15 is unproven", "neutral"),
        ([0], 2, "Plan +0 is not significantly better", "neutral"),
        ([-15], 5, "Plan -15 is worse than the present timing", "bad"),
        ([-15, 15], 6, "Plan +15 cuts the mean trip time", "good"),
        ([-15, 0], 2, "No plan of the 2 is significantly better", "neutral"),
    ],
)
def test_the_verdict_comes_first(tmp_path, shifts, replications, opening, tone):
    found = finding(crossing(tmp_path), shifts, replications)
    assert found.sentence.startswith(opening)
    assert found.tone == tone
    assert "n/a" not in " ".join([found.sentence, *found.notes])


def test_actuated_signals_that_do_better_are_named_first(tmp_path):
    found = finding(crossing(tmp_path, "--tls.default-type=actuated"), [0])
    assert found.sentence.startswith("The present signals are actuated and do better")


def test_a_scenario_without_randomness_is_said_to_have_no_spread(tmp_path):
    assert "no spread" in finding(crossing(tmp_path, flows=STEADY), [15], 2).notes[0]


def test_a_plan_that_teleports_or_drops_vehicles_is_called_flattered(tmp_path):
    scenario = sq.load(crossing(tmp_path, time_to_teleport=40, max_depart_delay=5))
    (program,) = scenario.programs
    starving = replace(program, phases=(replace(program.phases[0], duration=200), *program.phases[1:]))
    notes = " ".join(
        evaluation_finding(sq.evaluate(scenario, sq.Plan((starving,)), replications=5, jobs=1)).notes
    )
    assert "teleports more" in notes
    assert "drops more" in notes


def test_a_jam_too_rare_to_be_significant_is_still_named(tmp_path):
    rare = """
        <flow id="main" from="WC" to="CE" end="300" period="20"/>
        <flow id="side" from="NC" to="CS" begin="30" end="45" probability="0.01"/>
    """
    scenario = sq.load(crossing(tmp_path, flows=rare, time_to_teleport=60))
    (program,) = scenario.programs
    phases = list(program.phases)
    phases[2] = replace(phases[2], duration=200)
    result = sq.evaluate(scenario, sq.Plan((replace(program, phases=tuple(phases)),)), replications=8, jobs=1)
    # Only a vehicle from the side road can wait so long, and it comes on some seeds alone.
    rows = result.comparison.plans[0].replications
    with_side = [row.seed for row in rows if row.vehicles > 15]
    notes = " ".join(evaluation_finding(result).notes)
    assert "teleports more" not in notes
    assert f"in {len(with_side)} of 8 replications, which never happens now. Seed {with_side[0]} " in notes
    assert "stuck" not in " ".join(finding(crossing(tmp_path), [15], 2).notes)
