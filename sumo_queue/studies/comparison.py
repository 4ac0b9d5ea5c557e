"""Plans against the present timing, in paired SUMO replications on fresh seeds.

A score is of one scenario under one control. Any scores on the same seeds can be tested against each other,
so `Comparison.with_plans` serves plans on one scenario and whole scenarios alike.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from sumo_queue import simulation
from sumo_queue.errors import InputError
from sumo_queue.network.capacity_manual import SignFigures, with_manual
from sumo_queue.network.movements import MovementFigures, movement_figures
from sumo_queue.scenario.demand import stated_flows
from sumo_queue.search.objectives import TRIP_TIME, Objective
from sumo_queue.search.objectives.limits import distance
from sumo_queue.search.objectives.protocol import Measure
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.program import Program
from sumo_queue.signals.safety import Fault, sentences
from sumo_queue.simulation.monitor import monitor
from sumo_queue.simulation.policy.records import Policy
from sumo_queue.simulation.runs import OWN_DEMAND, Day, Request, Run
from sumo_queue.studies.options import check_count
from sumo_queue.studies.progress import Progress, begin_stage
from sumo_queue.studies.scores import (
    PairedTest,
    Replication,
    RoadDelay,
    Tally,
    Verdict,
    check_warmup,
    paired_test,
    road_delays,
)
from sumo_queue.text import first_of

if TYPE_CHECKING:
    from sumo_queue.scenario import Scenario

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
#: How the volumes of other days vary, as those of weekday peak hours do.
OTHER_DAYS_SPREAD = 0.10
#: Fewer days than this prove too little to be run unasked.
FEWEST_OTHER_DAYS = 5

#: What is compared: a plan, or a controller written in Python.
Contender = Plan | Policy
Monitor = Callable[["Scenario", Plan, Run], Iterable[Fault]]


class Runs(Protocol):
    """What a comparison needs of a `Runner`."""

    @property
    def jobs(self) -> int: ...

    def run(self, requests: Iterable[Request], on_done: Callable[[], None] | None = None) -> list[Run]: ...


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
    trip_time_change: PairedTest | None = None
    delay_change: PairedTest | None = None
    #: For each of `PEOPLE_FIGURES` that both plans have.
    people_changes: Mapping[str, PairedTest] = field(default_factory=dict, repr=False)
    #: Each movement at a signal, in each period, on the measured seeds.
    movements: tuple[MovementFigures, ...] = field(default=(), repr=False)
    sign_movements: tuple[SignFigures, ...] = field(default=(), repr=False, kw_only=True)
    #: The test on which the verdict rests.
    objective_change: PairedTest | None = None
    #: The mean delay of the vehicles that were due in each period, or None for a period without any.
    period_delays: tuple[float | None, ...] = field(default=(), repr=False)
    #: The runs of the measured seeds.
    measured: tuple[Run, ...] = field(default=(), repr=False)
    #: What tripped the conflict monitor in any run, each at its worst, and the errors that SUMO survived.
    faults: tuple[Fault, ...] = field(default=(), repr=False)
    errors: tuple[str, ...] = field(default=(), repr=False)
    #: Each replication's table of trips, if they were asked for.
    trips: tuple[Any, ...] = field(default=(), repr=False)
    #: A controller written in Python, if one was in charge. `plan` is then empty.
    controller: Policy | None = field(default=None, repr=False)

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

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for the monitor's faults, and one for SUMO's errors."""
        subject = f"{'controller' if self.controller else 'plan'} {self.name}"
        subject = "the present timing" if self.name == PRESENT else subject
        found = []
        if self.faults:
            found.append(
                f"In SUMO, {subject} tripped the conflict monitor. {first_of(sentences(self.faults))}"
            )
        if self.errors:
            found.append(f"Under {subject}, SUMO logged an error and went on: {first_of(self.errors)}")
        return tuple(found)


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
    #: The demand of every run, and the time from which vehicles count.
    day: Day = OWN_DEMAND
    since: float = -math.inf

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(text for score in self.scores for text in score.warnings)

    @property
    def scores(self) -> tuple[PlanScore, ...]:
        return (self.present, *self.plans)

    @property
    def seeds(self) -> tuple[int, ...]:
        return tuple(row.seed for row in self.present.replications)

    @cached_property
    def has_periods(self) -> bool:
        return len({row.period for row in self.present.movements}) > 1

    def with_present(self, score: PlanScore) -> Comparison:
        """With that score as the standard, and nothing set beside it yet."""
        untested = replace(
            score,
            name=PRESENT,
            trip_time_change=None,
            delay_change=None,
            people_changes={},
            objective_change=None,
        )
        return replace(self, present=untested, plans=(), measured=score.measured)

    def with_plans(self, scores: Mapping[str, PlanScore]) -> Comparison:
        """With each of `scores` tested against the present, seed by seed.

        With k of them the intervals are at 1 − 0.05/k (Bonferroni), so that none wins by mere chance.
        """

        def tested(name: str, score: PlanScore) -> PlanScore:
            def test(figure: str, tried: int) -> PairedTest | None:
                return _change(
                    score.replications, self.present.replications, figure, 1 - SIGNIFICANCE / tried
                )

            return replace(
                score,
                name=name,
                trip_time_change=test("trip_time", len(scores)),
                delay_change=test("delay", len(scores)),
                objective_change=test("objective", len(scores)),
                # Trying more plans must not make a harm harder to see.
                people_changes={figure: found for figure in PEOPLE_FIGURES if (found := test(figure, 1))},
            )

        return replace(self, plans=tuple(tested(name, score) for name, score in scores.items()))

    def score(self, name: str) -> PlanScore:
        for score in self.scores:
            if score.name == name:
                return score
        raise InputError(f"No plan is named {name!r}. There are: {', '.join(s.name for s in self.scores)}.")

    def test(self, first: str, second: str = PRESENT, figure: str = "objective") -> PairedTest:
        """The paired change in a figure of `Replication`, first less second, with its 95% interval."""
        scores = self.score(first), self.score(second)
        if not isinstance(figure, str) or not hasattr(self.present.replications[0], figure):
            raise InputError(f"There is no figure {figure!r}. Try objective, trip_time, delay or stops.")
        found = _change(scores[0].replications, scores[1].replications, figure, 1 - SIGNIFICANCE)
        if found is None:
            raise InputError(f"The runs of {first} and {second} have no {figure}.")
        return found

    def losses(self, name: str) -> int:
        """On how many seeds, or days, the plan's objective is worse than the present timing's."""
        pairs = zip(self.score(name).replications, self.present.replications, strict=True)
        return sum((new.objective or 0.0) > (old.objective or 0.0) + 1e-9 for new, old in pairs)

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


