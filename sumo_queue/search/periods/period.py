"""One period's search: its model, its candidates, and what it learns from each run of the day."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice
from math import sqrt

import numpy as np

from sumo_queue.network.build import signal_table
from sumo_queue.network.window import due_between
from sumo_queue.scenario import Plan, Program, Scenario, signal_rules
from sumo_queue.search import tuning as search_tuning
from sumo_queue.search.periods import tuning
from sumo_queue.search.periods.present import programs_at, with_programs
from sumo_queue.search.periods.window_model import played, window_model
from sumo_queue.search.problem import Problem
from sumo_queue.search.proposals import TimingStage, first_plans
from sumo_queue.search.selection import Candidate, Replication, Selection
from sumo_queue.search.space import Space
from sumo_queue.signals.schedule import period_label, unlabelled, without_transitions
from sumo_queue.simulation import Run

ALL_DAY = "all-day"


@dataclass(frozen=True)
class PeriodPlan:
    """What a search chose for one period."""

    begin: float
    end: float
    #: Due in the first run.
    vehicles: int
    #: "own", "all-day", "present" or "start".
    choice: str
    #: The seeds on which the period's best plan and the all-day one both ran, and their mean delays.
    paired_runs: int = 0
    own_delay: float | None = None
    all_day_delay: float | None = None

    @property
    def label(self) -> str:
        return period_label(self.begin, self.end)


class PeriodSearch:
    def __init__(
        self, scenario: Scenario, day: Problem, all_day: Candidate, first: Run, begin: float, end: float
    ) -> None:
        """`day` is the problem of the whole day, and `first` the run of the scenario as it is."""
        self.begin, self.end, self._day = begin, end, day.analytic
        self.vehicles = len(due_between(first, begin, end).trips.due)
        signals = [rule.program.signal for rule in day.space.rules]
        present = programs_at(scenario, signals, (begin + end) / 2)
        self._present = {program.signal: program for program in present}
        # The first run tells of the present timing only if that was fixed-time, and ran all through.
        self._present_ran = all(p.kind in ("static", "off") for p in present) and all(
            programs_at(scenario, signals, begin + share * (end - begin)) == present for share in (0.1, 0.9)
        )
        self.problem = day if present == [rule.program for rule in day.space.rules] else self._other(day)
        self.all_day = all_day if self.problem is day else self._from(ALL_DAY, all_day.plan)
        self.all_day = replace(self.all_day, kind=ALL_DAY, runs={}, values={})
        self.selection: Selection | None = None
        self._delays: dict[tuple[Candidate, int], float] = {}
        window = played(self._day, first, begin, end)
        if self.problem and window and self.vehicles >= tuning.FEWEST_VEHICLES:
            analytic = window_model(self._day, window, is_shortened=window.end < end)
            self.problem = replace(self.problem, analytic=analytic)
        else:
            self.problem = None

    def _other(self, day: Problem) -> Problem | None:
        """The problem of a period in which a WAUT runs other programs. None if all its signals are dark."""
        scenario, retimed = with_programs(day.context.scenario, self._present.values()), day.space.retimed
        rules = signal_rules(scenario, min_green=day.context.min_green, signals=self._present)
        if not (rules := tuple(day.analytic.objective.rule(rule) for rule in rules if not rule.reason)):
            return None
        space = Space(signal_table(scenario), rules, day.space.vary, retimed.cycle_range, retimed.step)
        return replace(day, context=replace(day.context, scenario=scenario), space=space)

    def _from(self, kind: str, plan: Plan) -> Candidate:
        """A plan's programs for this period, at the signals where they have its phases and are safe in it."""
        if not self.problem:
            return Candidate(kind, Plan())
        space, safety = self.problem.space, self.problem.context.scenario.safety
        given = {program.signal: program for program in plan.programs}
        middle = (self.begin + self.end) / 2
        given |= {day.signal: without_transitions(day).program_at(middle) for day in plan.timetables}
        programs = space.programs(space.present)
        for signal, own in programs.items():
            other = unlabelled(given.get(signal, own))
            is_alike = [phase.state for phase in other.phases] == [phase.state for phase in own.phases]
            if other.kind == "static" and is_alike and not safety(signal).faults(other):
                programs[signal] = other
        return Candidate(kind, Plan(programs.values()), space, space.table.timing(Plan(programs.values())))

    def open(self, first: Run, start: Plan | None, seeds: list[int], rng: np.random.Generator) -> None:
        """Fit the model to the first run, and enter the first candidates. There is a seed for each run."""
        if not (problem := self.problem):
            return
        space, budget = problem.space, len(seeds)
        present = Candidate("present", Plan(), space, space.present)
        self.record(present, first)
        problem.analytic.fit(space, [(space.present, present.runs[first.seed])] * self._present_ran)
        given = [self._from("start", start)] if start else []
        plans = first_plans(problem, given[0].timing or space.present if given else space.present, rng)
        own = [
            problem.candidate("model", *timed)
            for timed in islice(plans, 1 if budget <= tuning.SMALL_BUDGET else None)
        ]
        candidates = [
            *own[:1],
            self.all_day,
            *given,
            *own[1:],
            *[present] * (self._present_ran and not start),
        ]
        noise = search_tuning.PAIRED_NOISE * sqrt(min(1.0, tuning.NOISY_RUN / (self.end - self.begin)))
        self.selection, self._stage = (
            Selection(candidates[0], seeds, is_delay=self._day.objective.is_delay, noise=noise),
            TimingStage(problem, budget, rng),
        )
        for candidate in candidates[1:]:
            self.selection.enter(candidate)
        self.all_day = next(c for c in self.selection.candidates if c.plan == self.all_day.plan)

    def next_runs(self, count: int) -> list[Replication]:
        if not (selection := self.selection):
            return []
        if (free := count - len(selection.next_runs(count))) > 0:
            self._stage.propose(selection, free)
        wanted, best = selection.next_runs(count), selection.incumbent
        if best.values and not self._paired(best):
            wanted = [*((best, seed) for seed in list(self.all_day.values)[:1]), *wanted]
        return wanted

    def to_run(self, wanted: list[Replication], seed: int) -> Candidate:
        """The candidate that gains most from a run on the day's seed. It is taken off the list."""
        best = self.selection.incumbent if self.selection else self.all_day
        # A first run says nothing on a seed that the incumbent lacks.
        useful = [(c, s) for c, s in wanted if seed not in c.values and (c.values or seed in best.values)]
        chosen = next((c for c, s in (*(one for one in wanted if one[1] == seed), *useful)), best)
        wanted[:] = [(c, s) for c, s in wanted if c is not chosen or (s != seed and c.values)]
        return chosen

    def record(self, candidate: Candidate, run: Run) -> None:
        """Take this period's part of a run of the day."""
        if not self.problem or run.seed in candidate.runs:
            return
        if window := played(self._day, run, self.begin, self.end):
            trips = due_between(run, self.begin, self.end)
            candidate.runs[run.seed], candidate.values[run.seed] = window, self._day.objective.value(trips)
            self._delays[candidate, run.seed] = trips.delay

    def programs(self, candidate: Candidate) -> dict[str, Program]:
        return self._present | {program.signal: program for program in candidate.plan.programs}

    def choice(self) -> tuple[Candidate, PeriodPlan]:
        """The incumbent if it beats the all-day plan; or else the candidate that beats it by most, if any."""
        outcome = PeriodPlan(
            self.begin, self.end, self.vehicles, ALL_DAY if self.all_day.plan.programs else "present"
        )
        others = [c for c in self.selection.candidates if c is not self.all_day] if self.selection else []
        if not (self.selection and others):
            return self.all_day, outcome
        incumbent, gains = self.selection.incumbent, {c: self._gain(c) for c in others}
        best = max(gains, key=gains.__getitem__)
        # The model is asked only about the all-day plan. It does not overrule the runs of the others.
        if incumbent in gains and (gains[incumbent] > 0 or not self.all_day.values):
            best = incumbent
        if seeds := self._paired(best):
            own, all_day = (float(np.mean([self._delays[c, s] for s in seeds])) for c in (best, self.all_day))
            outcome = replace(outcome, paired_runs=len(seeds), own_delay=own, all_day_delay=all_day)
        if gains[best] <= 0:
            return self.all_day, outcome
        return best, replace(outcome, choice=best.kind if best.kind in ("present", "start") else "own")

    def _paired(self, candidate: Candidate) -> list[int]:
        return [seed for seed in candidate.values if seed in self.all_day.values]

    def _gain(self, candidate: Candidate) -> float:
        """Over the all-day plan: on paired runs, or in the model if the budget left no run for that plan."""
        if seeds := self._paired(candidate):
            return float(np.mean([self.all_day.values[seed] - candidate.values[seed] for seed in seeds]))
        if self.all_day.values or not self.problem:
            return -np.inf
        analytic, costs = self.problem.analytic, []
        for one in (self.all_day, candidate):
            model = analytic.queues(one.space) if one.space else None
            costs.append(analytic.cost(model).trip_time(one.timing) if model and one.timing else 0.0)
        return costs[0] - costs[1]
