"""The search loop, after Osorio and Bierlaire (2013), with ranking and selection as its acceptance test."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sumo_queue.scenario import Plan
from sumo_queue.search.selection import Candidate, Replication, Selection
from sumo_queue.simulation import Run


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One SUMO run of the search."""

    run: int
    step: int
    #: How the plan came about, or "repeat" for a further run of it.
    kind: str
    plan: Plan
    seed: int
    trip_time: float
    delay: float
    teleports: int
    unfinished: int
    #: The model's trip time before it saw this run.
    predicted: float | None
    #: Whether the plan was the incumbent once this step was over.
    best: bool = False

    @classmethod
    def of(
        cls, run: Run, number: int, step: int, kind: str, plan: Plan, predicted: float | None
    ) -> Evaluation:
        unfinished = int(np.sum(~run.trips.finished))
        return cls(
            number, step, kind, plan, run.seed, run.trip_time, run.delay, run.teleports, unfinished, predicted
        )


class Stage(Protocol):
    #: The runs of the whole search after which this stage must hand over.
    @property
    def last_run(self) -> int: ...

    def propose(self, selection: Selection, count: int) -> None:
        """Learn from the runs so far, and enter about `count` challengers, or none if it has no more.

        A `count` of 0 says that the next runs are taken, so only a plan that should not wait is entered.
        """

    def predict(self, candidate: Candidate) -> float | None: ...


def search(
    selection: Selection,
    stages: Sequence[Stage],
    simulate: Callable[[Sequence[Replication]], Sequence[Run]],
    history: list[Evaluation],
    jobs: int,
) -> Candidate:
    """The best plan. Given the same runs it asks for the same again, so a command can resume."""
    for stage in stages:
        selection.restart_count()
        while (width := min(jobs, stage.last_run - len(history))) > 0:
            # 1. Spend runs on the challengers that may yet win. Fill up with new ones.
            stage.propose(selection, width - len(selection.next_runs(width)))
            batch = selection.next_runs(width)
            if not batch:
                break
            # 2. Simulate.
            notes = [("repeat" if c.runs else c.kind, c.plan, stage.predict(c)) for c, _ in batch]
            runs = simulate(batch)
            # 3. Accept a challenger only on paired evidence.
            selection.update()
            step = history[-1].step + 1
            for run, note in zip(runs, notes, strict=True):
                evaluation = Evaluation.of(run, len(history) + 1, step, *note)
                history.append(replace(evaluation, best=evaluation.plan == selection.incumbent.plan))
    return selection.incumbent
