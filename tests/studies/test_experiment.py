import json

import builders
import numpy as np
import pandas as pd
import pytest

import sumo_queue as sq
from sumo_queue.cli import main
from sumo_queue.simulation import seeds
from sumo_queue.studies.experiment.searches import checkpoints

OWN_METHOD = """
import numpy as np

def at_random(p):
    rng = np.random.default_rng(p.seeds(1))
    while True:
        p.simulate([rng.random(p.size)])
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    builders.cross_net(folder)
    return builders.write_config(folder, builders.CROSS_FLOWS, end=300)


def test_three_methods_from_one_command(config, tmp_path):
    (tmp_path / "mine.py").write_text(OWN_METHOD, "utf-8")
    out, methods = tmp_path / "out", f"cyclic,none,{tmp_path / 'mine.py'}:at_random"
    command = ["experiment", str(config), "-o", str(out), "--methods", methods, "--starts", "3", "-j", "1"]
    command += ["--budget", "4", "--replications", "2"]
    assert main(command) == 0
    curves, record = pd.read_csv(out / "convergence.csv"), json.loads((out / "result.json").read_bytes())
    assert list(curves) == ["scenario", "method", "start", "search_seed", "runs", "objective"]
    assert [search["sumo_runs"] for search in record["searches"]] == [4] * 9

    # Every method begins at the same three plans, and the model soon leaves them behind.
    first, last = (curves[curves.runs == n].pivot(index="start", columns="method").objective for n in (1, 4))
    assert list(first.nunique(axis=1)) == [1, 1, 1]
    assert first.cyclic.nunique() > 1
    assert last.cyclic.mean() < first.cyclic.mean()

    tests = pd.read_csv(out / "tests.csv").set_index(["paired_by", "first", "second"])
    assert tests["mean"]["searches", "cyclic", "none"] == pytest.approx(
        (last.cyclic - last.none).mean(), abs=1e-4
    )
    assert list(tests.pairs) == [3, 3, 3, 2, 2, 2]

    search = record["searches"][-1]
    runs = [
        builders.plain_sumo(config, seed, "-a", out / search["plan"]) for seed in seeds(0, "comparison", 2)
    ]
    plain = np.mean(
        [np.mean([wait + duration for wait, duration, _ in builders.rows_of(run)]) for run in runs]
    )
    assert search["objective"] == pytest.approx(plain, abs=0.01)

    stored = builders.contents(out)
    assert main(command) == 0
    assert builders.contents(out) == stored


def test_a_method_that_stops_early_keeps_its_answer_and_is_named(config, tmp_path):
    def hasty(p):
        return np.linspace(0, 1, p.size)

    scenarios = [sq.load(config), sq.load(config, end=200)]
    result = sq.experiment(scenarios, hasty, budget=5, replications=2, jobs=1, output=tmp_path)
    assert result.warnings == ("The method hasty stopped before it had spent its 5 runs.",)
    assert list(result.present) == ["test", "test (2)"]
    assert list(result.convergence().runs) == [1, 2, 3, 5] * 2
    # The point gives the second green all the spare time.
    assert result.searches[0].plan.programs[0].phases[2].duration == 50


def test_the_whole_budget_is_always_scored():
    assert checkpoints(1) == [1]
    assert checkpoints(160) == [1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 160]


@pytest.mark.parametrize(
    ("methods", "keywords", "cause"),
    [
        ("cyclic,magic", {}, "no method 'magic'"),
        ([], {}, "needs a method"),
        ("none", {"starts": -1}, "number of starts"),
        ("none", {"periods": "auto"}, "does not take periods"),
        (print, {"vary": "splits,phases"}, "can vary only"),
    ],
)
def test_what_is_refused_before_any_run(config, methods, keywords, cause):
    with pytest.raises(sq.InputError, match=cause):
        sq.experiment(sq.load(config), methods, **keywords)
