import json
import re
from dataclasses import replace

import numpy as np
import pytest
from builders import CROSS_PHASES, logic, write_config
from crossings import FLOWS, crossing, favouring_main

import sumo_queue as sq
from sumo_queue.cli.terminal import show
from sumo_queue.report.findings import finding_of
from sumo_queue.report.results import report_of

STEADY = """
    <vType id="steady" sigma="0" speedDev="0"/>
    <flow id="main" type="steady" from="WC" to="CE" end="300" period="4"/>
"""


def opening(result):
    finding = finding_of(result)
    return " ".join([finding.sentence, *finding.notes])


@pytest.mark.parametrize(
    ("plans", "sentence", "tone"),
    [
        ([], "Under the present timing the mean trip takes", "neutral"),
        (["+0"], "Plan +0 is not significantly better", "neutral"),
        (["-15"], "Plan -15 is worse than the present timing", "bad"),
        (["-15", "+15"], "Plan +15 cuts the mean trip time", "good"),
        (["-15", "+0"], "No plan of the 2 is significantly better", "neutral"),
    ],
)
def test_the_verdict_comes_first(shifted, plans, sentence, tone):
    found = finding_of(shifted(*plans))
    assert found.sentence.startswith(sentence)
    assert found.tone == tone
    assert "n/a" not in opening(shifted(*plans))


def test_other_days_give_their_gain_and_the_days_that_are_lost(shifted):
    days = shifted("-15", "+15").other_days
    before, better, worse = (
        np.array([row.trip_time for row in days.score(name).replications])
        for name in ("present", "+15", "-15")
    )
    assert (better < before).all() and (worse > before).all()
    gain = f"cuts the mean trip time by {(before - better).mean():.1f} s"
    assert re.search(f"On 3 other days, .* 10%, plan .15 {gain} .* on none of them", opening(shifted("+15")))
    assert re.search(
        f"plan -15 adds {(worse - before).mean():.1f} s .* on 3 of them", opening(shifted("-15"))
    )
    assert "replays" not in opening(shifted("+15"))


def test_the_terminal_has_the_opening_the_warnings_and_one_table(shifted, tmp_path, capsys):
    result = replace(shifted("-15", "+15"), warnings=("Mind the gap.",))
    show(report_of(result), [tmp_path / "report.html"])
    printed = capsys.readouterr()
    sentences, table, wrote = printed.out.split("\n\n")
    assert (" ".join(sentences.splitlines()), printed.err) == (opening(result), "warning: Mind the gap.\n")
    header, _, *plans = table.splitlines()
    assert [(line.split()[0], line.split()[-1]) for line in plans] == [("-15", "worse"), ("+15", "better")]
    assert {len(line) for line in plans} == {len(header)}
    assert wrote.startswith("Wrote report.html")


def test_actuated_signals_that_do_better_are_named_first(tmp_path):
    scenario = sq.load(crossing(tmp_path, "--tls.default-type=actuated"))
    result = sq.evaluate(scenario, favouring_main(scenario, -10), replications=4, jobs=1)
    assert opening(result).startswith("The present signals are actuated and do better")


def test_replayed_trips_a_scaled_demand_and_no_spread_are_said(cross):
    scenario = sq.load(write_config(cross, STEADY, end=300))
    said = opening(sq.evaluate(scenario, favouring_main(scenario, 15), replications=2, scale=2, jobs=1))
    assert "no spread" in said
    assert "The demand is 2 times the scenario's." in said
    assert "replays the trips of the route file" in said
    assert "--other-days" in said


def test_a_plan_that_teleports_or_drops_vehicles_is_called_flattered(cross):
    scenario = sq.load(write_config(cross, FLOWS, end=300, time_to_teleport=40, max_depart_delay=5))
    (program,) = scenario.programs
    starving = replace(program, phases=(replace(program.phases[0], duration=200), *program.phases[1:]))
    said = opening(sq.evaluate(scenario, sq.Plan((starving,)), replications=3, jobs=1))
    assert "teleports more" in said
    assert "drops more" in said


@pytest.mark.parametrize(
    ("now", "under_plan", "said"),
    [
        ([0, 0, 0, 0], [0, 0, 1, 0], "in 1 of 6 replications, which never happens now. Seed {2} shows it."),
        (
            [0, 1, 0, 0],
            [0, 0, 0, 40],
            "up to 40 teleports in one. Under the present timing that happens in 1",
        ),
        ([0, 1, 0, 0], [1, 2, 0, 1], "in 3 of 6 replications"),
        ([0, 1, 0, 0], [1, 0, 0, 0], None),
        ([30, 28, 35, 31], [29, 41, 25, 30], None),
    ],
)
def test_a_jam_too_rare_to_be_significant_is_named_if_it_is_new(shifted, now, under_plan, said):
    result = shifted("+15")
    present, plan = (
        replace(
            score,
            replications=tuple(
                replace(row, teleports=n) for row, n in zip(score.replications, [*counts, 0, 0], strict=True)
            ),
        )
        for score, counts in zip(result.comparison.scores, (now, under_plan), strict=True)
    )
    text = opening(replace(result, comparison=replace(result.comparison, present=present, plans=(plan,))))
    assert "teleports more" not in text
    assert said.format(*result.comparison.seeds) in text if said else "stuck" not in text


def test_an_unsafe_plan_is_named_in_the_opening_the_record_and_its_sheet(cross, tmp_path):
    scenario = sq.load(write_config(cross, FLOWS, end=120))
    short = logic(CROSS_PHASES[0], "1 yyyrrryyyrrr", *CROSS_PHASES[2:])
    (tmp_path / "short.add.xml").write_text(f"<additional>{short}</additional>", encoding="utf-8")
    result = sq.evaluate(scenario, tmp_path / "short.add.xml", replications=1, jobs=1)
    finding = finding_of(result)
    assert finding.sentence.startswith("Plan short.add.xml is unproven: in the one replication")
    assert "tripped the conflict monitor" in finding.cautions[0]
    assert "is less safe than the present timing" in finding.cautions[1]
    sq.write_results(result, tmp_path / "out")
    (plan,) = json.loads((tmp_path / "out/result.json").read_bytes())["comparison"]["plans"]
    assert ("yellow", 1, 3) in {(fault["kind"], fault["shown"], fault["needed"]) for fault in plan["faults"]}
    sheet = (tmp_path / "out/timing-sheets.html").read_text(encoding="utf-8")
    assert "tripped the conflict monitor: the yellow of" in sheet
    assert finding.sentence in sheet
