"""Whole commands against as many runs of the bare `sumo` binary, in wall-clock time. Keep the machine idle.

    python scripts/cost.py A.sumocfg B.sumocfg [--docs]

The bare runs go two at a time, as the commands' do. Ten are timed before and ten after, and the faster count.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from marked_tables import markdown, put_in

from sumo_queue.scenario.installation import run_tool

JOBS, BARE_RUNS, REPLICATIONS = 2, 10, 50
SEARCH = "optimize --vary splits,offsets,cycle --replications 0"
COMPARISON = f"evaluate --replications {REPLICATIONS}"


def bare_seconds(config):
    """For one run, while another runs beside it."""
    commands = [
        ["-c", str(config), f"--seed={seed}", "--no-step-log", "--no-warnings"] for seed in range(BARE_RUNS)
    ]
    started = time.perf_counter()
    with ThreadPoolExecutor(JOBS) as pool:
        list(pool.map(lambda command: run_tool("sumo", command), commands))
    return (time.perf_counter() - started) / BARE_RUNS


def command_seconds(config, command):
    """With the SUMO runs that it made."""
    with tempfile.TemporaryDirectory() as output:
        words = [sys.executable, "-m", "sumo_queue", *command.split(), str(config), "-o", output, f"-j{JOBS}"]
        started = time.perf_counter()
        subprocess.run(words, check=True, capture_output=True)
        seconds = time.perf_counter() - started
        return seconds, json.loads(Path(output, "result.json").read_bytes())["sumo_runs"] or REPLICATIONS


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("configs", type=Path, nargs="+")
    parser.add_argument("--docs", action="store_true", help="put the table into docs/benchmark.md")
    args = parser.parse_args()
    rows = [[f"`{SEARCH}`"], [f"`{COMPARISON}`"]]
    for config in args.configs:
        before = bare_seconds(config)
        timed = [command_seconds(config, command) for command in (SEARCH, COMPARISON)]
        bare = min(before, bare_seconds(config))
        for row, (seconds, runs) in zip(rows, timed, strict=True):
            row.append(f"{seconds / (runs * bare):.2f} ({runs} runs, {seconds:.0f} s)")
    table = markdown(["", *(config.stem for config in args.configs)], rows)
    print(table)
    if args.docs:
        put_in(Path(__file__).parent.parent / "docs/benchmark.md", {"cost": table})


if __name__ == "__main__":
    main()
