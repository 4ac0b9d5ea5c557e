"""The record of a search's runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sumo_queue.scenario import Plan


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One SUMO run of the search."""

    run: int
    step: int
    #: How the plan came about; "repeat" for a further run of it, or "busy" for one on a busier day.
    kind: str
    plan: Plan
    seed: int
    trip_time: float
    delay: float
    teleports: int
    unfinished: int
    #: The model's trip time before it saw this run.
    predicted: float | None
    #: Whether the plan led once this step was over.
    best: bool = False
    #: The value that is minimised, with the charges for teleports and stuck trips.
    objective: float | None = None
    #: The first run of the plan that led once this step was over, if that plan ever ran.
    incumbent: int | None = None


def with_leaders(history: Sequence[Evaluation], leaders: Sequence[Plan]) -> tuple[Evaluation, ...]:
    """`leaders` has the plan that led after each run. The last row that is `best` is the last leader's."""
    first = {row.plan: row.run for row in reversed(history)}
    after_step = {row.step: leader for row, leader in zip(history, leaders, strict=True)}
    last = max((row.run for row in history if row.plan == leaders[-1]), default=0)
    return tuple(
        replace(
            row,
            best=row.run == last or (row.run < last and row.plan == after_step[row.step]),
            incumbent=first.get(after_step[row.step]),
        )
        for row in history
    )
