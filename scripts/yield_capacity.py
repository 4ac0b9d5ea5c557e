"""The capacity of turns that give way, in SUMO and in the cyclic model: python scripts/yield_capacity.py

One junction of single lanes has more demand than it can serve on one approach, and a stream with priority.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import sumo_queue as sq
from sumo_queue.models.cyclic import Cyclic
from sumo_queue.network import build_network

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import builders

SECONDS = 1800
#: The junction, the saturated turns with their vehicles a second, and the stream that they give way to.
CASES = {
    "crossing a major road": ("priority", {"WE": 0.45}, "NS"),
    "merging into a major road": ("priority", {"WS": 0.45}, "NS"),
    "left from a major road": ("priority", {"NE": 0.45}, "SN"),
    "permitted left": ("traffic_light", {"NE": 0.33}, "SN"),
    "permitted left in a shared lane": ("traffic_light", {"NE": 0.1, "NS": 0.3}, "SN"),
}


def capacities(folder, case, opposing):
    """Vehicles an hour in SUMO, and in the model, whose queue grows by what the approach cannot serve."""
    junction, turns, stream = CASES[case]
    builders.cross_net(folder, centre=f'type="{junction}"')
    flows = "".join(
        f'<flow id="{a}{b}" from="{a}C" to="C{b}" end="{SECONDS}" period="{period}" departSpeed="max"/>'
        for (a, b), period in ({k: 1 / v for k, v in turns.items()} | {stream: f"exp({opposing})"}).items()
    )
    scenario = sq.load(builders.write_config(folder, flows, end=SECONDS, time_to_teleport=-1))
    run, lane = builders.run_here(scenario, seed=1, measure=True), next(iter(turns))[0] + "C_0"
    left = dict(zip(run.traffic.lanes, run.traffic.left, strict=True))
    served = sum(left.get(link.via[-1], 0) for link in scenario.roads.links if link.from_lane == lane)
    network = build_network(scenario, [run])
    queue = next(i for i, q in enumerate(network.queues) if q.lane.id == lane)
    length = Cyclic(network).forecast(network.signals.timing(), 360).mean_queue[:, queue]
    return 3600 * np.array([served / SECONDS, sum(turns.values()) - (length[4] - length[1]) / 1080])


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    for case, (junction, _, _) in CASES.items():
        for opposing in (0.05, 0.1, 0.2 if junction == "priority" else 0.15):
            with tempfile.TemporaryDirectory() as folder:
                sumo, model = capacities(Path(folder), case, opposing)
            print(f"{case}, against {3600 * opposing:.0f} veh/h: SUMO {sumo:.0f}, model {model:.0f}")


if __name__ == "__main__":
    main()
