"""Plans against the present timing, in paired SUMO replications on fresh seeds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from sumo_queue import simulation
from sumo_queue.errors import InputError
from sumo_queue.network.movements import MovementFigures, movement_figures
from sumo_queue.search.objectives import TRIP_TIME, Objective
from sumo_queue.search.objectives.delay_limit import distance
from sumo_queue.search.objectives.protocol import Measure
from sumo_queue.signals.plan import Plan
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.studies.paired_test import PairedTest, Verdict, paired_test
from sumo_queue.studies.progress import Progress, begin_stage
from sumo_queue.studies.scores import (
    Replication,
    RoadDelay,
    counted,
    period_totals,
    replication,
    road_delays,
    warmup_end,
)

if TYPE_CHECKING:
    from sumo_queue.scenario import Scenario
    from sumo_queue.simulation import Runner

PRESENT = "present"
PERCENTILES = (5, 25, 50, 75, 85, 95, 99)
#: The chance of a false verdict, over all the plans of one comparison.
SIGNIFICANCE = 0.05
#: The first seeds also record the lanes and the movements, which is slower and changes no trip.
MEASURED_SEEDS = 5
#: Runs are asked for in batches of about this many trips, so that a city's day fits in memory.
BATCH_TRIPS = 2_000_000
#: The figures of a `Replication` that a gain in the vehicles' trip time can hide.
PEOPLE_FIGURES = ("pedestrian_delay", "rider_delay", "person_delay", "collisions")


@dataclass(frozen=True, eq=False)
class PlanScore:
    """One plan's replications. The tests are against the present plan, which has none."""

    name: str
    plan: Plan = field(repr=False)
    replications: tuple[Replication, ...] = field(repr=False)
    #: Of single trips' times, over all replications.
    percentiles: Mapping[int, float]
    #: By edge, on the measured seeds.
    roads: Mapping[str, RoadDelay] = field(repr=False)
    trip_time_change: PairedTest | None
    delay_change: PairedTest | None
    #: For each of `PEOPLE_FIGURES` that both plans have.
    people_changes: Mapping[str, PairedTest] = field(default_factory=dict, repr=False)
    #: Each movement at a signal, in each period, on the measured seeds.
    movements: tuple[MovementFigures, ...] = field(default=(), repr=False)
    #: The test on which the verdict rests.
    objective_change: PairedTest | None = None
    #: The mean delay of the vehicles that were due in each period, or None for a period without any.
    period_delays: tuple[float | None, ...] = field(default=(), repr=False)

    def mean(self, figure: str) -> float:
        """The mean of a `Replication` field over the runs that have it, or NaN if none has."""
        values = [value for row in self.replications if (value := getattr(row, figure)) is not None]
        return float(np.mean(values)) if values else math.nan

    @property
    def trip_time(self) -> float:
        return self.mean("trip_time")

    @property
    def delay(self) -> float:
        return self.mean("delay")

    @property
    def objective(self) -> float:
        return self.mean("objective")


@dataclass(frozen=True, eq=False)
class Comparison:
    present: PlanScore
    plans: tuple[PlanScore, ...]
    warmup: float
    #: The present plan's runs that recorded the traffic.
    measured: tuple[Run, ...] = field(repr=False)
    #: The objective, and the limit on every movement's mean delay.
    measure: Measure = TRIP_TIME.measure
    max_delay: float | None = None

    @property
    def scores(self) -> tuple[PlanScore, ...]:
        return (self.present, *self.plans)

    @property
    def seeds(self) -> tuple[int, ...]:
        return tuple(row.seed for row in self.present.replications)

    @property
    def has_periods(self) -> bool:
        return len({row.period for row in self.present.movements}) > 1

    def score(self, name: str) -> PlanScore:
        for score in self.scores:
            if score.name == name:
                return score
        raise InputError(f"No plan is named {name!r}. There are: {', '.join(s.name for s in self.scores)}.")

    def verdict(self, name: str) -> Verdict:
        """Whether the plan's objective differs significantly from the present plan's."""
        test = self.score(name).objective_change
        return test.verdict if test else "unclear"

    def excess(self, score: PlanScore) -> float:
        """How far a plan's movements are from meeting `max_delay`, in seconds. It is 0 if all meet it."""
        return distance((row.delay for row in score.movements), self.max_delay)

    def prefers_present(self, name: str) -> bool:
        """Meeting the limit on delay comes first, and then the objective."""
        theirs, ours = ((self.excess(score), score.objective) for score in (self.score(name), self.present))
        return ours < theirs


