"""What a search and a comparison need from an objective."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from sumo_queue.models.protocol import EdgeModel, Model
    from sumo_queue.network.timing import Timing
    from sumo_queue.scenario import SignalRule
    from sumo_queue.simulation import Run


@dataclass(frozen=True)
class Measure:
    """What results call an objective."""

    #: As `--objective` takes it, and as a sentence has it.
    name: str
    words: str
    unit: str = "s"


class Objective(Protocol):
    """A subclass need only give `measure`, `score` and `in_model`."""

    measure: Measure
    #: Whether `value` is in seconds of delay. If not, the selection scales it by its spread.
    is_delay: bool = False
    #: Whether `value` needs runs that record the movements.
    needs_movements: bool = False

    def score(self, run: Run, since: float) -> float:
        """The figure that a comparison tests, over those due to set out from `since`. Lower is better."""

    def value(self, run: Run) -> float:
        """The figure by which a search ranks plans."""
        return self.score(run, float("-inf"))

    def in_model(self, model: Model, run: Run) -> Model:
        """A model whose `trip_time` rises and falls with this objective, near a measured run's traffic."""

    def fitted(self, model: EdgeModel, window: Sequence[tuple[Timing, Run]]) -> Objective:
        """The same objective, with its part of the model fitted to some runs."""
        return self

    def rule(self, rule: SignalRule) -> SignalRule:
        """A signal's rule, with any further phases that are worth adjusting."""
        return rule
