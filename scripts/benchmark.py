"""Our models beside their peers, on any scenarios: mean delay against SUMO runs spent.

    python scripts/benchmark.py A.sumocfg B.sumocfg -o bench [--methods shipped cyclic:all:50 ...]

A method is `shipped`, `actuated`, `webster:VARY`, `cma-es:VARY:RUNS` or `MODEL:VARY:RUNS`, where VARY is
`splits` or `all` (splits, offsets and cycle). Each result is kept in the output folder and not run again.
The folder also gets `table.md` and `delay.png`, from all the results in it.
"""

import argparse
import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import peers
import psutil
from matplotlib.figure import Figure

import sumo_queue as sq
from sumo_queue.models import MODELS
from sumo_queue.simulation import Request, open_runner
from sumo_queue.simulation.encoding import read_run

#: No search is given these: the package's own seeds are above 100,000.
SCORING_SEEDS = range(9001, 9011)
VARY = {"splits": "splits", "all": "splits,offsets,cycle"}
#: The published algorithm is slow, and has its place in the papers' case study.
BENCHMARKED = [model for model in MODELS if model != "transient-published"]
METHODS = [
    *("shipped", "actuated", "webster:splits", "webster:all", "cma-es:splits:150", "cma-es:all:150"),
    *("cyclic:splits:1", "cyclic:splits:15", "cyclic:all:1", "cyclic:all:50"),
    *(f"{model}:splits:50" for model in BENCHMARKED[1:]),
]
COLOURS = dict(
    zip([*BENCHMARKED, "webster", "cma-es"], ["C0", "C1", "C2", "C4", "C7", "C5", "C3"], strict=True)
)


def run_command(config, folder, model, vary, budget, replications):
    """Run `optimize` as a user would. Returns its wall time, its SUMO runs' alone, and its peak memory."""
    command = [sys.executable, "-m", "sumo_queue", "optimize", config, "-o", folder, "--model", model]
    command += ["--vary", VARY[vary], "--budget", budget, "--replications", replications]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [str(word) for word in command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, *(p.memory_info().rss for p in [process, *process.children()]))
        time.sleep(0.25)
    if process.returncode:
        raise RuntimeError(f"exit status {process.returncode}: {' '.join(map(str, command))}")
    seconds = time.perf_counter() - started
    jobs = json.loads((folder / "result.json").read_text(encoding="utf-8"))["settings"]["jobs"]
    runs = [read_run(path).seconds for path in folder.rglob("*.npz")]
    return {"seconds": seconds, "sumo_seconds": max(sum(runs) / jobs, *runs), "megabytes": peak / 2**20}


def measure(config, scenario, runner, method, folder, replications):
    """The method's results: one, or several along a search's way."""
    name, vary, budget = [*method.split(":"), "", ""][:3]
    cost = {}
    if name == "shipped":
        plans = {0: sq.Plan()}
    elif name == "actuated":
        plans = {0: peers.actuated(scenario, folder)}
    elif name == "webster":
        plans = {1: peers.webster(scenario, runner, folder, coordinate=vary == "all")}
    elif name == "cma-es":
        plans = peers.cma_es(scenario, runner, VARY[vary].split(","), int(budget))
    else:
        cost = run_command(config, folder / "out", name, vary, budget, replications)
        plans = {int(budget): sq.read_plan(folder / "out" / "plan.add.xml", scenario)}
    for spent, plan in plans.items():
        runs = runner.run([Request(plan, seed) for seed in SCORING_SEEDS])
        delays = [run.delay for run in runs]
        yield cost | {
            "method": name,
            "vary": vary,
            "runs": spent,
            "delay": np.mean(delays),
            "error": np.std(delays, ddof=1) / np.sqrt(len(delays)),
            "teleports": np.mean([run.teleports for run in runs]),
        }


