"""`predict` against SUMO: are four of the five lanes that spill back most among the model's top eight?

With --keep the SUMO runs are stored, so that a changed model is judged in seconds.
"""

import argparse
import sys
from pathlib import Path

import sumo_queue as sq
from sumo_queue.cli.terminal import print_table
from sumo_queue.report.predict import ranking_table
from sumo_queue.text import percent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="+", type=Path, metavar="SCENARIO")
    parser.add_argument("--model", default="cyclic")
    parser.add_argument("--calibration", type=Path, metavar="FILE")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--keep", type=Path, metavar="DIR")
    args = parser.parse_args()
    missed = False
    for path in args.scenarios:
        name = f"{path.stem}-{args.model}-{args.seed}-{args.runs}{'-calibrated' * bool(args.calibration)}"
        result = sq.predict(
            sq.load(path),
            model=args.model,
            calibration=args.calibration,
            verify=args.runs,
            seed=args.seed,
            jobs=args.jobs,
            output=args.keep and args.keep / name,
        )
        found = result.agreement()
        missed |= found.found < found.worst_in_sumo - 1
        print(
            f"\n{path.stem}: {found.found} of SUMO's top {found.worst_in_sumo} are in the top 8. "
            f"Error of the risk: all lanes {percent(found.mean_error)}, "
            f"lanes at risk {percent(found.error_at_risk)}, largest {percent(found.largest_error)}"
        )
        print_table(ranking_table(result))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
