"""An experiment's searches of one scenario, side by side, and their leaders' scores on other seeds."""

from __future__ import annotations

import queue
import random
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, cast

import numpy as np

from sumo_queue.scenario import Plan
from sumo_queue.search.design import Evaluation
from sumo_queue.search.loop import search
from sumo_queue.search.problem import BudgetSpent, Problem
from sumo_queue.simulation import Request, Run, Runner, seeds
from sumo_queue.simulation.monitor import monitor
from sumo_queue.studies.comparison import in_batches
from sumo_queue.studies.experiment.result import Scores, Search
from sumo_queue.studies.problem import Question
from sumo_queue.studies.progress import Progress, begin_stage
from sumo_queue.studies.scores import Replication, replication

#: The runs after which a leader is scored, in every power of ten. Most of a gain comes early.
STEPS = (1, 1.5, 2, 3, 5, 7)
#: Each search that is under way holds a model, so these bound the memory: searches, and their lanes in all.
MOST_SEARCHES = 64
MOST_LANES = 20_000


@dataclass(frozen=True)
class Task:
    method: str
    start: str
    question: Question
    #: A user's own method. Without one, our search runs with the question's model.
    function: Callable[[Problem], Any] | None

    @property
    def seed(self) -> int:
        return self.question.options.seed


@dataclass(frozen=True, eq=False)
class Scored:
    searches: tuple[Search, ...]
    #: The present timing's runs, by the search seed on whose test they were made.
    present: dict[int, Scores]
    warnings: tuple[str, ...]


def checkpoints(budget: int) -> list[int]:
    steps = (int(step * 10**power) for power in range(len(str(budget))) for step in STEPS)
    return sorted({budget, *(runs for runs in steps if runs < budget)})


def run_searches(
    name: str, tasks: Sequence[Task], runner: Runner, replications: int, progress: Progress | None
) -> Scored:
    """Each search seed has a test with seeds of its own, which all methods share.

    The differences between two methods are then independent from pair to pair, in the noise of scoring as
    well as in that of searching, and a plain paired t-test allows for both.
    """
    budget = tasks[0].question.options.budget or 1
    found = _side_by_side(tasks, runner, begin_stage(progress, f"Searching {name}", budget * len(tasks)))
    warnings: list[str] = []
    #: Each plan and search seed that is to be tested, with a method that found the plan.
    tested = {(Plan(), task.seed): "" for task in tasks}
    for task, one in zip(tasks, found, strict=True):
        warnings += task.question.warnings
        if len(one.history) < budget:
            warnings.append(f"The method {task.method} stopped before it had spent its {budget} runs.")
        tested |= {(plan, task.seed): task.method for plan in one.leaders.values()}
    finals = {Plan(), *(one.leaders[budget] for one in found)}

    question = tasks[0].question
    requests = [
        _scoring_request(question, plan, seed, runner, is_final=plan in finals)
        for plan, search_seed in tested
        for seed in seeds(search_seed, "comparison", replications)
    ]
    runs = in_batches(runner, requests, begin_stage(progress, f"Scoring {name}", len(requests)))
    scores: dict[tuple[Plan, int], Scores] = {}
    for (plan, search_seed), method in tested.items():
        rows: list[Replication] = []
        for run in islice(runs, replications):
            rows.append(replication(run, question.warmup, question.objective))
            for fault in monitor(question.scenario, plan, run)[:1] if plan.programs else ():
                warnings.append(f"On {name}, a plan of {method} tripped the conflict monitor. {fault}")
        scores[plan, search_seed] = Scores(plan, tuple(rows))
    searches = tuple(
        Search(
            name,
            task.method,
            task.start,
            task.seed,
            one.history,
            {runs: scores[plan, task.seed] for runs, plan in one.leaders.items()},
        )
        for task, one in zip(tasks, found, strict=True)
    )
    present = {task.seed: scores[Plan(), task.seed] for task in tasks}
    return Scored(
        searches, present, (*question.scenario.warnings, *runner.warnings, *runner.errors, *warnings)
    )


def _scoring_request(question: Question, plan: Plan, seed: int, runner: Runner, is_final: bool) -> Request:
    """A final plan's runs also count collisions and emissions, unless a folder has them stored without."""
    plain = Request(plan, seed, emissions=question.objective.needs_emissions, day=question.day)
    return replace(plain, collisions=True, emissions=True) if is_final and not runner.has(plain) else plain


@dataclass(frozen=True, eq=False)
class _Found:
    history: tuple[Evaluation, ...]
    #: The plan that led at each checkpoint.
    leaders: dict[int, Plan]