def default_other_days(replications: int) -> int:
    """How many other days `optimize` tests its plan on."""
    days = replications * 2 // 5
    return days if days >= FEWEST_OTHER_DAYS else 0


def comparison_requests(
    contenders: Iterable[Contender],
    replications: int,
    seed: int,
    objective: Objective = TRIP_TIME,
    day: Day = OWN_DEMAND,
    *,
    other_days: bool = False,
    new_lights: bool = False,
) -> list[Request]:
    """Seed by seed, a run of each. Other days have seeds of their own, and record only trips and lights.

    Looking for collisions adds a quarter to a run, so only `new_lights` have it beyond the measured seeds.
    """
    blank = Request(
        Plan(), 0, movements=objective.needs_movements, emissions=objective.needs_emissions, day=day
    )
    usual = [
        replace(blank, policy=one) if isinstance(one, Policy) else replace(blank, plan=one)
        for one in contenders
    ]
    if other_days:
        return [replace(r, seed=s) for s in simulation.seeds(seed, "other days", replications) for r in usual]
    requests = []
    for k, one in enumerate(simulation.seeds(seed, "comparison", replications)):
        for request in usual:
            if k < MEASURED_SEEDS:
                requests.append(
                    replace(request, seed=one, measure=True, movements=True, stops=True, collisions=True)
                )
            else:
                requests.append(replace(request, seed=one, collisions=new_lights))
    return requests


