"""The benchmark's command, on two minutes of the arterial."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import sumo_queue as sq
from sumo_queue.cli import main
from sumo_queue.simulation import Request, open_runner

SCRIPT = Path(__file__).parent.parent / "scripts" / "benchmark.py"


def benchmark(config, output, *methods):
    command = [sys.executable, SCRIPT, config, "-o", output, "--seeds", "0", "1", "--methods", *methods]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def test_a_second_command_adds_to_the_tables_and_repeats_nothing(tmp_path):
    assert main(["example", "arterial", str(tmp_path / "demo")]) == 0
    config, output = tmp_path / "demo" / "medium.sumocfg", tmp_path / "bench"
    config.write_text(config.read_text("utf-8").replace('"4500"', '"120"'), "utf-8")
    benchmark(config, output, "shipped", "speed")
    measured = benchmark(config, output, "shipped", "speed", "cyclic:splits:1").splitlines()
    records = [json.loads(line[line.index("{") :]) for line in measured]
    assert [(record["method"], record["seed"]) for record in records] == [
        ("cyclic:splits", s) for s in (0, 1)
    ]

    with open_runner(sq.load(config)) as runner:
        shipped = np.mean([run.delay for run in runner.run(Request(sq.Plan(), s) for s in range(9001, 9011))])
    ours = [record["runs"]["1"]["delay"] for record in records]
    tables = (output / "tables.md").read_text("utf-8")
    assert f"| Shipped plan | 0 | {shipped:.1f} |" in tables
    assert f"| sumo-queue | 1 | {np.mean(ours):.1f} ({min(ours):.1f}–{max(ours):.1f}) |" in tables
    assert "| Times faster | " in tables
