"""The final test of a search's winner, and what takes its place if it fails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from statistics import median_low
from typing import Any

import numpy as np

from sumo_queue.controls.margins import LONGER_GAPS
from sumo_queue.models.protocol import sees_cycles
from sumo_queue.network.movements import MovementFigures
from sumo_queue.scenario import Plan
from sumo_queue.search.design import PRESENT, DayDesign, Design
from sumo_queue.search.loop import Finalists
from sumo_queue.search.objectives.limits import FEW_VEHICLES, Limited, Limits
from sumo_queue.search.period import Period
from sumo_queue.search.problem import Problem
from sumo_queue.search.proposers.coordinated import best_nearby, model_optima
from sumo_queue.simulation import seeds
from sumo_queue.studies.comparison import Comparison, PlanScore, compare, compare_other_days
from sumo_queue.studies.corridors import LEAST_SLOWING, direction_scores
from sumo_queue.studies.scores import Replication

#: The proposal's name in the comparison.
PROPOSAL = "new"
#: A replication has jammed if its delay is so many times the plan's usual: with a teleport, and without.
JAM_WITH_TELEPORT = 1.25
JAM = 2.0
#: How often a plan that misses a limit may be changed, each time for a new comparison.
MOST_MENDS = 3
#: At a signal that stays as it is, so much more v/c is the chance of its greens and of the drivers' routes.
CHANCE_V_C = 0.05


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
    #: Which limit it misses, in words that follow "it", and the movements whose v/c is too high.
    miss: str | None = None
    overloaded: tuple[MovementFigures, ...] = ()

    @property
    def set_aside(self) -> str | None:
        """Why the present timing stays, whatever the plan gains on average."""
        reason = self.fault or (self.jam if self.is_harmful else None) or self.miss
        return reason and f"it {reason}"


def proven(
    problem: Problem, finalists: Finalists, limits: Limits, replications: int, days: int, **test: Any
) -> Proof:
    """Compare the winner, or the runner-up if the winner fails. `test` has the keywords of `compare`."""
    test |= {
        "monitor": problem.schedule.monitor,
        "breaks": problem.schedule.times[1:-1],
        "objective": problem.objective,
        "max_delay": limits.max_delay,
    }

    def tested(design: DayDesign, seed: int) -> Proof:
        def briefly(one: DayDesign) -> Proof:
            early = {"gives_up": lambda found: bool(_with_misses(Proof(one), found, limits).miss)}
            return _tested(problem, one, limits, replications, days, seed, test | early)

        return _mended(problem, design, briefly)

    proof = tested(finalists.winner, problem.seed)
    failure = proof.fault or proof.jam or proof.miss
    if failure and finalists.runner_up:
        # The seeds that showed the failure have had a say in the choice, so they prove nothing more.
        (fresh,) = seeds(problem.seed, "runner-up", 1)
        second = tested(finalists.runner_up, fresh)
        is_worse = second.comparison is not None and second.comparison.prefers_present(PROPOSAL)
        if not (second.fault or second.jam or second.miss or is_worse):
            note = f"The search's winner {failure}, so this plan is the runner-up, tested on fresh seeds."
            return replace(second, notes=(note, *second.notes))
        proof = replace(proof, notes=("The runner-up failed its own test, on fresh seeds.",))
    if proof.comparison and len(proof.comparison.seeds) < replications:
        # The report says what the plan would have gained.
        whole = _tested(problem, proof.design, limits, replications, days, problem.seed, test)
        proof = replace(whole, notes=proof.notes)
    if proof.jam and not proof.set_aside:
        note = f"The plan {proof.jam}, though even there it had less delay than the present timing."
        return replace(proof, notes=(note, *proof.notes))
    return proof


def _mended(problem: Problem, design: DayDesign, tested: Callable[[DayDesign], Proof]) -> Proof:
    """A plan that misses a limit is changed to meet it, if it then still gains."""
    first = proof = tested(design)
    for attempt in range(MOST_MENDS):
        if not proof.miss:
            break
        pairs = zip(problem.periods, proof.design, strict=True)
        if proof.overloaded:
            day = tuple(_with_capacity(period, own, proof) for period, own in pairs)
        else:
            rng = np.random.default_rng(seeds(problem.seed, "mend", 1)) if attempt % 2 else None
            day = tuple(_with_quicker_drives(period, own, proof, rng) for period, own in pairs)
        if day != proof.design and problem.plan_of(day).programs:
            proof = tested(day)
    if proof is first or proof.miss or not proof.comparison or proof.comparison.prefers_present(PROPOSAL):
        return first
    return replace(proof, notes=(f"The search's plan {first.miss}, and was changed to keep that limit.",))


def _with_quicker_drives(
    period: Period, design: Design, proof: Proof, rng: np.random.Generator | None
) -> Design:
    """The model's best plan near the design or, with `rng`, anywhere, given the comparison's runs."""
    analytic, comparison = period.analytic, proof.comparison
    if not (
        comparison
        and isinstance(analytic.objective, Limited)
        and period.is_searched
        and design.space
        and design.timing
    ):
        return design
    if not sees_cycles(queues := analytic.queues(design.space)):
        return design
    runs = [(period.shown(design) or design.timing, run) for run in comparison.score(PROPOSAL).measured]
    analytic.objective = analytic.objective.against(comparison.measured).fitted(queues, runs)
    if rng:
        return next(model_optima(period, rng)) or design
    return period.design(design.kind, design.space, best_nearby(period, design, ())[1], design.controllers)


def _with_capacity(period: Period, design: Design, proof: Proof) -> Design:
    """An overloaded signal gets longer gaps, or else its present timing."""
    begin, end = period.window or (-inf, inf)
    signals = {row.movement.signal for row in proof.overloaded if begin <= row.period.begin < end}
    if not (signals & design.controllers.keys() and design.space and design.timing):
        return design
    offered, names = period.offered(design.space, design.timing), dict(design.controllers)
    for signal in signals & names.keys():
        can_hold = LONGER_GAPS in offered[signal] and names[signal] not in (LONGER_GAPS, PRESENT)
        names[signal] = LONGER_GAPS if can_hold else PRESENT
    return period.design(design.kind, design.space, design.timing, names)


def _overloaded(day: DayDesign, comparison: Comparison, limit: float) -> list[MovementFigures]:
    """To the two decimals in which reports give v/c, the worst first."""
    today = {(row.period, row.movement): row.hcm_v_c or 0.0 for row in comparison.present.movements}
    changed = {
        program.signal
        for design in day
        for program in design.programs
        if design.controllers.get(program.signal) != PRESENT
    }

    def excess(row: MovementFigures) -> float:
        allowed = max(limit, today.get((row.period, row.movement), 0.0))
        return (row.hcm_v_c or 0.0) - allowed - (0.005 if row.movement.signal in changed else CHANCE_V_C)

    def has_traffic(row: MovementFigures) -> bool:
        """An actuated phase that nobody happened to call shows no capacity."""
        return row.volume * (row.period.end - row.period.begin) * len(comparison.measured) >= FEW_VEHICLES

    rows = filter(has_traffic, comparison.score(PROPOSAL).movements)
    return sorted((row for row in rows if excess(row) > 0), key=excess, reverse=True)


def _with_misses(proof: Proof, comparison: Comparison, limits: Limits) -> Proof:
    if limits.max_vc and (rows := _overloaded(proof.design, comparison, limits.max_vc)):
        signals = ", ".join(f"'{signal}'" for signal in dict.fromkeys(row.movement.signal for row in rows))
        miss = f"took v/c above the --max-vc of {limits.max_vc:g} at {signals} ({rows[0].hcm_v_c:.2f})"
        return replace(proof, miss=miss, overloaded=tuple(rows))
    for way in limits.kept:
        change = direction_scores(way, comparison)[-1].changes.get("travel_time")
        if change and change.mean >= LEAST_SLOWING:
            return replace(
                proof,
                miss=f"made the {way.heading} drive {change.mean:.0f} s slower, despite --keep-corridor",
            )
    return proof


def _tested(
    problem: Problem,
    design: DayDesign,
    limits: Limits,
    replications: int,
    days: int,
    seed: int,
    test: dict[str, Any],
) -> Proof:
    runner, scenario = problem.schedule.runner, problem.scenario
    plans: dict[str, Plan] = {PROPOSAL: problem.plan_of(design)}
    comparison = (
        compare(runner, scenario, plans, replications=replications, seed=seed, **test)
        if replications
        else None
    )
    proof = Proof(design, comparison)
    if comparison:
        proof = _with_misses(proof, comparison, limits)
    other_days = (
        None if proof.miss else compare_other_days(runner, scenario, plans, days=days, seed=seed, **test)
    )
    proof = replace(proof, other_days=other_days)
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
