"""Our plans beside their peers, on any scenarios.

    python scripts/benchmark.py A.sumocfg B.sumocfg -o bench [--rows shipped all ...] [--seeds 0 1 2] [--docs]

Each result is kept in the output folder, so the same command resumes, and other rows or seeds add to it.
The folder gets `tables.md`, from all the results in it. `--docs` puts those tables into the manual.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import cma
import numpy as np
from marked_tables import markdown, put_in

import sumo_queue as sq
from sumo_queue.simulation import Day, Request, open_runner
from sumo_queue.simulation.policy.packing import pack

ROOT = Path(__file__).resolve().parent.parent
#: The package's own seeds are above 100,000, so no search has met these.
SEEDS, DAYS = range(9001, 9011), range(9001, 9021)
TIMES, EVERYTHING = "splits,offsets,cycle", "splits,offsets,cycle,phases,groups"


def cma_es(p):
    """Untuned, from the present timing, with one seed a generation."""
    options = {"bounds": [0, 1], "seed": 1 + p.seed, "verbose": -9}
    search = cma.CMAEvolutionStrategy(p.present.clip(0.01, 0.99), 0.2, options)
    for seed in p.seeds(p.budget):
        points = search.ask()
        search.tell(points, list(p.simulate(points, seeds=[seed]).objective))


#: Each row's label, and for a search its method and options.
ROWS = {
    "shipped": ("Shipped plan", None),
    "webster": ("Webster with coordination", None),
    "cma-es": ("CMA-ES on splits, offsets and cycle", (cma_es, {"vary": TIMES})),
    "all": ("**sumo-queue**: splits, offsets and cycle", ("cyclic", {"vary": TIMES})),
    "phases": ("**sumo-queue**: phases and groups too", ("cyclic", {"vary": EVERYTHING})),
    "sumo": ("SUMO's actuated control, the baseline", None),
    "skipping": ("SUMO's actuated control, skipping phases", None),
    "max-pressure": ("Max-pressure", None),
    "actuated": (
        "**sumo-queue**: all five, actuated",
        ("cyclic", {"vary": EVERYTHING, "control": "actuated"}),
    ),
}


def contender(row, scenario, runner, seed, budget, folder):
    """What a request needs to run the row's plan or controller."""
    if row == "max-pressure":
        return {"plan": sq.Plan(), "policy": pack(sq.baselines.MaxPressure, row, scenario)}
    if row in ("webster", "sumo"):
        design = sq.baselines.webster if row == "webster" else sq.baselines.actuated
        return {"plan": design(scenario, runner=runner)}
    if row == "skipping":
        return {"plan": sq.baselines.actuated(scenario, "skipping")}
    if row == "shipped":
        return {"plan": sq.Plan()}
    method, options = ROWS[row][1]
    # The peers are held to no limit on v/c.
    found = sq.experiment(
        scenario, method, max_vc="none", budget=budget, seed=seed, replications=1, output=folder, **options
    )
    return {"plan": found.searches[0].plan}


def measure(config, args, seed):
    scenario, parent = sq.load(config), config.resolve().parent.name
    home = args.output / (parent if config.stem in (parent, "run") else f"{parent} {config.stem}")
    with open_runner(scenario, folder=home / "scoring") as runner:
        for row in args.rows:
            path = home / f"{row}-{seed if ROWS[row][1] else 0}.json"
            if path.exists():
                continue
            asked = contender(row, scenario, runner, seed, args.budget, home / "searches")
            asked["plan"].write(path.with_suffix(".add.xml"))
            record = {"row": row}
            tests = [("own", SEEDS, Day()), ("days", DAYS, Day(spread=0.1))]
            for name, run_seeds, day in tests[:1] if args.no_days else tests:
                runs = runner.run(Request(seed=one, day=day, **asked) for one in run_seeds)
                record[name] = np.mean([run.delay for run in runs])
                record[f"{name}_teleports"] = np.mean([run.teleports for run in runs])
            path.write_text(json.dumps(record), "utf-8")
            print(home.name, seed, json.dumps(record), flush=True)


def tables(output):
    """By the name that marks each one's place in a page. A row or scenario with a gap is no headline."""
    found = defaultdict(lambda: defaultdict(list))
    for path in sorted(output.glob("*/*.json")):
        record = json.loads(path.read_text("utf-8"))
        found[path.parent.name][record["row"]].append(record)
    rows = [row for row in ROWS if any(row in own for own in found.values())]

    def table(names, cell):
        cells = [
            [cell(found[name][row], name) if row in found[name] else "–" for name in names] for row in rows
        ]
        return markdown(["", *names], [[ROWS[row][0], *own] for row, own in zip(rows, cells, strict=True)])

    def mean(records, figure):
        return np.mean([record[figure] for record in records])

    def with_gain(records, name):
        if "days" not in records[0]:
            return f"{mean(records, 'own'):.1f}"
        gain = 1 - mean(records, "days") / mean(found[name]["shipped"], "days")
        return f"{mean(records, 'own'):.1f}" + ("" if records[0]["row"] == "shipped" else f" ({gain:.0%})")

    def on_days(records, figure, digits):
        return f" / {mean(records, figure):.{digits}f}" if figure in records[0] else ""

    def in_full(records, _):
        delays = [record["own"] for record in records]
        spread = f" ({min(delays):.1f}–{max(delays):.1f})" if len(delays) > 1 else ""
        return f"{np.mean(delays):.1f}{spread}" + on_days(records, "days", 1)

    def teleports(records, _):
        return f"{mean(records, 'own_teleports'):.2f}" + on_days(records, "days_teleports", 2)

    whole = [name for name, own in found.items() if {"shipped", *rows} <= own.keys()]
    return {
        "headline": table(whole, with_gain),
        "plans": table(found, in_full),
        "teleports": table(found, teleports),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("configs", type=Path, nargs="*")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="of the searches")
    parser.add_argument("--budget", type=int, default=50)
    parser.add_argument("--no-days", action="store_true", help="skip the made-up days, for a large city")
    parser.add_argument("--docs", action="store_true")
    args = parser.parse_args()
    for seed in args.seeds:
        for config in args.configs:
            measure(config, args, seed)
    named = tables(args.output)
    text = "".join(f"## {name}\n\n{table}\n\n" for name, table in named.items())
    (args.output / "tables.md").write_text(text, "utf-8")
    for page in ("README.md", "docs/benchmark.md") if args.docs else ():
        put_in(ROOT / page, named)


if __name__ == "__main__":
    main()
