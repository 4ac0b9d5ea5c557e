"""The cyclic model against SUMO: its speed and, with --accuracy, how it ranks plans after `calibrate`.

python scripts/cyclic_model.py A.sumocfg B.sumocfg [--accuracy [--keep DIR]] [--docs]

With --keep the SUMO runs are stored, so that a changed model is judged without them.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from marked_tables import markdown, put_in

import sumo_queue as sq
from sumo_queue.models.cyclic import Cyclic
from sumo_queue.network import build_network
from sumo_queue.scenario import signal_rules
from sumo_queue.search.space import Space
from sumo_queue.simulation import Request, open_runner, seeds
from sumo_queue.studies.calibrate import Accuracy

UNSEEN_PLANS, SEEDS, ROUNDS = 30, 5, 3


def median_seconds(function, *arguments):
    times = []
    for _ in range(21):
        started = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - started)
    return np.median(times)


def speed(scenario):
    """Seconds: medians of rounds that time both in turn on one core, so that a busy spell slows both alike.

    SUMO's time is that of a run that measures nothing. Both are wall-clock times, so keep a core free.
    """
    rounds = []
    with open_runner(scenario, jobs=1) as runner:
        first, *others = seeds(0, "speed", 1 + ROUNDS)
        network = build_network(scenario, runner.run([Request(sq.Plan(), first, measure=True)]))
        model, timing = Cyclic(network), network.signals.timing()
        for seed in others:
            (run,) = runner.run([Request(sq.Plan(), seed)])
            rounds.append(
                [run.seconds, *(median_seconds(f, timing) for f in (model.trip_time, model.gradient))]
            )
    sumo, evaluation, gradient = np.median(rounds, axis=0)
    return {
        "One SUMO run, s": f"{sumo:.2f}",
        "One evaluation, ms": f"{1000 * evaluation:.1f}",
        "Times faster": f"{sumo / evaluation:.0f}",
        "Evaluations for a gradient": f"{gradient / evaluation:.1f}",
    }


def accuracy(scenario, jobs, keep):
    """Spearman's ρ and the median error of the delay, on plans that the calibration has not seen.

    The model is set against the mean of all the seeds, and one SUMO run against that of the others.
    """
    calibration = sq.calibrate(scenario, jobs=jobs, output=keep and keep / f"{scenario.name}-calibration")
    network = calibration.network
    rules = [rule for rule in signal_rules(scenario) if rule.reason is None]
    space = Space(network.signals, rules, ("splits", "offsets"), (0, 0), scenario.step)
    run_seeds = seeds(0, "unseen", SEEDS)
    rng = np.random.default_rng(run_seeds[0])
    timings = [space.around_present(rng) for _ in range(UNSEEN_PLANS)]
    folder = keep and keep / f"{scenario.name}-unseen"
    with open_runner(scenario, jobs=jobs, folder=folder, settings={"plans": UNSEEN_PLANS}) as runner:
        runs = runner.run([Request(space.plan(t), seed) for seed in run_seeds for t in timings])
    observed = np.reshape([run.delay for run in runs], (SEEDS, UNSEEN_PLANS))
    found = {"One SUMO run, against four others": Accuracy.of(observed[1:].mean(axis=0), observed[0])}
    for name, parameters in (
        ("The model as assumed", None),
        ("The model, calibrated", calibration.parameters),
    ):
        model = Cyclic(network, parameters)
        predicted = [model.trip_time(t) - network.free_trip_time for t in timings]
        found[name] = Accuracy.of(observed.mean(axis=0), predicted)
    return {name: f"{one.spearman:.2f} ({one.median_error:.0%})" for name, one in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("configs", type=Path, nargs="+")
    parser.add_argument("--accuracy", action="store_true")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--keep", type=Path, metavar="DIR")
    parser.add_argument("--docs", action="store_true", help="put the table into docs/benchmark.md")
    args = parser.parse_args()
    scenarios = [sq.load(config) for config in args.configs]
    columns = [accuracy(one, args.jobs, args.keep) if args.accuracy else speed(one) for one in scenarios]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    table = markdown(["", *(scenario.name for scenario in scenarios)], rows)
    print(table)
    if args.docs:
        put_in(
            Path(__file__).parent.parent / "docs/benchmark.md",
            {"accuracy" if args.accuracy else "speed": table},
        )


if __name__ == "__main__":
    main()