def table(results, cell, keep=lambda row: True):
    found = {
        (row["vary"], row["method"], row["runs"], name): row
        for name, rows in results.items()
        for row in rows
        if keep(row)
    }
    lines = [
        "| Method | Varies | SUMO runs | " + " | ".join(results) + " |",
        "|---" * (3 + len(results)) + "|",
    ]
    for vary, method, runs in sorted(
        {key[:3] for key in found}, key=lambda k: (len(k[0]) % 6 or -bool(k[0]), k)
    ):
        rows = [found.get((vary, method, runs, name)) for name in results]
        cells = ["–" if row is None else "fails" if "failure" in row else cell(row) for row in rows]
        lines.append(f"| {method} | {vary} | {runs} | " + " | ".join(cells) + " |")
    return "\n".join(lines) + "\n"


def plot(results, path):
    columns = min(4, len(results) + 1)
    figure = Figure(figsize=(3.2 * columns, 2.7 * (len(results) // columns + 1)), layout="constrained")
    axes = figure.subplots(len(results) // columns + 1, columns, squeeze=False).ravel()
    legend = {}
    for ax, (name, every) in zip(axes, results.items(), strict=False):
        rows = sorted((row for row in every if "delay" in row), key=lambda row: row["runs"])
        for method, vary in dict.fromkeys((row["method"], row["vary"]) for row in rows):
            runs, delays = np.transpose(
                [(r["runs"], r["delay"]) for r in rows if (r["method"], r["vary"]) == (method, vary)]
            )
            if not vary:
                line = ax.axhline(delays[0], color="black", lw=1, ls="-" if method == "shipped" else ":")
            else:
                style = {"ls": "-"} if vary == "all" else {"ls": "--", "mfc": "white"}
                (line,) = ax.plot(runs, delays, marker="o", ms=5, color=COLOURS[method], **style)
            legend[f"{method}, {vary}" if vary else method] = line
        ax.set(title=name, xscale="log", xlim=(0.8, 200), xlabel="SUMO runs", ylabel="mean delay (s)")
        ax.set_xticks([1, 15, 50, 150], ["1", "15", "50", "150"])
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(results) :]:
        ax.axis("off")
    axes[-1].legend(
        [legend[k] for k in sorted(legend)], sorted(legend), loc="center", frameon=False, fontsize=9
    )
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("configs", type=Path, nargs="*")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument(
        "--replications", type=int, default=0, help="of our comparison: it adds only to the cost"
    )
    args = parser.parse_args()
    for config in args.configs:
        scenario, parent = sq.load(config), config.resolve().parent.name
        name = config.stem if config.stem == parent else f"{parent} {config.stem}"
        with open_runner(scenario) as runner:
            for method in args.methods:
                folder = args.output / name / method.replace(":", "_")
                if (folder / "score.json").exists():
                    continue
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    rows = list(measure(config, scenario, runner, method, folder, args.replications))
                except peers.PeerError as error:
                    rows = [
                        {"method": "webster", "vary": method.split(":")[1], "runs": 1, "failure": str(error)}
                    ]
                (folder / "score.json").write_text(json.dumps(rows), encoding="utf-8")
                print(name, *rows, sep="\n  ", flush=True)

    results = {}
    for path in sorted(args.output.glob("*/*/score.json")):
        results.setdefault(path.parent.parent.name, []).extend(json.loads(path.read_text(encoding="utf-8")))
    tables = {
        "Mean delay ± its standard error (s)": table(
            results, lambda r: f"{r['delay']:.1f} ± {r['error']:.1f}"
        ),
        "Teleports a run": table(results, lambda row: f"{row['teleports']:.1f}"),
        "Whole command (s) / its SUMO runs alone (s) / largest process (MB)": table(
            results,
            lambda row: f"{row['seconds']:.0f} / {row['sumo_seconds']:.0f} / {row['megabytes']:.0f}",
            lambda row: "seconds" in row,
        ),
    }
    text = "\n".join(f"{title}\n\n{rows}" for title, rows in tables.items())
    (args.output / "table.md").write_text(text, encoding="utf-8")
    plot(results, args.output / "delay.png")


if __name__ == "__main__":
    main()
