import csv
import json
import shutil
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from builders import CROSS_FLOWS, contents, retimed, rows_of, run_here, sumo_workers, write_config

from sumo_queue.errors import InputError
from sumo_queue.scenario import Phase, Plan, Program, load
from sumo_queue.simulation import Request, lock_folder, open_runner
from sumo_queue.simulation.store import Fingerprint, RunStore, encode_run, read_run, request_key
from sumo_queue.studies.evaluate import evaluate

FINGERPRINT = Fingerprint("1.28.0", (("abc", "city.net.xml"),), {"end": "60"}, {"budget": 5, "vary": ("a",)})
PLAN = Plan((Program("C", (Phase(20, "GGgrrrGGgrrr"), Phase(9.5, "rrrGGgrrrGGg")), 3.0),))


@pytest.fixture
def run(cross):
    return run_here(load(write_config(cross, CROSS_FLOWS, end=60)), measure=True, watch=True)


def test_a_run_is_read_back_exactly(run, tmp_path):
    (tmp_path / "run.npz").write_bytes(encode_run(run))
    read = read_run(tmp_path / "run.npz")
    for part in ("trips", "traffic", "queues", "persons", "lights"):
        for name, value in vars(getattr(run, part)).items():
            other = getattr(getattr(read, part), name)
            assert type(other) is type(value)
            np.testing.assert_equal(other, value)
    assert (read.seed, read.begin, read.end, read.seconds) == (run.seed, run.begin, run.end, run.seconds)


def test_a_store_of_format_1_still_opens(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "store_format_1", tmp_path / "out")
    run = RunStore(folder, FINGERPRINT).get(request_key(Request(PLAN, 1, measure=True, watch=True)))
    assert (len(run.trips.due), run.delay) == (12, pytest.approx(10.154, abs=1e-3))
    assert ("WC", "CE") in run.traffic.routes
    assert run.queues.halting.shape == (12, 8)


def test_a_folder_of_format_2_gives_its_results_with_no_new_run(tmp_path):
    """It is what `evaluate cars.sumocfg plan.add.xml --replications 6 -e 40` left, less its other results."""
    folder = shutil.copytree(Path(__file__).parent / "store_format_2", tmp_path / "out")
    manifest, inputs = (
        folder / "runs" / "manifest.json",
        Path(__file__).parents[1] / "studies/stored_format_1",
    )
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"sumo": version("libsumo")}))
    before, scenario = contents(folder), load(inputs / "scenario/cars.sumocfg", end=40)
    result = evaluate(scenario, inputs / "optimize/plan.add.xml", replications=6, output=folder).comparison
    assert contents(folder) == before
    with (folder / "replications.csv").open(encoding="utf-8") as file:
        stored = sorted(float(row["delay"]) for row in csv.DictReader(file))
    assert sorted(row.delay for s in result.scores for row in s.replications) == pytest.approx(
        stored, abs=1e-3
    )
    assert result.present.movements
    assert result.present.replications[0].stops is None
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        evaluate(scenario, replications=6, seed=1, output=folder)


def test_finished_runs_are_not_repeated_and_a_damaged_one_is(cross, tmp_path):
    scenario, out = load(write_config(cross, CROSS_FLOWS, end=60)), tmp_path / "out"
    requests = [Request(Plan(), 1), Request(retimed(scenario), 1), Request(Plan(), 2)]
    stored = []
    with lock_folder(out), open_runner(scenario, jobs=1, folder=out) as runner:
        first = runner.run(requests, lambda: stored.append(len(list(out.glob("runs/*.npz")))))
        damaged = out / "runs" / f"{request_key(requests[2])}.npz"
        damaged.write_bytes(damaged.read_bytes()[:200])
        assert rows_of(runner.run(requests)[2]) == rows_of(first[2])
    assert stored == [1, 2, 3]
    moved = load(shutil.copytree(cross, tmp_path / "moved") / "test.sumocfg")
    with open_runner(moved, jobs=3, folder=out) as runner:
        assert runner.jobs == 3
        assert list(map(rows_of, runner.run(requests))) == list(map(rows_of, first))
        assert not sumo_workers()
    before = contents(out)
    changed = load(write_config(cross, CROSS_FLOWS.replace("0.15", "0.2"), end=60))
    with (
        pytest.raises(InputError, match=r"test\.rou\.xml is new or has changed"),
        open_runner(changed, folder=out),
    ):
        pass
    assert contents(out) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sumo": "1.29.0"}, "SUMO was 1.28.0 and is now 1.29.0"),
        ({"files": ()}, "list of input files"),
        ({"options": {"end": "90"}}, 'end was "60" and is now "90"'),
        ({"settings": {"budget": 6, "vary": ["a"]}}, "budget was 5 and is now 6. Use another output folder"),
    ],
)
def test_a_change_is_named_once_there_is_something_to_lose(run, tmp_path, change, message):
    RunStore(tmp_path, replace(FINGERPRINT, **change))
    RunStore(tmp_path, FINGERPRINT).put("key", run)
    with pytest.raises(InputError, match=message):
        RunStore(tmp_path, replace(FINGERPRINT, **change))


@pytest.mark.parametrize(("text", "message"), [(json.dumps({"format": 99}), "format 99"), ("{", "damaged")])
def test_a_manifest_that_cannot_be_read_is_refused(run, tmp_path, text, message):
    RunStore(tmp_path, FINGERPRINT).put("key", run)
    (tmp_path / "runs" / "manifest.json").write_text(text)
    with pytest.raises(InputError, match=message):
        RunStore(tmp_path, FINGERPRINT)


@pytest.mark.parametrize(
    ("folder", "message"),
    [
        ("scenario", "holds the scenario's file"),
        ("theirs", "report.html"),
        ("theirs/report.html", "is a file"),
    ],
)
def test_other_peoples_folders_are_refused_untouched(cross, tmp_path, folder, message):
    scenario = load(write_config(cross, CROSS_FLOWS))
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / "report.html").write_text("mine")
    before, out = contents(tmp_path), tmp_path / folder
    with pytest.raises(InputError, match=message), lock_folder(out), open_runner(scenario, folder=out):
        pass
    assert contents(tmp_path) == before


def test_a_run_of_format_1_that_is_wrong_is_neither_used_nor_overwritten(run, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "store_format_1", tmp_path / "out")
    before, (stored,) = contents(folder), folder.glob("runs/*.npz")
    later = replace(FINGERPRINT, settings={**FINGERPRINT.settings, "control": "fixed", "new": 1})
    store = RunStore(folder, later, reuse_format_1=False)
    assert store.get(stored.stem) is None
    store.put(stored.stem, run)
    assert rows_of(RunStore(folder, later, reuse_format_1=False).get(stored.stem)) == rows_of(run)
    assert before.items() < contents(folder).items()
    with pytest.raises(InputError, match='control was "fixed" and is now "keep"'):
        RunStore(folder, replace(later, settings={**later.settings, "control": "keep"}))
