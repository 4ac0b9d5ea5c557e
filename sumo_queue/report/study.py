"""A result of `optimize` or `evaluate`, as its sentences, pages and sheets see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from sumo_queue.report.movement_names import LONGEST_NAME, MovementNames
from sumo_queue.scenario.in_force import ShortWalk, short_walks
from sumo_queue.sheets.utdf.export import exported
from sumo_queue.studies.evaluate import Evaluation
from sumo_queue.studies.presentation import Presentation, Units
from sumo_queue.text import shorten

if TYPE_CHECKING:
    from sumo_queue.scenario import Plan, Program, Scenario
    from sumo_queue.studies.comparison import Comparison, PlanScore
    from sumo_queue.studies.optimize import Optimization
    from sumo_queue.studies.validation import Validation

PRESENT_TIMING = "Present timing"


@dataclass(frozen=True, eq=False)
class Study:
    """It is about one plan: the proposal of `optimize`, or the leading plan of `evaluate`."""

    result: Optimization | Evaluation
    plan: Plan
    #: The plan's replications, if there were any. They are the present timing's if there is no other plan.
    score: PlanScore | None
    #: What a sentence calls the plan, and what a column does.
    subject: str
    heading: str
    #: Whether `optimize` keeps the present timing after all.
    is_rejected: bool = False
    #: Whether each period was simulated on its own, so that the plan's switches never ran.
    has_separate_periods: bool = False

    @classmethod
    def of(cls, result: Optimization | Evaluation) -> Study:
        if isinstance(result, Evaluation):
            present = result.comparison.present
            if not result.comparison.plans:
                return cls(result, present.plan, present, "The present timing", PRESENT_TIMING)
            best = leading_plan(result.comparison)
            return cls(result, best.plan, best, subject_of(best), shorten(best.name, LONGEST_NAME))
        comparison, score = result.comparison, None
        if comparison:
            # A search that found nothing compares the present timing with itself.
            score = comparison.plans[0] if comparison.plans[0].plan.programs else comparison.present
        is_rejected = result.whole_day != result.whole_proposal
        heading = "Rejected plan" if is_rejected else "New plan"
        return cls(
            result,
            result.whole_proposal,
            score,
            "The new plan",
            heading,
            is_rejected,
            bool(result.proposal_by_period),
        )

    @property
    def scenario(self) -> Scenario:
        return self.result.scenario

    @property
    def comparison(self) -> Comparison | None:
        return self.result.comparison

    @property
    def scores(self) -> tuple[PlanScore, ...]:
        """The present timing's and, if it is another, the plan's. There are none without a comparison."""
        if self.comparison is None or self.score is None:
            return ()
        return tuple(dict.fromkeys((self.comparison.present, self.score)))

    @property
    def headings(self) -> tuple[str, ...]:
        return (PRESENT_TIMING, self.heading)[: len(self.scores)]

    @property
    def presentation(self) -> Presentation:
        return self.result.presentation

    @property
    def title(self) -> str:
        """The scenarios that `convert` and `demand` write have names that say nothing of their place."""
        name = self.scenario.name
        street = self.names.main_street() if name in ("scenario", "counts") else ""
        return self.presentation.title or street or name

    @property
    def other_days(self) -> Comparison | None:
        return self.result.other_days

    @property
    def validation(self) -> Validation | None:
        return self.result.validation if isinstance(self.result, Evaluation) else None

    @property
    def units(self) -> Units:
        return self.presentation.units

    @property
    def window(self) -> tuple[float, float]:
        """The times between which traffic was simulated. A scenario with no end stops with its demand."""
        scenario, network = self.scenario, self.result.network
        return scenario.begin, network.begin + network.horizon if scenario.end is None else scenario.end

    @cached_property
    def export(self) -> tuple[bytes | None, list[str]]:
        """The plan to use as a UTDF file, if the scenario came from one, and what that file leaves out."""
        if isinstance(self.result, Evaluation):
            return None, []
        return exported(self.scenario, self.result.whole_day)

    @cached_property
    def short_walks(self) -> list[ShortWalk]:
        return short_walks(self.scenario, self.plan)

    def on_paper(self) -> Study:
        """The study of the plan that the timing sheets show. A controller has no times to print."""
        if not (self.score and self.score.controller and isinstance(self.result, Evaluation)):
            return self
        comparison = self.result.comparison
        plans = tuple(score for score in comparison.plans if not score.controller)
        return Study.of(replace(self.result, comparison=replace(comparison, plans=plans)))

    @cached_property
    def names(self) -> MovementNames:
        return MovementNames(self.scenario.roads)


def subject_of(score: PlanScore) -> str:
    """Plans that were given no names are called "plan 1" and so on."""
    kind, name = "Controller" if score.controller else "Plan", shorten(score.name, LONGEST_NAME)
    return f"{kind} {name.removeprefix(f'{kind.lower()} ')}"


def leading_plan(comparison: Comparison) -> PlanScore:
    """Of the plans nearest to any limit on delay, the best that is significantly better, or else the best."""
    return min(
        comparison.plans,
        key=lambda score: (
            comparison.excess(score),
            comparison.verdict(score.name) != "better",
            score.objective,
        ),
    )


def retimed(present: Sequence[Program], plan: Plan) -> list[Program]:
    """The plan's programs that differ from the present ones on the street."""

    def shown(program: Program) -> object:
        if not program.is_fixed_time:
            return program
        return program.offset, [(phase.duration, phase.state) for phase in program.phases]

    old = {program.signal: shown(program) for program in present}
    switched = {day.signal for day in plan.timetables if len(day.programs) > 1}
    return [p for p in plan.programs if p.signal in switched or shown(p) != old[p.signal]]
