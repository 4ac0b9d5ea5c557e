"""One method on one scenario: its plans, scored on seeds that no search is given."""

import subprocess
import sys
import time
from dataclasses import replace

import numpy as np

import sumo_queue as sq
from benchmarking import max_pressure, model, peers
from sumo_queue.simulation import Request, open_runner

#: The package's own seeds are above 100,000.
SCORING_SEEDS, PAIRED_SEEDS = range(9001, 9011), range(9001, 9021)
VARY = {"splits": "splits", "all": "splits,offsets,cycle", "phases": "splits,offsets,cycle,phases,groups"}
BUDGET, SMALL_BUDGET, MORE_DEMAND, PLAIN_GAIN = 50, 15, 1.2, 0.03


def scored(runner, plan, seeds=SCORING_SEEDS):
    runs = runner.run([Request(plan, seed) for seed in seeds])
    return {
        "delay": np.mean([run.delay for run in runs]),
        "teleports": np.mean([run.teleports for run in runs]),
    }


def results(config, scenario, runner, method, seed, folder):
    """By the SUMO runs spent. One search also gives the plans that smaller budgets would have."""
    name, _, rest = method.partition(":")
    vary, _, budget = rest.partition(":")
    if name == "shipped":
        return {0: scored(runner, sq.Plan())}
    if name == "sumo":
        return {0: scored(runner, peers.actuated(scenario, rest))}
    if name == "max-pressure":
        delay, teleports = np.mean(max_pressure.score(config, SCORING_SEEDS), axis=0)
        return {0: {"delay": delay, "teleports": teleports}}
    if name == "webster":
        return {1: scored(runner, peers.webster(scenario, runner, folder, coordinate=vary == "all"))}
    if name == "cma-es":
        plans = peers.cma_es(scenario, runner, VARY[vary].split(","), 3 * BUDGET)
        return {runs: scored(runner, plan) for runs, plan in plans.items()}
    if name == "cost":
        return {0: cost(config, folder, VARY[vary])}
    if name == "speed":
        return {0: model.speed(scenario)}
    if name == "accuracy":
        return {0: model.accuracy(scenario, 2, folder)}
    budget = int(budget or (SMALL_BUDGET if vary == "splits" else BUDGET))
    return searched(scenario, runner, name, vary, budget, seed, folder)


def searched(scenario, runner, name, vary, budget, seed, folder):
    choice = {"control": "actuated"} if name == "actuated" else {"model": name}
    result = sq.optimize(
        scenario,
        vary=VARY[vary],
        budget=budget,
        seed=seed,
        replications=0,
        jobs=2,
        output=folder / "out",
        **choice,
    )
    result.plan.write(folder / "plan.add.xml")
    found = {budget: scored(runner, result.plan) | {"spent": result.sumo_runs}}
    if vary == "phases":
        inputs = replace(scenario.inputs, options={**scenario.inputs.options, "scale": str(MORE_DEMAND)})
        with open_runner(replace(scenario, inputs=inputs), folder=folder.parent / "more-demand") as busier:
            shipped, ours = (
                scored(busier, plan, SCORING_SEEDS[:2])["delay"] for plan in (sq.Plan(), result.plan)
            )
        found[budget] |= {"more_demand": ours, "shipped_more_demand": shipped}
    if name == "cyclic" and budget >= SMALL_BUDGET:
        # The path of a fixed-time search does not depend on its budget.
        first = result.history[1].plan
        found[1] = scored(runner, first)
        plans = {SMALL_BUDGET: [one.plan for one in result.history[:SMALL_BUDGET] if one.best][-1]}
        for runs, plan in (plans | {budget: result.plan}).items() if vary != "phases" else ():
            found[runs] = found.get(runs) or scored(runner, plan)
            found[runs]["against_one_run"] = change(runner, first, plan)
    return found


def change(runner, before, after):
    """The share by which the delay changes. Unless the gain is plain, it takes twenty seeds."""
    for seeds in (SCORING_SEEDS, PAIRED_SEEDS):
        share = scored(runner, after, seeds)["delay"] / scored(runner, before, seeds)["delay"] - 1
        if share < -PLAIN_GAIN or after == before:
            break
    return share


def cost(config, folder, vary):
    """The seconds of a search, and of `evaluate` for as many runs, one straight after the other."""

    def seconds(command, *flags):
        started, output = time.perf_counter(), folder / f"{command}-{time.time_ns()}"
        words = [sys.executable, "-m", "sumo_queue", command, config, "-o", output, *flags]
        subprocess.run([str(word) for word in words], check=True, capture_output=True)
        return time.perf_counter() - started, output

    search, output = seconds("optimize", "--vary", vary, "--budget", BUDGET, "--replications", 0)
    runs = len((output / "history.csv").read_text(encoding="utf-8").splitlines()) - 1
    return {
        "search_seconds": search,
        "evaluate_seconds": seconds("evaluate", "--replications", runs)[0],
        "spent": runs,
    }
