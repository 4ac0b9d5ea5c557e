"""Osorio and Yamani's case study: each model's own plan for the arterial, tried in SUMO."""

from itertools import combinations
from pathlib import Path

import pandas as pd

import sumo_queue as sq
from sumo_queue.report.figures.charts import BLUE, GREY, INK, ORANGE, drawing
from sumo_queue.studies.paired_test import paired_test

ARTERIAL = Path(__file__).parents[2] / "networks" / "arterial"
MODELS = ("transient-joint", "transient-published", "stationary-joint", "stationary-marginal")
#: Stationary joint − transient, the one pair that the paper tests: 0.077 minutes at both demands.
PUBLISHED_T = {"medium": 22.32, "high": 19.06}
#: Two models may choose the same plan, so the last curve has to show on top of the first.
LINES = (
    {"c": BLUE, "lw": 4, "alpha": 0.4},
    {"c": GREY, "ls": ":"},
    {"c": ORANGE},
    {"c": INK, "lw": 1, "ls": "--"},
)


def run(replications, jobs, store=None):
    """The plans' results, their paired t-tests and the CDFs. The folder `store` keeps the runs."""
    plans, tests, comparisons = [], [], {}
    for demand in PUBLISHED_T:
        scenario = sq.load(ARTERIAL / f"{demand}.sumocfg")
        # The paper's vehicles are 4 m long and stand 1 m apart.
        settings = {"budget": 1, "replications": 0, "vehicle_length": 4, "min_gap": 1, "jobs": jobs}
        proposals = {model: sq.optimize(scenario, model=model, **settings).proposal for model in MODELS}
        output = store and store / demand
        comparison = sq.evaluate(
            scenario, proposals, replications=replications, jobs=jobs, output=output
        ).comparison
        comparisons[demand] = comparison
        for score in sorted(comparison.scores, key=lambda score: score.trip_time):
            plans.append(
                {
                    "Demand": demand,
                    "Plan": score.name,
                    "The arterial's greens (s)": _greens(scenario, score.plan),
                }
                | {"Trip time (s)": f"{score.trip_time:.2f}", "Delay (s)": f"{score.delay:.2f}"}
            )
        for first, second in combinations(MODELS, 2):
            test = paired_test(
                *([r.trip_time for r in comparison.score(name).replications] for name in (first, second))
            )
            published = _published(demand, first, second)
            tests.append(
                {"Demand": demand, "Difference": f"{second} − {first}", "Published": published} | _cells(test)
            )
    return pd.DataFrame(plans), pd.DataFrame(tests), _cdfs(comparisons)


def _published(demand, first, second):
    """What the paper found for the difference. Both transient models stand for its own."""
    if second.startswith("transient"):
        return "not given"
    tested = first.startswith("transient") and second == "stationary-joint"
    return f"+4.6 s, t = {PUBLISHED_T[demand]}" if tested else "above 0"


def _cdfs(comparisons):
    with drawing(3.5) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (demand, comparison) in zip(panels, comparisons.items(), strict=True):
            for score, line in zip(comparison.plans, LINES, strict=True):
                axes.ecdf([row.trip_time for row in score.replications], label=score.name, **line)
            axes.set(title=f"{demand.title()} demand", xlabel="Mean trip time in a replication (s)")
        panels[0].set(ylabel="Share of replications", ylim=(-0.02, 1.02))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(MODELS))
    return figure


def _greens(scenario, plan):
    """The east-west green at each signal."""
    roads, index = scenario.roads, {}
    for link in roads.links:
        (_, start), *_, (_, end) = roads.lanes[link.from_lane].shape
        if abs(end - start) < 1:
            index[link.signal] = link.link_index
    programs = {program.signal: program for program in (*scenario.programs, *plan.programs)}
    greens = [sum(p.duration for p in programs[s].phases if p.state[index[s]] == "G") for s in programs]
    return ", ".join(f"{green:g}" for green in greens)


def _cells(test):
    if test.t is None:
        return {"Mean (s)": f"{test.mean:+.2f}", "95% interval": "no spread", "t": "", "p": ""}
    interval = f"{test.low:+.2f} to {test.high:+.2f}"
    return {
        "Mean (s)": f"{test.mean:+.2f}",
        "95% interval": interval,
        "t": f"{test.t:.2f}",
        "p": f"{test.p_value:.2g}",
    }