def compare(
    runner: Runs,
    scenario: Scenario,
    plans: Mapping[str, Contender],
    *,
    replications: int,
    seed: int,
    warmup: float = 0.0,
    breaks: Sequence[float] = (),
    objective: Objective = TRIP_TIME,
    max_delay: float | None = None,
    day: Day = OWN_DEMAND,
    other_days: bool = False,
    trips: bool = False,
    monitor: Monitor = monitor,
    progress: Progress | None = None,
    gives_up: Callable[[Comparison], bool] | None = None,
) -> Comparison:
    """Run the present plan and each of `plans` on the same seeds, and test the differences.

    `breaks` are the times at which to cut the movements' figures into periods. `gives_up` sees the
    comparison on the measured seeds, and may end it there.
    """
    check_count(replications, "replications", 1)
    warmup = check_warmup(scenario, warmup)
    if PRESENT in plans:
        raise InputError(f"The name {PRESENT!r} stands for the scenario's own timing. Choose another.")
    named: dict[str, Contender] = {PRESENT: Plan(), **plans}
    # Equal plans give equal runs, so each is simulated once.
    tallies = {one: Tally(warmup, breaks, objective, trips) for one in named.values()}
    new_lights = any(_has_new_lights(scenario, one) for one in plans.values())
    requests = comparison_requests(
        tallies, replications, seed, objective, day, other_days=other_days, new_lights=new_lights
    )
    count = begin_stage(progress, "Other days" if other_days else "Comparing plans", len(requests))
    present = tallies[Plan()]
    flows = {} if other_days else stated_flows(scenario.inputs, scenario.begin, day.scale)

    @cache
    def figures(contender: Contender) -> tuple[tuple[MovementFigures, ...], tuple[SignFigures, ...]]:
        runs, plan = tallies[contender].measured, contender if isinstance(contender, Plan) else None
        rows = movement_figures(scenario.roads, runs, present.since, breaks, scenario.step) if runs else ()
        return with_manual(scenario, plan, runs, rows, flows)

    def score(name: str, contender: Contender) -> PlanScore:
        tally = tallies[contender]
        levels = np.percentile(np.concatenate(tally.trip_times), PERCENTILES).astype(float).round(2)
        measured, plan = tuple(tally.measured), contender if isinstance(contender, Plan) else None
        movements, at_signs = figures(contender)
        return PlanScore(
            name=name,
            plan=plan or Plan(),
            replications=tuple(tally.rows),
            percentiles=dict(zip(PERCENTILES, levels.tolist(), strict=True)),
            roads=road_delays(scenario.roads, [run.traffic for run in measured if run.traffic]),
            movements=movements,
            sign_movements=at_signs,
            period_delays=tuple(
                lost / count if count else None for count, lost in tally.by_period.T.tolist()
            ),
            measured=measured,
            faults=tuple(tally.faults.values()),
            errors=tuple(text for text in tally.errors if name == PRESENT or text not in present.errors),
            trips=tuple(tally.trips),
            controller=contender if isinstance(contender, Policy) else None,
        )

    def after(part: Sequence[Request]) -> Comparison:
        for request, run in zip(part, in_batches(runner, part, count), strict=True):
            tally = tallies[request.policy or request.plan]
            tally.add(run)
            # The present timing is the standard to which the monitor holds the others.
            if tally is not present and tally.shows_new_lights(run):
                tally.add_faults(monitor(scenario, request.plan, run))
        first = score(PRESENT, Plan())
        alone = Comparison(
            first, (), warmup, first.measured, objective.measure, max_delay, day, present.since
        )
        return alone.with_plans({name: score(name, contender) for name, contender in plans.items()})

    if not gives_up or replications <= MEASURED_SEEDS:
        return after(requests)
    measured = MEASURED_SEEDS * len(tallies)
    early = after(requests[:measured])
    return early if gives_up(early) else after(requests[measured:])


def compare_other_days(
    runner: Runs,
    scenario: Scenario,
    plans: Mapping[str, Contender],
    *,
    days: int,
    day: Day = OWN_DEMAND,
    **keywords: Any,
) -> Comparison | None:
    """The same test on made-up days, if there are any. `keywords` are those of `compare`."""
    if not days:
        return None
    keywords |= {"day": replace(day, spread=OTHER_DAYS_SPREAD), "max_delay": None, "gives_up": None}
    return compare(runner, scenario, plans, replications=days, other_days=True, **keywords)


def monitor_warnings(comparison: Comparison | None, other_days: Comparison | None) -> list[str]:
    """The warnings of a comparison, and of its other days for the plans that had none before."""
    if comparison is None:
        return list(other_days.warnings) if other_days else []
    later = {score.name: score.warnings for score in other_days.scores} if other_days else {}
    return [text for score in comparison.scores for text in score.warnings or later.get(score.name, ())]


def _has_new_lights(scenario: Scenario, contender: Contender) -> bool:
    """Whether it may show a state, or a change between two, that no present program has."""
    if isinstance(contender, Policy):
        return True

    def changes(programs: Iterable[Program]) -> set[tuple[str, str, str]]:
        return {
            (program.signal, phase.state, program.phases[following % len(program.phases)].state)
            for program in programs
            for k, phase in enumerate(program.phases)
            for following in phase.next or (k + 1,)
        }

    planned = (*contender.programs, *(program for day in contender.timetables for program in day.programs))
    return not changes(planned) <= changes(p for day in scenario.control.values() for p in day.programs)


def _change(
    new: Sequence[Replication], old: Sequence[Replication], figure: str, confidence: float
) -> PairedTest | None:
    """On the seeds where both have the figure."""
    pairs = [(getattr(a, figure), getattr(b, figure)) for a, b in zip(old, new, strict=True)]
    pairs = [pair for pair in pairs if None not in pair]
    return paired_test([a for a, _ in pairs], [b for _, b in pairs], confidence) if pairs else None


def in_batches(runner: Runs, requests: Sequence[Request], count: Callable[[], None]) -> Iterator[Run]:
    """The runs, in order. A short first batch finds a useless warm-up early, and the size of a run."""
    start, size = 0, runner.jobs
    while start < len(requests):
        runs = runner.run(requests[start : start + size], on_done=count)
        yield from runs
        start += size
        size = runner.jobs * max(1, BATCH_TRIPS // (len(runs[0].trips.due) * runner.jobs))
