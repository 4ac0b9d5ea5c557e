"""Our plans beside their peers, on any scenarios.

    python scripts/benchmark.py A.sumocfg B.sumocfg -o bench [--methods shipped cyclic:all ...] [--docs]

Each result is kept in the output folder, so the same command resumes, and `--methods` can add to it. The
folder gets `tables.md` and `delay.png`, from all the results in it. `--docs` puts those into the manual.

A method is `shipped`, `sumo:DESIGN`, `max-pressure`, `webster:VARY`, `cma-es:VARY`, `MODEL:VARY[:RUNS]`
or `actuated:VARY[:RUNS]`. VARY is `splits`, `all` (splits, offsets and cycle) or `phases` (those, phases and
groups). DESIGN is `default`, `tuned`, `skipping` or `delay`. RUNS is 15 for splits, and otherwise 50.
Three more methods make no plan: `cost:VARY` times a search, and `speed` and `accuracy` measure the model.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path

from benchmarking import methods, peers, tables
from marked_tables import put_in

import sumo_queue as sq
from sumo_queue.simulation import open_runner

ROOT = Path(__file__).resolve().parent.parent
METHODS = [*dict.fromkeys(row[1] for row in tables.PLANS if not isinstance(row, str))]
METHODS += ["cost:all", "speed", "accuracy"]
#: These are run on each search seed.
OURS = ("cyclic", "actuated")


def measure(config, output, wanted, seeds):
    scenario, parent = sq.load(config), config.resolve().parent.name
    name = parent if config.stem in (parent, "run") else f"{parent} {config.stem}"
    with open_runner(scenario, folder=output / name / "scoring") as runner:
        for method in wanted:
            for seed in seeds if method.startswith(OURS) else [0]:
                folder = output / name / f"{method.replace(':', '_')}-{seed}"
                if (folder / "score.json").exists():
                    continue
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    found = methods.results(config, scenario, runner, method, seed, folder)
                except peers.PeerError as error:
                    found = {1: {"failure": str(error)}}
                record = {"method": ":".join(method.split(":")[:2]), "seed": seed, "runs": found}
                (folder / "score.json").write_text(json.dumps(record), encoding="utf-8")
                print(name, json.dumps(record), flush=True)


def read_results(output):
    found = defaultdict(dict)
    for path in sorted(output.glob("*/*/score.json")):
        record = json.loads(path.read_text(encoding="utf-8"))
        for runs, row in record["runs"].items():
            found[path.parent.parent.name].setdefault((record["method"], int(runs)), {})[record["seed"]] = row
    # In the order of their delay under the shipped plan, but with one city's scenarios together.
    shipped = {name: rows.get(("shipped", 0), {0: {"delay": 0}})[0]["delay"] for name, rows in found.items()}
    least = {name: min(delay for other, delay in shipped.items() if other[:4] == name[:4]) for name in found}
    names = sorted(found, key=lambda name: (" " not in name, least[name], shipped[name]))
    return {name: {key: list(rows.values()) for key, rows in found[name].items()} for name in names}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("configs", type=Path, nargs="*")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="of our searches")
    parser.add_argument("--docs", action="store_true")
    args = parser.parse_args()
    for config in args.configs:
        measure(config, args.output, args.methods, args.seeds)

    results = read_results(args.output)
    named = tables.tables(results)
    text = "".join(f"## {name}\n\n{table}\n\n" for name, table in named.items())
    (args.output / "tables.md").write_text(text, encoding="utf-8")
    tables.plot(results, args.output / "delay.png")
    if args.docs:
        for page in ("README.md", "docs/benchmark.md"):
            put_in(ROOT / page, named)
        tables.plot(results, ROOT / "docs/images/benchmark.png")


if __name__ == "__main__":
    main()