def _side_by_side(tasks: Sequence[Task], runner: Runner, count: Callable[[], None]) -> list[_Found]:
    """In rounds: each search that is under way goes on until it needs runs, and then all those are made.

    Our own searches think at the same time. Users' methods take turns, in an order that the number of
    workers does not change, since they may share a variable.
    """
    room = int(np.clip(MOST_LANES // len(tasks[0].question.scenario.roads.lanes), 2, MOST_SEARCHES))
    at_once = min(room, runner.jobs, sum(task.function is None for task in tasks))
    searches = [_Searching(task, runner.jobs // max(at_once, 1)) for task in tasks]
    our_turn = deque(one for one in searches if one.task.function is None)
    their_turn = deque(one for one in searches if one.task.function is not None)
    ours: list[_Searching] = []
    theirs: list[_Searching] = []
    try:
        while ours or theirs or our_turn or their_turn:
            ours += [our_turn.popleft() for _ in range(min(at_once - len(ours), len(our_turn)))]
            theirs += [their_turn.popleft() for _ in range(min(room - len(theirs), len(their_turn)))]
            for one in ours:
                one.resume()
            for one in theirs:
                one.take_turn()
            for one in ours:
                one.wait()
            ours, theirs = ([one for one in some if one.found is None] for some in (ours, theirs))
            runs = iter(runner.run([request for one in (*ours, *theirs) for request in one.asked], count))
            for one in (*ours, *theirs):
                one.runs = list(islice(runs, len(one.asked)))
    finally:
        for one in searches:
            one.abandon()
    return [one.found for one in searches if one.found]


class _Searching:
    """One search, on a thread of its own. It stands in for that search's runner."""

    def __init__(self, task: Task, jobs: int) -> None:
        self.task, self.jobs = task, jobs
        #: The runs that it waits for, those runs once they are made, and in the end what it has found.
        self.asked: list[Request] = []
        self.runs: list[Run] = []
        self.found: _Found | None = None
        self._go_on: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._paused: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
        self._asking = threading.Lock()
        self._thread = threading.Thread(target=self._search, daemon=True)
        source = seeds(task.seed, f"method {task.method}", 1)[0]
        self._chance: Any = random.Random(source).getstate(), np.random.RandomState(source).get_state()

    def run(self, requests: Iterable[Request], on_done: Callable[[], None] | None = None) -> list[Run]:
        # A method may simulate from several threads of its own.
        with self._asking:
            self.asked = list(requests)
            self._paused.put(None)
            if not self._go_on.get():
                self._go_on.put(False)
                raise SystemExit
            return self.runs

    def resume(self) -> None:
        if self._thread.ident is None:
            self._thread.start()
        else:
            self._go_on.put(True)

    def wait(self) -> None:
        """Until it needs runs or has ended."""
        while True:
            # Without a timeout, Windows would not notice Ctrl-C.
            with suppress(queue.Empty):
                error = self._paused.get(timeout=0.5)
                break
        if error:
            raise error

    def take_turn(self) -> None:
        """With the global random generators of Python and NumPy as its own, so that it can be repeated."""
        callers = _swap_chance(self._chance)
        try:
            self.resume()
            self.wait()
        finally:
            self._chance = _swap_chance(callers)

    def abandon(self) -> None:
        self._go_on.put(False)

    def _search(self) -> None:
        try:
            with self.task.question.problem(cast(Runner, self)) as problem:
                answer, plans = _answer(self.task, problem), problem.leaders
                steps = checkpoints(problem.budget or 1)
                leaders = {runs: plans[runs - 1] if runs < len(plans) else answer for runs in steps}
                found = _Found(problem.history, leaders)
            self.found = found
        except BaseException as error:
            self._paused.put(error)
        else:
            self._paused.put(None)


def _swap_chance(states: Any) -> Any:
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.setstate(states[0])
    np.random.set_state(states[1])  # noqa: NPY002
    return before


def _answer(task: Task, problem: Problem) -> Plan:
    returned = None
    if task.function is None:
        search(problem, spend_all=True)
    else:
        try:
            with suppress(BudgetSpent):
                returned = task.function(problem)
        except Exception as error:
            error.add_note(f"This was in the method {task.method}. The finished runs are not lost.")
            raise
    if returned is None or isinstance(returned, Plan):
        return returned or problem.best
    # The optimisers of scipy return their point as x.
    return problem.plan(getattr(returned, "x", returned))
