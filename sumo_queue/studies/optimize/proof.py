"""The final test of a search's winner, and what takes its place if it fails."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import median_low
from typing import Any

from sumo_queue.scenario import Plan
from sumo_queue.search.design import DayDesign
from sumo_queue.search.loop import Finalists
from sumo_queue.search.problem import Problem
from sumo_queue.simulation import seeds
from sumo_queue.studies.comparison import Comparison, PlanScore, compare, compare_other_days
from sumo_queue.studies.scores import Replication

#: The proposal's name in the comparison.
PROPOSAL = "new"
#: A replication has jammed if its delay is so many times the plan's usual: with a teleport, and without.
JAM_WITH_TELEPORT = 1.25
JAM = 2.0


@dataclass(frozen=True, eq=False)
class Proof:
    design: DayDesign
    comparison: Comparison | None = None
    other_days: Comparison | None = None
    #: Why the plan must not be used, in words that follow "it".
    fault: str | None = None
    #: How it jammed where the present timing did not, in words that follow "it".
    jam: str | None = None
    #: Whether a jam made some replication worse than the present timing's.
    is_harmful: bool = False
    notes: tuple[str, ...] = ()

    @property
    def set_aside(self) -> str | None:
        """Why the present timing stays, whatever the plan gains on average."""
        reason = self.fault or (self.jam if self.is_harmful else None)
        return reason and f"it {reason}"


def proven(problem: Problem, finalists: Finalists, replications: int, days: int, **test: Any) -> Proof:
    """Compare the winner, or the runner-up if the winner fails. `test` has the keywords of `compare`."""
    test |= {
        "monitor": problem.schedule.monitor,
        "breaks": problem.schedule.times[1:-1],
        "objective": problem.objective,
    }
    proof = _tested(problem, finalists.winner, replications, days, problem.seed, test)
    failure = proof.fault or proof.jam
    if failure and finalists.runner_up:
        # The seeds that showed the failure have had a say in the choice, so they prove nothing more.
        (fresh,) = seeds(problem.seed, "runner-up", 1)
        second = _tested(problem, finalists.runner_up, replications, days, fresh, test)
        is_worse = second.comparison is not None and second.comparison.prefers_present(PROPOSAL)
        if not (second.fault or second.jam or is_worse):
            note = f"The search's winner {failure}, so this plan is the runner-up, tested on fresh seeds."
            return replace(second, notes=(note,))
        proof = replace(proof, notes=("The runner-up failed its own test, on fresh seeds.",))
    if proof.jam and not proof.set_aside:
        note = f"The plan {proof.jam}, though even there it had less delay than the present timing."
        return replace(proof, notes=(note, *proof.notes))
    return proof


def _tested(
    problem: Problem, design: DayDesign, replications: int, days: int, seed: int, test: dict[str, Any]
) -> Proof:
    runner, scenario = problem.schedule.runner, problem.scenario
    plans: dict[str, Plan] = {PROPOSAL: problem.plan_of(design)}
    comparison = (
        compare(runner, scenario, plans, replications=replications, seed=seed, **test)
        if replications
        else None
    )
    other_days = compare_other_days(runner, scenario, plans, days=days, seed=seed, **test)
    proof = Proof(design, comparison, other_days)
    scores = [one.score(PROPOSAL) for one in (comparison, other_days) if one]
    if any(score.faults for score in scores):
        return replace(proof, fault="tripped the conflict monitor")
    if any(one.score(PROPOSAL).errors and not one.present.errors for one in (comparison, other_days) if one):
        return replace(proof, fault="made SUMO log an error")
    if comparison is None:
        return proof
    present = {row.seed: row for row in comparison.present.replications}
    troubled = {
        row.seed for row in (*_jams(comparison.present), *(r for r in present.values() if r.teleports))
    }
    if len(jams := _jams(comparison.score(PROPOSAL))) <= len(troubled):
        return proof
    is_harmful = any(row.delay > present[row.seed].delay for row in jams)
    return replace(proof, jam=f"jammed in {len(jams)} of {replications} replications", is_harmful=is_harmful)


def _jams(score: PlanScore) -> list[Replication]:
    usual = median_low(row.delay for row in score.replications)
    return [r for r in score.replications if r.delay > usual * (JAM_WITH_TELEPORT if r.teleports else JAM)]
