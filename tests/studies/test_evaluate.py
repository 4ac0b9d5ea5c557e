import builders
import numpy as np
import pytest
from crossings import crossing, favouring_main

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
        (300, {"plans": {"present": sq.Plan()}}, "own timing"),
    ],
)
def test_useless_settings_are_refused(config, end, settings, message):
    with pytest.raises(sq.InputError, match=message):
        sq.evaluate(sq.load(config, end=end), jobs=1, **settings)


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
