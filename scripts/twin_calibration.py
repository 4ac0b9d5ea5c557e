"""Test `calibrate --observed` on twins, since we have no field data.

    python scripts/twin_calibration.py SCENARIO.sumocfg ... [-o DIR] [--seeds N] [--docs]

A "street" is the scenario with other drivers, who also accelerate differently, which the fit cannot change.
Its six busiest routes are timed in five runs. The fit has those times and 20 runs, and so has Nelder-Mead.
Each fitted scenario then predicts the street's mean trip time under another plan, on ten fresh seeds.
"""

import argparse
import re
from collections import Counter
from pathlib import Path

import numpy as np
from marked_tables import markdown, put_in
from scipy.optimize import minimize

import sumo_queue as sq
from sumo_queue.network import build_network
from sumo_queue.scenario.drivers import Drivers, write_with_drivers
from sumo_queue.simulation import Request, open_runner, seeds
from sumo_queue.studies.field import Trials, drivers_at, limits
from sumo_queue.studies.options import CalibrateOptions
from sumo_queue.studies.validation import read_survey, route_times

#: Each street's drivers, and their acceleration in m/s².
STREETS = {"cautious": (Drivers(0.35, 0.9), 2.3), "brisk": (Drivers(-0.2, 1.1), 2.9)}
ROUTES, BUDGET = 6, 20


def with_drivers(scenario, drivers, folder, accel=None):
    if not (folder / "scenario.sumocfg").exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_with_drivers(scenario, drivers, folder)
        for path in (folder / "fitted-files").glob("*.xml") if accel else ():
            text = re.sub(
                r"<vType (?![^>]*(accel=|vClass=.b))", f'<vType accel="{accel}" ', path.read_text("utf-8")
            )
            path.write_text(text, "utf-8")
    return sq.load(folder / "scenario.sumocfg")


def survey_street(street, folder):
    runs = Trials(street, CalibrateOptions(output=folder / "survey")).run(Drivers(), seeds(0, "street", 5))
    traffic, path = runs[0].traffic, folder / "observed.csv"
    busiest = Counter((route[0], route[-1]) for k in traffic.route if len(route := traffic.routes[k]) > 1)
    ends = [f"{first},{last}" for (first, last), _ in busiest.most_common(ROUTES)]
    path.write_text("from,to,travel_time\n" + "".join(f"{pair},1\n" for pair in ends), "utf-8")
    times = [
        np.nanmean(route_times(route, runs, -np.inf)[0]) for route in read_survey(path, street.roads).routes
    ]
    rows = "".join(f"{pair},{time:.1f}\n" for pair, time in zip(ends, times, strict=True))
    path.write_text(f"from,to,travel_time\n{rows}", "utf-8")
    return path


def nelder_mead(scenario, observed, folder, seed):
    """One run a point, all on one seed, so that it compares points without the seeds' noise."""
    routes = read_survey(observed, scenario.roads).routes
    trials = Trials(scenario, CalibrateOptions(output=folder, jobs=1))
    run_seeds = seeds(seed, "calibration", 1)
    bounds = limits(build_network(scenario, trials.run(Drivers(), run_seeds)), scenario.step)

    def rounded(x):
        return Drivers(round(drivers_at(x).headway, 3), round(drivers_at(x).speed, 3))

    def error(x):
        runs = trials.run(rounded(x), run_seeds)
        ratios = [route_times(route, runs, -np.inf)[0][0] / route.observed.seconds for route in routes]
        return np.sum(np.nan_to_num(np.log(ratios), nan=1.0) ** 2)

    options = {"maxfev": BUDGET, "initial_simplex": [[0, 0], [1, 0], [0, -1]]}
    return rounded(
        minimize(error, [0, 0], method="Nelder-Mead", bounds=np.transpose(bounds), options=options).x
    )


def trip_time(scenario, plan, folder):
    with open_runner(scenario, folder=folder) as runner:
        return np.mean([run.trip_time for run in runner.run(Request(plan, s) for s in seeds(0, "twin", 10))])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="+", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("out/twins"))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--docs", action="store_true", help="put the table into docs/benchmark.md")
    args = parser.parse_args()
    rows = []
    for config in args.scenarios:
        scenario = sq.load(config)
        home = args.output / scenario.name
        if not (home / "other.add.xml").exists():
            home.mkdir(parents=True, exist_ok=True)
            found = sq.optimize(scenario, vary="splits,offsets,cycle", budget=1, replications=0)
            found.plan.write(home / "other.add.xml")
        plan = sq.read_plan(home / "other.add.xml", scenario)
        for name, (drivers, accel) in STREETS.items():
            folder = home / name
            street = with_drivers(scenario, drivers, folder / "street", accel)
            observed, truth = survey_street(street, folder), trip_time(street, plan, folder / "truth")
            ours, plain = [], []
            for seed in range(args.seeds):
                fit = sq.calibrate(
                    scenario, observed=observed, budget=BUDGET, seed=seed, output=folder / "fit"
                )
                ours.append(fit.drivers)
                plain.append(nelder_mead(scenario, observed, folder / "plain", seed))
            cells = []
            for fitted in ([Drivers()], ours, plain):
                places = [home / f"drivers_{one.headway}_{one.speed}" for one in fitted]
                times = [
                    trip_time(with_drivers(scenario, one, place / "files"), plan, place / "check")
                    for one, place in zip(fitted, places, strict=True)
                ]
                cells.append(", ".join(f"{time / truth - 1:+.1%}" for time in times))
            rows.append([scenario.name, name, f"{truth:.1f}", *cells])
            print(*rows[-1], flush=True)
    header = [
        "Scenario",
        "Street",
        "Its trip time (s)",
        "Not fitted",
        "`calibrate --observed`",
        "Nelder-Mead",
    ]
    if args.docs:
        put_in(Path(__file__).parent.parent / "docs/benchmark.md", {"twins": markdown(header, rows)})


if __name__ == "__main__":
    main()
