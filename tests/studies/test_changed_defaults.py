"""Folders as release a0afc56 left them, less their tables, pictures and pages. Its default was fixed time.

Signal A of their scenario is actuated, and signal B is a NEMA controller.
"""

import json
import shutil
from importlib.metadata import version
from pathlib import Path

import pytest
from builders import contents

import sumo_queue as sq
from sumo_queue.cli import main

COMMANDS = {
    "optimize": "optimize --budget 2 --replications 2",
    "experiment": "experiment --methods none --budget 2 --replications 2",
    "kept": "optimize --budget 1 --replications 0 --control keep",
}
QUICK = "optimize --budget 1 --replications 0"


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parent / "stored_format_3", tmp_path / "stored")
    for manifest in folder.glob("*/runs/manifest.json"):
        manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"sumo": version("libsumo")}))
    monkeypatch.chdir(folder)


def run(command, folder):
    return main([*command.split(), "scenario/test.sumocfg", "-o", folder, "--jobs", "1"])


def control_of(folder):
    return json.loads(Path(folder, "result.json").read_bytes())["settings"]["control"]


@pytest.mark.parametrize("folder", COMMANDS)
def test_the_same_command_resumes_under_the_default_that_made_the_folder(folder, capsys):
    runs, control = contents(Path(folder, "runs")), control_of(folder)
    assert run(COMMANDS[folder], folder) == 0
    assert control_of(folder) == control
    assert runs.items() <= contents(Path(folder, "runs")).items()
    assert ("resumes with --control fixed" in capsys.readouterr().err) == (control == "fixed")


def test_a_flag_that_has_become_the_default_may_be_left_out():
    assert run(QUICK, "kept") == 0
    assert control_of("kept") == "keep"


@pytest.mark.parametrize(
    ("flags", "change"),
    [("--control keep", 'control was "fixed" and is now "keep"'), ("--scale 2", "scale was null")],
)
def test_another_command_is_still_refused(flags, change, capsys):
    assert run(f"{COMMANDS['optimize']} {flags}", "optimize") == 2
    assert change in capsys.readouterr().err


def test_a_new_folder_keeps_the_controllers_each_time_that_it_is_used():
    scenario = sq.load("scenario/test.sumocfg")
    for _ in range(2):
        with sq.problem(scenario, output="new", jobs=1) as problem:
            assert [program.kind for program in problem.plan(problem.start).programs] == ["actuated", "NEMA"]


def test_a_flag_that_made_a_folder_does_not_become_its_default(capsys):
    assert run(f"{QUICK} --control actuated", "new") == 0
    assert run(QUICK, "new") == 2
    assert 'control was "actuated" and is now "keep"' in capsys.readouterr().err
