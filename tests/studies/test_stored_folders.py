"""Folders of format 1, as these commands left them, less their pictures and pages."""

import json
import shutil
from importlib.metadata import version
from pathlib import Path

import pytest
from builders import contents

from sumo_queue.cli import main

COMMANDS = {
    "calibrate": "scenario/cars.sumocfg --budget 6",
    "optimize": "scenario/cars.sumocfg --budget 3 --replications 2 --calibration calibration.json",
    "evaluate": "scenario/people.sumocfg plan.add.xml --replications 2",
    "predict": "scenario/cars.sumocfg --plan plan.add.xml --verify 2",
}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parent / "stored_format_1", tmp_path / "stored")
    for manifest in folder.glob("*/runs/manifest.json"):
        manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"sumo": version("libsumo")}))
    for name in ("calibrate/calibration.json", "optimize/plan.add.xml"):
        shutil.copy(folder / name, folder)
    monkeypatch.chdir(folder)


def repeat(command, *options):
    return main([command, *COMMANDS[command].split(), "-o", command, "--jobs", "1", *options])


def result(folder):
    return json.loads(Path(folder, "result.json").read_bytes())


@pytest.mark.parametrize("command", COMMANDS)
def test_the_same_command_runs_and_keeps_every_run_and_result(command):
    runs, old = contents(Path(command, "runs")), result(command)
    assert repeat(command) == 0
    now = contents(Path(command, "runs"))
    assert runs.items() <= now.items()
    assert result(f"{command}/earlier-1") == old
    if command == "predict":
        assert now == runs
    if command == "optimize":
        present = result(command)["comparison"]["present"]
        assert present["delay"] == pytest.approx(old["comparison"]["present"]["delay"])
        assert present["collisions"] == 0
    if command == "evaluate":
        # The stored runs count a vehicle that nobody boards, and know of no riders.
        present = result(command)["comparison"]["present"]
        assert present["vehicles"] == old["comparison"]["present"]["vehicles"] - 1
        assert present["rider_delay"] > 0


def test_another_command_is_still_refused(capsys):
    assert repeat("optimize", "--seed", "1") == 2
    assert "seed was 0 and is now 1" in capsys.readouterr().err
