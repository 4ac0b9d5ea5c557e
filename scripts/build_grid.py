"""A 4 × 4 grid whose signals each have eight overlapping greens, for timing the choice of phases.

python scripts/build_grid.py DIR
"""

import itertools
import random
import sys
from pathlib import Path

from sumo_queue.scenario.installation import run_tool

SIDE, BLOCK, SECONDS, TRIPS = 4, 300, 3600, 4000
#: The approaches in the order of SUMO's links. Each has a lane for right, straight and left.
APPROACHES = "NESW"
#: Each green's approaches, and the turns that go from them.
GREENS = [
    ("NS", "rs"),
    ("NS", "l"),
    ("N", "rsl"),
    ("S", "rsl"),
    ("EW", "rs"),
    ("EW", "l"),
    ("E", "rsl"),
    ("W", "rsl"),
]


def program(signal):
    phases = ""
    for approaches, turns in GREENS:
        state = "".join("G" if a in approaches and t in turns else "r" for a in APPROACHES for t in "rsl")
        phases += (
            f'<phase duration="10" state="{state}"/><phase duration="3" state="{state.replace("G", "y")}"/>'
        )
    return f'<tlLogic id="{signal}" type="static" programID="eight" offset="0">{phases}</tlLogic>\n'


def build(folder):
    folder.mkdir(parents=True)
    inner = set(itertools.product(range(1, SIDE + 1), repeat=2))
    steps = ((0, 1), (1, 0), (0, -1), (-1, 0))
    roads = sorted(
        {
            pair
            for a in inner
            for dx, dy in steps
            for pair in itertools.permutations((a, (a[0] + dx, a[1] + dy)))
        }
    )
    name = {place: "x{}y{}".format(*place) for road in roads for place in road}
    edge = {(a, b): f"{name[a]}_{name[b]}" for a, b in roads}
    files = {
        "node": "".join(
            f'<node id="{n}" x="{BLOCK * x}" y="{BLOCK * y}" '
            f'type="{"traffic_light" if (x, y) in inner else "priority"}"/>'
            for (x, y), n in name.items()
        ),
        "edge": "".join(
            f'<edge id="{e}" from="{name[a]}" to="{name[b]}" numLanes="3"/>' for (a, b), e in edge.items()
        ),
        "connection": "".join(
            f'<connection from="{e}" to="{edge[b, (b[0] + dx, b[1] + dy)]}" '
            f'fromLane="{lane}" toLane="{lane}"/>'
            for (a, b), e in edge.items()
            if b in inner
            for x, y in [(b[0] - a[0], b[1] - a[1])]
            for lane, (dx, dy) in enumerate(((y, -x), (x, y), (-y, x)))
        ),
    }
    for kind, text in files.items():
        (folder / f"{kind}s.xml").write_text(f"<{kind}s>{text}</{kind}s>", encoding="utf-8")
    run_tool(
        "netconvert",
        [*(f"--{k}-files={k}s.xml" for k in files), "--no-turnarounds", "-o", "grid.net.xml"],
        folder,
    )

    chance, entries, trips = random.Random(1), [road for road in roads if road[0] not in inner], ""
    for k, depart in enumerate(sorted(chance.uniform(0, SECONDS) for _ in range(TRIPS))):
        start, end = chance.sample(entries, 2)
        trips += f'<trip id="{k}" depart="{depart:.0f}" departLane="best" '
        trips += f'from="{edge[start]}" to="{edge[end[::-1]]}"/>\n'
    programs = "".join(program(name[place]) for place in sorted(inner))
    options = {
        "net-file": "grid.net.xml",
        "route-files": "grid.rou.xml",
        "additional-files": "grid.add.xml",
        "end": SECONDS,
    }
    config = "".join(f'<{option} value="{value}"/>\n' for option, value in options.items())
    for suffix, root, text in (
        ("rou.xml", "routes", trips),
        ("add.xml", "additional", programs),
        ("sumocfg", "configuration", config),
    ):
        (folder / f"grid.{suffix}").write_text(f"<{root}>\n{text}</{root}>\n", encoding="utf-8")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
