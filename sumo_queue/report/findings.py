"""What a study found, in sentences. The terminal and the page both open with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from sumo_queue.report.harms import failing_movements, harms, lost_logic, replaced_controllers
from sumo_queue.report.pages.timings import retimed
from sumo_queue.report.text import number, plural, shorten
from sumo_queue.studies.check import plan_warnings
from sumo_queue.studies.paired_test import PairedTest, paired_test

if TYPE_CHECKING:
    from sumo_queue.scenario import Scenario
    from sumo_queue.studies.calibrate import Calibration
    from sumo_queue.studies.comparison import Comparison, PlanScore
    from sumo_queue.studies.evaluate import Evaluation
    from sumo_queue.studies.optimize import Optimization


@dataclass(frozen=True)
class Finding:
    sentence: str
    tone: Literal["good", "neutral", "bad"] = "neutral"
    notes: tuple[str, ...] = ()


def optimization_finding(result: Optimization) -> Finding:
    comparison = result.comparison
    if not retimed(result.scenario.programs, result.proposal):
        return Finding(
            "The search found no better plan: the present timing stays as it is.",
            notes=(
                f"It had {plural(result.sumo_runs, 'SUMO run')}. More runs, or more to vary, may find one.",
            ),
        )
    if comparison is None:
        lost = lost_logic(result.scenario, result.proposal, "The new plan")
        risk = ", above all as it replaces actuated signals" * bool(lost)
        return Finding(
            "The new plan is unproven: no replications were run to compare it with the present timing.",
            notes=(f"Test it with sumo-queue evaluate before you use it{risk}.", *lost),
        )
    finding = plan_finding(result.scenario, comparison, comparison.plans[0], "The new plan")
    if result.plan == result.proposal:
        return finding
    kept = "plan.add.xml keeps the present timing. The rejected plan is in proposal.add.xml."
    return Finding(finding.sentence, finding.tone, (kept, *finding.notes))


def evaluation_finding(result: Evaluation) -> Finding:
    comparison = result.comparison
    if not comparison.plans:
        present = comparison.present
        return Finding(
            f"Under the present timing the mean trip takes {number(present.trip_time)} s, "
            f"of which {number(present.delay)} s is delay.",
            notes=(f"This is the mean of {plural(len(comparison.seeds), 'SUMO run')}.",),
        )
    best = leading_plan(comparison)
    finding = plan_finding(result.scenario, comparison, best, f"Plan {shorten(best.name, 48)}")
    count = len(comparison.plans)
    if count == 1:
        return finding
    others = [
        sentence
        for score in comparison.plans
        if score is not best
        for sentence in _drawbacks(result.scenario, comparison, score, f"Plan {shorten(score.name, 48)}")
    ]
    finding = replace(finding, notes=(*finding.notes, *others))
    verdicts = [comparison.verdict(score.name) for score in comparison.plans]
    if "better" not in verdicts and len(comparison.seeds) > 1:
        actuated = "actuated " if replaced_controllers(result.scenario, best.plan) else ""
        sentence = f"No plan of the {count} is significantly better than the present {actuated}signals."
        return Finding(sentence, finding.tone, (finding.sentence, *finding.notes))
    tally = (
        f"It leads the {count} plans. Significantly better than the present timing: "
        f"{verdicts.count('better')}. Significantly worse: {verdicts.count('worse')}."
    )
    return Finding(finding.sentence, finding.tone, (tally, *finding.notes))


def leading_plan(comparison: Comparison) -> PlanScore:
    """The fastest of the plans that are significantly better, or else the fastest."""
    return min(
        comparison.plans, key=lambda score: (comparison.verdict(score.name) != "better", score.trip_time)
    )


def plan_finding(scenario: Scenario, comparison: Comparison, score: PlanScore, subject: str) -> Finding:
    """One plan against the present timing. Bad news comes first."""
    test = score.trip_time_change
    assert test is not None
    before, after = number(comparison.present.trip_time), number(score.trip_time)
    size = f"{number(abs(test.mean))} s ({number(100 * abs(test.mean) / comparison.present.trip_time)}%)"
    notes = (
        *_drawbacks(scenario, comparison, score, subject),
        _evidence(test, len(comparison.seeds)),
        *_caveats(comparison.present, score),
    )
    if test.verdict == "better":
        return Finding(
            f"{subject} cuts the mean trip time by {size}, from {before} s to {after} s.", "good", notes
        )
    trips = f"the mean trip takes {after} s under it and {before} s now"
    beaten_by_detectors = test.mean > 0 and bool(replaced_controllers(scenario, score.plan))
    if test.verdict == "worse" and beaten_by_detectors:
        lower = subject[0].lower() + subject[1:]
        return Finding(f"The present signals are actuated and do better than {lower}: {trips}.", "bad", notes)
    if test.verdict == "worse":
        return Finding(
            f"{subject} is worse than the present timing: it adds {size} to the mean trip.", "bad", notes
        )
    if test.low is None:
        return Finding(f"{subject} is unproven: in the one replication, {trips}.", "neutral", notes)
    present = "signals, which are actuated and do better on average" if beaten_by_detectors else "timing"
    return Finding(
        f"{subject} is not significantly better than the present {present}: {trips}.", "neutral", notes
    )


def calibration_finding(result: Calibration) -> Finding:
    before, after = (number(100 * accuracy.median_error) for accuracy in (result.before, result.after))
    plans = plural(sum(plan.held_out for plan in result.plans), "plan")
    ranks = (
        f"The rank correlation with SUMO on those plans is {number(result.after.spearman, 2)}, and was "
        f"{number(result.before.spearman, 2)}. At 1, the model orders plans exactly as SUMO does."
    )
    if result.after.median_error < result.before.median_error:
        change = f"cuts the model's median error in delay from {before}% to {after}%"
        return Finding(f"Calibration {change}, on {plans} that the fit did not see.", "good", (ranks,))
    change = f"its median error in delay is {after}%, and was {before}%"
    return Finding(
        f"Calibration did not improve the model: on {plans} that the fit did not see, {change}.",
        "bad",
        (ranks,),
    )


def interval(test: PairedTest) -> str:
    return (
        "n/a" if test.low is None else f"{number(test.low, signed=True)} to {number(test.high, signed=True)}"
    )


def level(test: PairedTest) -> str:
    return f"{100 * test.confidence:.4g}%"


def p_value(test: PairedTest) -> str:
    return "< 0.001" if test.p_value is not None and test.p_value < 0.001 else number(test.p_value, 3)


def _drawbacks(scenario: Scenario, comparison: Comparison, score: PlanScore, subject: str) -> list[str]:
    return [
        *plan_warnings(scenario, score.plan, subject),
        *harms(comparison.present, score, subject),
        *failing_movements(scenario, comparison, score, subject),
        *lost_logic(scenario, score.plan, subject),
    ]


def _evidence(test: PairedTest, replications: int) -> str:
    if test.low is None:
        return "One replication cannot tell a real change from chance. The t-test needs at least two."
    if test.t is None:
        outcome = "the two gave the same trip times" if test.mean == 0 else "the difference was the same"
        return f"In all {replications} paired replications {outcome}, so there is no spread to test."
    p = p_value(test)
    return (
        f"Over {replications} paired SUMO replications, the {level(test)} confidence interval of the change "
        f"is {interval(test)} s (paired t-test, p {p if p.startswith('<') else '= ' + p})."
    )


def _caveats(present: PlanScore, score: PlanScore) -> list[str]:
    """The ways in which a mean trip time can flatter a plan."""
    notes = []
    for figure, what in (
        ("teleports", "SUMO teleports more stuck vehicles"),
        ("dropped", "SUMO drops more vehicles before they enter"),
        ("unfinished", "more trips are unfinished at the end"),
    ):
        before, after = ([getattr(row, figure) for row in s.replications] for s in (present, score))
        if paired_test(before, after).verdict == "worse":
            counts = f"{number(score.mean(figure))} a run against {number(present.mean(figure))}"
            notes.append(f"Under this plan {what} ({counts}), which flatters its trip time.")
    return notes
