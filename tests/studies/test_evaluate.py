import builders
import numpy as np
import pytest
from crossings import crossing, favouring_main
from scipy import stats

import sumo_queue as sq
from sumo_queue.studies import comparison
from sumo_queue.studies.contenders import plan_names


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return crossing(tmp_path_factory.mktemp("crossing"))


@pytest.fixture(scope="module")
def result(config):
    scenario = sq.load(config)
    plans = {"good": favouring_main(scenario, 15), "bad": favouring_main(scenario, -20), "same": sq.Plan()}
    return sq.evaluate(scenario, plans, replications=7, jobs=1).comparison


def plain_rows(config, score, folder, seeds):
    score.plan.write(folder / "plan.add.xml")
    return [builders.plain_sumo(config, seed, "-a", folder / "plan.add.xml") for seed in seeds]


def trip_time(row):
    return float(row["departDelay"]) + float(row["duration"])


def test_verdicts_allow_for_the_number_of_plans(result):
    assert [result.verdict(name) for name in ("good", "bad", "same")] == ["better", "worse", "unclear"]
    assert result.score("good").trip_time_change.confidence == pytest.approx(1 - 0.05 / 3)
    assert len(set(result.seeds)) == 7


def test_figures_are_plain_sumos_with_vehicles_that_never_entered(config, result, tmp_path):
    score = result.score("bad")
    runs = plain_rows(config, score, tmp_path, result.seeds)
    assert any(float(row["depart"]) < 0 for row in runs[0])
    for ours, rows in zip(score.replications, runs, strict=True):
        assert ours.trip_time == pytest.approx(np.mean([trip_time(row) for row in rows]), abs=0.01)
        assert ours.vehicles == len(rows)
        assert ours.unfinished == sum(float(row["arrival"]) < 0 for row in rows)
    pooled = [trip_time(row) for rows in runs for row in rows]
    assert score.percentiles[95] == pytest.approx(np.percentile(pooled, 95), abs=0.02)


def test_roads_share_out_the_delay_with_the_wait_to_enter(result):
    score = result.score("bad")
    measured = score.replications[: comparison.MEASURED_SEEDS]
    total = np.mean([row.delay * row.vehicles for row in measured])
    assert sum(road.delay * road.vehicles for road in score.roads.values()) == pytest.approx(total, rel=0.03)
    assert score.roads["WC"].delay > result.present.roads["WC"].delay
    assert score.roads["NC"].delay < result.present.roads["NC"].delay


def test_warmup_leaves_out_early_vehicles_in_any_size_of_batch(config, tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "BATCH_TRIPS", 1)
    reported = []
    result = sq.evaluate(
        sq.load(config), replications=3, warmup=100, jobs=1, progress=lambda *step: reported.append(step[1:])
    ).comparison
    assert reported == [(0, 3), (1, 3), (2, 3), (3, 3)]
    (rows,) = plain_rows(config, result.present, tmp_path, result.seeds[-1:])
    entered = [float(row["depart"]) if float(row["depart"]) >= 0 else 300 for row in rows]
    late = [row for row, time in zip(rows, entered, strict=True) if time - float(row["departDelay"]) >= 100]
    assert 0 < len(late) < len(rows)
    assert result.present.replications[-1].trip_time == pytest.approx(
        np.mean([trip_time(r) for r in late]), abs=0.01
    )


@pytest.mark.parametrize(
    ("end", "settings", "message"),
    [
        (300, {"warmup": 300}, "lasts 300 s"),
        (900, {"warmup": 600}, "the last one is due at"),
        (300, {"warmup": float("nan")}, "warm-up nan is not a time"),
        (300, {"replications": 0}, "1 or more"),
        (300, {"replications": "3"}, "whole number"),
        (300, {"other_days": -1}, "other days"),
        (300, {"seed": "1"}, "seed must be"),
        (300, {"plans": [3]}, "Cannot evaluate plan 1"),
        (300, {"plans": {"a": lambda signal: 0}}, "a class with a method choose"),
        (300, {"baselines": "webster,scoot"}, "no baseline 'scoot'"),
        (300, {"plans": {"present": sq.Plan()}}, "own timing"),
    ],
)
def test_useless_settings_are_refused(config, end, settings, message):
    with pytest.raises(sq.InputError, match=message):
        sq.evaluate(sq.load(config, end=end), jobs=1, **settings)


def test_any_two_plans_are_tested_as_scipy_does(result):
    found = result.test("good", "bad")
    times = [[row.trip_time for row in result.score(name).replications] for name in ("good", "bad")]
    expected = stats.ttest_rel(*times)
    assert (found.low, found.high, found.p_value) == pytest.approx(
        (*expected.confidence_interval(), expected.pvalue)
    )
    assert found.mean == -result.test("bad", "good").mean < 0
    assert (result.losses("good"), result.losses("bad")) == (0, 7)
    with pytest.raises(sq.InputError, match="no figure 'speed'"):
        result.test("good", "bad", "speed")


def test_fuel_and_collisions_are_counted_on_the_measured_seeds(result):
    for figure in ("fuel", "collisions"):
        assert [getattr(row, figure) is None for row in result.present.replications] == [False] * 5 + [
            True
        ] * 2
    assert result.test("good", figure="fuel_litres").high < 0
    assert result.test("good", figure="vehicle_hours").high < 0


def test_the_monitor_other_days_and_a_folder_that_grows(config, tmp_path):
    class Mine:
        seconds = 15

        def choose(self, signal):
            if self.seconds < 0:
                raise KeyError("lost")
            return (signal.green + (signal.elapsed >= self.seconds)) % 2

    def evaluate(plans, **more):
        before = set(tmp_path.glob("runs/*.npz"))
        found = sq.evaluate(scenario, plans, jobs=1, output=tmp_path, **more)
        return found, len(set(tmp_path.glob("runs/*.npz")) - before)

    scenario = sq.load(config, end=100)
    rash = sq.Plan([scenario.programs[0].with_durations([27, 1, 27, 3])])
    first, new_runs = evaluate({"rash": rash}, replications=1)
    assert (first.other_days, new_runs) == (None, 2)
    assert {fault.kind for fault in first.comparison.score("rash").faults} >= {"yellow"}
    assert any("plan rash tripped the conflict monitor" in text for text in first.warnings)

    more, new_runs = evaluate({"rash": rash, "mine": Mine}, replications=2, other_days=2)
    assert new_runs == (6 - 2) + 6
    mine = more.comparison.score("mine")
    assert (mine.faults, mine.controller.signals, len(mine.movements)) == ((), ("C",), 2)
    assert more.other_days.day.spread == 0.1
    assert more.other_days.score("rash").faults
    assert not set(more.other_days.seeds) & set(more.comparison.seeds)

    assert evaluate([Mine], replications=2)[1] == 0
    Mine.seconds = -1
    with pytest.raises(sq.InputError, match="Mine failed at signal 'C' at 4 s"):
        evaluate([Mine], replications=2)
    assert len(list(tmp_path.glob("runs/*.npz"))) == 12


def test_plans_get_distinct_names():
    sources = ["a/plan.add.xml", "b/plan.add.xml", "b/other.xml", "b/other.xml", "present", sq.Plan()]
    assert plan_names(sources) == [
        "a/plan.add.xml",
        "b/plan.add.xml",
        "other.xml",
        "other.xml (2)",
        "present (2)",
        "plan 6",
    ]
