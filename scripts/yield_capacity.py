"""The capacity of turns that give way, in SUMO and in the cyclic model: python scripts/yield_capacity.py

One junction of single lanes has more demand than it can serve on one approach, and a stream with priority.
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from roadways import capacities

#: The junction, the saturated turns with their vehicles a second, and the stream that they give way to.
CASES = {
    "crossing a major road": ("priority", {"WE": 0.45}, "NS"),
    "merging into a major road": ("priority", {"WS": 0.45}, "NS"),
    "left from a major road": ("priority", {"NE": 0.45}, "SN"),
    "permitted left": ("traffic_light", {"NE": 0.33}, "SN"),
    "permitted left in a shared lane": ("traffic_light", {"NE": 0.1, "NS": 0.3}, "SN"),
}


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    for case, (junction, turns, stream) in CASES.items():
        for opposing in (0.05, 0.1, 0.2 if junction == "priority" else 0.15):
            with tempfile.TemporaryDirectory() as folder:
                sumo, model, _ = capacities(Path(folder), junction, turns, stream, opposing)
            print(f"{case}, against {3600 * opposing:.0f} veh/h: SUMO {sumo:.0f}, model {model:.0f}")


if __name__ == "__main__":
    main()