def check_warmup(scenario: Scenario, warmup: float) -> None:
    """Refuse a warm-up that cannot work, before any run is spent."""
    if not (math.isfinite(warmup) and warmup >= 0):
        raise InputError(f"The warm-up must be 0 or more seconds, not {warmup:g}.")
    if scenario.end is not None and warmup >= scenario.end - scenario.begin:
        raise InputError(
            f"The warm-up of {warmup:g} s leaves no vehicle to count: "
            f"the scenario lasts {scenario.end - scenario.begin:g} s."
        )


def check_replications(replications: int) -> None:
    if not isinstance(replications, Integral) or replications < 1:
        raise InputError(f"A comparison needs a whole number of replications, 1 or more, not {replications}.")


def compare(
    runner: Runner,
    scenario: Scenario,
    plans: Mapping[str, Plan],
    *,
    replications: int,
    seed: int,
    warmup: float = 0.0,
    breaks: Sequence[float] = (),
    objective: Objective = TRIP_TIME,
    max_delay: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run the present plan and each of `plans` on the same seeds, and test the differences.

    With k plans the intervals are at 1 − 0.05/k (Bonferroni), so trying many does not crown one by chance.
    `breaks` are the times at which to cut the movements' figures into periods.
    """
    check_replications(replications)
    check_warmup(scenario, warmup)
    if PRESENT in plans:
        raise InputError(f"The name {PRESENT!r} stands for the scenario's own timing. Choose another.")
    named = {PRESENT: Plan(), **plans}
    # Equal plans give equal runs, so each is simulated once.
    distinct = list(dict.fromkeys(named.values()))
    rows: dict[Plan, list[Replication]] = {plan: [] for plan in distinct}
    trip_times: dict[Plan, list[np.ndarray]] = {plan: [] for plan in distinct}
    measured: dict[Plan, list[Run]] = {plan: [] for plan in distinct}
    by_period = {plan: np.zeros((2, len(breaks) + 1)) for plan in distinct}
    seeds = simulation.seeds(seed, "comparison", replications)
    requests = [
        Request(plan, s, measure=early, collisions=True, movements=early, stops=early)
        for s, early in ((s, k < MEASURED_SEEDS) for k, s in enumerate(seeds))
        for plan in distinct
    ]
    for request, run in zip(requests, _in_batches(runner, requests, progress), strict=True):
        rows[request.plan].append(replication(run, warmup, objective))
        times = (run.trips.entry_wait + run.trips.duration)[counted(run, warmup)]
        trip_times[request.plan].append(times.astype(np.float32))
        by_period[request.plan] += period_totals(run, warmup, breaks)
        if request.measure:
            measured[request.plan].append(run)

    def test(name: str, figure: str) -> PairedTest | None:
        if name == PRESENT:
            return None
        before, after = ([getattr(row, figure) for row in rows[named[key]]] for key in (PRESENT, name))
        pairs = [pair for pair in zip(before, after, strict=True) if None not in pair]
        if not pairs:
            return None
        # Trying more plans must not make a harm harder to see.
        tried = 1 if figure in PEOPLE_FIGURES else len(plans)
        return paired_test([old for old, _ in pairs], [new for _, new in pairs], 1 - SIGNIFICANCE / tried)

    since = warmup_end(measured[Plan()][0], warmup)

    def score(name: str, plan: Plan) -> PlanScore:
        levels = np.percentile(np.concatenate(trip_times[plan]), PERCENTILES).astype(float).round(2)
        return PlanScore(
            name=name,
            plan=plan,
            replications=tuple(rows[plan]),
            percentiles=dict(zip(PERCENTILES, levels.tolist(), strict=True)),
            roads=road_delays(scenario.roads, [run.traffic for run in measured[plan] if run.traffic]),
            trip_time_change=test(name, "trip_time"),
            delay_change=test(name, "delay"),
            people_changes={figure: found for figure in PEOPLE_FIGURES if (found := test(name, figure))},
            movements=movement_figures(scenario.roads, measured[plan], since, breaks),
            objective_change=test(name, "objective"),
            period_delays=tuple(
                lost / count if count else None for count, lost in by_period[plan].T.tolist()
            ),
        )

    present, *others = itertools.starmap(score, named.items())
    return Comparison(present, tuple(others), warmup, tuple(measured[Plan()]), objective.measure, max_delay)


def _in_batches(runner: Runner, requests: Sequence[Request], progress: Progress | None) -> Iterator[Run]:
    """The runs, in order. A short first batch finds a useless warm-up early, and the size of a run."""
    count = begin_stage(progress, "Comparing plans", len(requests))
    start, size = 0, runner.jobs
    while start < len(requests):
        runs = runner.run(requests[start : start + size], on_done=count)
        yield from runs
        start += size
        size = runner.jobs * max(1, BATCH_TRIPS // (len(runs[0].trips.due) * runner.jobs))
