"""The benchmark's command, on two minutes of the arterial."""

import json
import shutil
import sys

import benchmark
import builders
import numpy as np

import sumo_queue as sq


def test_a_second_command_adds_to_the_tables_and_repeats_nothing(arterial, tmp_path, monkeypatch, capsys):
    config, output = tmp_path / "demo" / "brief.sumocfg", tmp_path / "bench"
    shutil.copytree(arterial.parent, config.parent)
    config.write_text(arterial.read_text("utf-8").replace('"600"', '"120"'), "utf-8")
    for rows in (["shipped"], ["shipped", "cma-es"]):
        command = [config, "-o", output, "--seeds", 0, "--budget", 3, "--replications", 2, "--rows", *rows]
        monkeypatch.setattr(sys, "argv", ["benchmark.py", *map(str, command)])
        benchmark.main()
    printed = [
        json.loads(line[line.index("{") :]) for line in capsys.readouterr().out.splitlines() if "{" in line
    ]
    shipped, peer = printed

    delay = np.mean([builders.run_here(sq.load(config), seed=seed).delay for seed in (9001, 9002)])
    tables = (output / "tables.md").read_text("utf-8")
    assert f"| Shipped plan | A timer | {delay:.1f} |" in tables
    assert f"| Shipped plan | {shipped['days']:.1f} |" in tables
    assert f"cycle | {peer['own']:.1f} |" in tables
