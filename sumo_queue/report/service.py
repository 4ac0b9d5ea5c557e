"""Level of service: each junction's, and the movements that a plan makes wait longer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sumo_queue.network.movements import MovementFigures, level_of_service
from sumo_queue.report.movement_names import MovementNames, period_name
from sumo_queue.report.text import listed, number, plural

if TYPE_CHECKING:
    from sumo_queue.studies.comparison import Comparison, PlanScore

#: A movement with fewer vehicles than this, an hour or over all the measured runs, has a delay that is
#: mostly chance, and gets no level of service.
FEWEST_VEHICLES = 5
#: Seconds a vehicle: the least rise in delay that is listed, and the least that the opening names.
LISTED_LOSS = 2.0
NAMED_LOSS = 10.0
#: The movements that one sentence names. The report's tables have the rest.
NAMED_MOVEMENTS = 3
POOR_LEVELS = ("E", "F")


@dataclass(frozen=True)
class Total:
    """Of several movements together: vehicles a second, and seconds of delay a vehicle."""

    volume: float
    delay: float

    @classmethod
    def of(cls, rows: Sequence[MovementFigures]) -> Total:
        volume = sum(row.volume for row in rows)
        return cls(volume, sum(row.volume * row.delay for row in rows) / volume)

    @property
    def los(self) -> str:
        return level_of_service(self.delay)


@dataclass(frozen=True)
class Loss:
    """One movement in one period, under the present timing and under a plan."""

    old: MovementFigures
    new: MovementFigures
    is_graded: bool

    @property
    def seconds(self) -> float:
        return self.new.delay - self.old.delay

    @property
    def falls_to_poor(self) -> bool:
        return self.new.los in POOR_LEVELS and self.new.los > self.old.los


def is_graded(comparison: Comparison, *rows: MovementFigures) -> bool:
    """Whether these movements, of one period, together carry enough traffic for a level of service."""
    begin, end = rows[0].period
    seconds = min(3600, (end - begin) * len(comparison.measured))
    return round(sum(row.volume for row in rows) * seconds, 6) >= FEWEST_VEHICLES


def losses(comparison: Comparison, score: PlanScore) -> list[Loss]:
    """The movement whose vehicles lose most each comes first, and then those that lose most in all."""
    before = {(row.period, row.movement): row for row in comparison.present.movements}
    pairs = [(before.get((row.period, row.movement)), row) for row in score.movements]
    # A movement that the plan starves may have little volume left, as drivers go round it.
    changes = [
        Loss(old, new, is_graded(comparison, old) or is_graded(comparison, new)) for old, new in pairs if old
    ]
    found = [loss for loss in changes if loss.seconds >= LISTED_LOSS or loss.falls_to_poor]
    worst = max((loss for loss in found if loss.is_graded), key=lambda loss: loss.seconds, default=None)
    return sorted(found, key=lambda loss: (loss is not worst, -loss.seconds * loss.new.volume))


def loss_sentences(names: MovementNames, comparison: Comparison, score: PlanScore, subject: str) -> list[str]:
    """The movements that fall to E or F, those that are there already and lose more, and the worst loser."""
    graded = [loss for loss in losses(comparison, score) if loss.is_graded]
    fallen = [loss for loss in graded if loss.falls_to_poor]
    large = [loss for loss in graded if loss.seconds >= NAMED_LOSS and not loss.falls_to_poor]
    deeper = [loss for loss in large if loss.new.los in POOR_LEVELS]

    def described(found: Sequence[Loss]) -> str:
        return listed([_described(names, comparison, loss) for loss in found], NAMED_MOVEMENTS)

    sentences = []
    if fallen:
        count = plural(len(fallen), "movement")
        sentences.append(f"{subject} takes {count} down to level of service E or F: {described(fallen)}.")
    if deeper:
        count = plural(len(deeper), "movement")
        sentences.append(
            f"{subject} adds delay to {count} already at level of service E or F: {described(deeper)}."
        )
    if large and graded[0] is large[0] and large[0] not in deeper:
        sentences.append(f"{subject} adds most delay to {described(large[:1])}.")
    return sentences


def movement_in_period(names: MovementNames, comparison: Comparison, row: MovementFigures) -> str:
    when = f" in {period_name(row.period)}" if comparison.has_periods else ""
    return names.movement(row.movement) + when


def _described(names: MovementNames, comparison: Comparison, loss: Loss) -> str:
    old, new = loss.old, loss.new
    levels = f"from {old.los} to {new.los}" if old.los != new.los else f"at {new.los}"
    over = f", v/c {number(new.v_c, 2)}" if (new.v_c or 0) > 1 else ""
    delays = f"{number(old.delay, 0)} s to {number(new.delay, 0)} s of delay"
    return f"{movement_in_period(names, comparison, new)} ({levels}, {delays}{over})"
