"""The cyclic model against SUMO: its speed and, with --accuracy, how it ranks plans after `calibrate`.

python scripts/cyclic_model.py A.sumocfg B.sumocfg [--accuracy [--keep DIR]]

With --keep the SUMO runs are stored, so that a changed model is judged without them.
"""

import argparse
from pathlib import Path

from benchmarking import model, tables

import sumo_queue as sq


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("configs", type=Path, nargs="+")
    parser.add_argument("--accuracy", action="store_true")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--keep", type=Path, metavar="DIR")
    args = parser.parse_args()
    for config in args.configs:
        scenario = sq.load(config)
        found = model.accuracy(scenario, args.jobs, args.keep) if args.accuracy else model.speed(scenario)
        print(config.name)
        for label, cell in (tables.ACCURACY if args.accuracy else tables.SPEED).items():
            print(f"  {label}: {cell(found)}", flush=True)


if __name__ == "__main__":
    main()
