"""Time and memory outside SUMO, on generated grids of growing size.

    python scripts/scaling.py [--lanes 1000 10000] [--model NAME] [--replications 1]

For each size this builds a signalised grid with the same traffic a lane, and runs
`sumo-queue optimize --budget 1` on it in a fresh process. One replication brings in the conflict monitor,
the movements' figures and the whole report. Processor time and peak memory are those of the command's own
process, which never loads SUMO. Needs Linux or macOS.
"""

import argparse
import json
import math
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from sumo_queue.scenario import load
from sumo_queue.scenario.installation import run_tool
from sumo_queue.simulation.store import read_run

SECONDS = 900
#: Vehicles a second that start on each lane, and how many blocks away a trip may end.
RATE, REACH = 1 / 120, 4
COMMAND = """
import json, resource, sys
from sumo_queue.cli import main
status = main(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_SELF)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps({"cpu": usage.ru_utime + usage.ru_stime, "peak": peak}))
sys.exit(status)
"""


def write_grid(folder, lanes):
    """A square grid with one lane each way and about this many lanes: 4n(n - 1) for n junctions a side."""
    side = max(round((1 + math.sqrt(1 + lanes)) / 2), 3)
    places = [(x, y) for x in range(side) for y in range(side)]
    steps = ((1, 0), (-1, 0), (0, 1), (0, -1))
    roads = {
        (x, y): [(x + dx, y + dy) for dx, dy in steps if 0 <= x + dx < side and 0 <= y + dy < side]
        for x, y in places
    }

    def node(place):
        return "{}/{}".format(*place)

    def edge(start, end):
        return f"{node(start)}to{node(end)}"

    nodes = "".join(
        f'<node id="{node(p)}" x="{150 * p[0]}" y="{150 * p[1]}" '
        f'type="{"traffic_light" if len(roads[p]) > 2 else "priority"}"/>'
        for p in places
    )
    pairs = [(start, end) for start in places for end in roads[start]]
    edges = "".join(f'<edge id="{edge(a, b)}" from="{node(a)}" to="{node(b)}"/>' for a, b in pairs)
    chance, trips = random.Random(0), []
    count = round(RATE * SECONDS * len(pairs))
    for k in range(count):
        origin = chance.choice(pairs)
        near = tuple(min(max(at + chance.randint(-REACH, REACH), 0), side - 1) for at in origin[1])
        trips.append(
            f'<trip id="{k}" depart="{k * SECONDS / count:.2f}" from="{edge(*origin)}" '
            f'to="{edge(chance.choice(roads[near]), near)}"/>\n'
        )
    for name, text in (("nodes", nodes), ("edges", edges), ("routes", "".join(trips))):
        (folder / f"{name}.xml").write_text(f"<{name}>{text}</{name}>", encoding="utf-8")
    options = ["--no-turnarounds", "--tls.cycle.time=60", "--no-warnings"]
    run_tool("netconvert", ["-n", "nodes.xml", "-e", "edges.xml", "-o", "grid.net.xml", *options], folder)
    return folder / "grid.net.xml", folder / "routes.xml"


def measure(lanes, model, replications):
    with tempfile.TemporaryDirectory() as scratch:
        net, routes = write_grid(Path(scratch), lanes)
        out = Path(scratch, "out")
        arguments = ["optimize", "-n", net, "-r", routes, "-e", str(SECONDS), "-o", out]
        arguments += ["--budget=1", f"--replications={replications}", "-j1"]
        arguments += [f"--model={model}"] if model else []
        done = subprocess.run([sys.executable, "-c", COMMAND, *arguments], capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        run = read_run(next(out.glob("runs/*.npz")))
        scenario = load(net=net, routes=routes, end=SECONDS)
    return {
        "lanes": sum(not lane.internal for lane in scenario.roads.lanes.values()),
        "signals": len(scenario.programs),
        "vehicles": len(run.trips.due),
        **json.loads(done.stdout.splitlines()[-1]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--lanes", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--model", help="default: the command's own")
    parser.add_argument("--replications", type=int, default=1)
    args = parser.parse_args()
    measure(24, args.model, 0)  # Fills numba's cache, so that no size pays for compiling.
    print("| Lanes | Signals | Vehicles | Outside SUMO, s | Peak, MB |")
    print("|---|---|---|---|---|")
    rows = []
    for lanes in args.lanes:
        rows.append(row := measure(lanes, args.model, args.replications))
        print(
            f"| {row['lanes']:,} | {row['signals']:,} | {row['vehicles']:,} "
            f"| {row['cpu']:.1f} | {row['peak'] / 1e6:.0f} |",
            flush=True,
        )
    if len(rows) > 1:
        lanes, seconds, memory = (rows[-1][key] / rows[0][key] for key in ("lanes", "cpu", "peak"))
        print(f"\n{lanes:.1f} times the lanes: time × {seconds:.1f}, memory × {memory:.1f}")


if __name__ == "__main__":
    main()
