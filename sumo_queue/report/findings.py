"""What a study found, in sentences. The terminal and the page both open with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from sumo_queue.report.harms import failing_movements, harms, jams, lost_logic, replaced_controllers
from sumo_queue.report.objective_findings import (
    amount,
    figure,
    limit_sentence,
    objective_sentence,
    trip_time_note,
)
from sumo_queue.report.pages.timings import retimed
from sumo_queue.report.periods import periods_notes
from sumo_queue.report.protection import protection_sentences, unprotected_turns
from sumo_queue.report.text import number, plural, shorten
from sumo_queue.search.objectives import TRIP_TIME
from sumo_queue.studies.check import plan_warnings
from sumo_queue.studies.evaluate import Evaluation
from sumo_queue.studies.paired_test import PairedTest, paired_test

if TYPE_CHECKING:
    from sumo_queue.scenario import Plan, Scenario
    from sumo_queue.search.objectives.protocol import Measure
    from sumo_queue.studies.calibrate import Calibration
    from sumo_queue.studies.comparison import Comparison, PlanScore
    from sumo_queue.studies.optimize import Optimization

Tone = Literal["good", "neutral", "bad"]
_TONES: dict[str, Tone] = {"better": "good", "unclear": "neutral", "worse": "bad"}


@dataclass(frozen=True)
class Finding:
    sentence: str
    tone: Tone = "neutral"
    notes: tuple[str, ...] = ()


def study_finding(result: Optimization | Evaluation) -> Finding:
    return evaluation_finding(result) if isinstance(result, Evaluation) else optimization_finding(result)


def optimization_finding(result: Optimization) -> Finding:
    finding, comparison = _proposal_finding(result), result.comparison
    finding = _with_protection(finding, result, result.proposal, comparison.plans[0] if comparison else None)
    if comparison is None:
        unchecked = ("Nor has the limit on delay been checked.",) * bool(result.settings.get("max_delay"))
        return replace(finding, notes=(*unchecked, *finding.notes))
    if not retimed(result.scenario.programs, result.plan):
        return _with_limit(finding, result.scenario, comparison, comparison.present, "The present timing")
    return _with_limit(finding, result.scenario, comparison, comparison.plans[0], "The new plan")


def _proposal_finding(result: Optimization) -> Finding:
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
            notes=(
                f"Test it with sumo-queue evaluate before you use it{risk}.",
                *lost,
                *periods_notes(result),
            ),
        )
    finding = plan_finding(result.scenario, comparison, comparison.plans[0], "The new plan")
    finding = replace(finding, notes=(*finding.notes, *periods_notes(result)))
    if result.plan == result.proposal:
        return finding
    kept = "plan.add.xml keeps the present timing. The rejected plan is in proposal.add.xml."
    if comparison.excess(comparison.plans[0]) > comparison.excess(comparison.present):
        missed = limit_sentence(result.scenario, comparison, comparison.plans[0], "The new plan")
        return Finding(missed, "bad", (kept, finding.sentence, *finding.notes))
    return Finding(finding.sentence, finding.tone, (kept, *finding.notes))


def evaluation_finding(result: Evaluation) -> Finding:
    comparison = result.comparison
    score = leading_plan(comparison) if comparison.plans else comparison.present
    subject = f"Plan {shorten(score.name, 48)}" if comparison.plans else "The present timing"
    finding = _with_protection(_plans_finding(result), result, score.plan, score)
    return _with_limit(finding, result.scenario, comparison, score, subject)


def _with_protection(
    finding: Finding, result: Optimization | Evaluation, plan: Plan, score: PlanScore | None
) -> Finding:
    turns = unprotected_turns(result.scenario, result.network, plan)
    scores = (result.comparison.present, score) if result.comparison and score else None
    return replace(finding, notes=(*protection_sentences(turns, scores), *finding.notes))


def _with_limit(
    finding: Finding, scenario: Scenario, comparison: Comparison, score: PlanScore, subject: str
) -> Finding:
    """A limit on delay comes first if the plan misses it, or if only the plan meets it."""
    if comparison.max_delay is None:
        return finding
    present, sentence = comparison.present, limit_sentence(scenario, comparison, score, subject)
    now = [limit_sentence(scenario, comparison, present, "The present timing")] * (score is not present)
    if comparison.excess(score) or comparison.excess(present):
        tone: Tone = "bad" if comparison.excess(score) else "good"
        return Finding(sentence, tone, (*now, finding.sentence, *finding.notes))
    return replace(finding, notes=(sentence, *finding.notes))


def _plans_finding(result: Evaluation) -> Finding:
    comparison = result.comparison
    if not comparison.plans:
        present, measure = comparison.present, comparison.measure
        chosen = f"{measure.words.capitalize()} is {amount(measure, present.objective)}."
        return Finding(
            f"Under the present timing the mean trip takes {number(present.trip_time)} s, "
            f"of which {number(present.delay)} s is delay.",
            notes=(
                *[chosen] * (measure != TRIP_TIME.measure),
                f"This is the mean of {plural(len(comparison.seeds), 'SUMO run')}.",
            ),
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
    """Of the plans nearest to any limit on delay, the best that is significantly better, or else the best."""
    return min(
        comparison.plans,
        key=lambda score: (
            comparison.excess(score),
            comparison.verdict(score.name) != "better",
            score.objective,
        ),
    )


def plan_finding(scenario: Scenario, comparison: Comparison, score: PlanScore, subject: str) -> Finding:
    """One plan against the present timing. Bad news comes first."""
    test = score.objective_change
    assert test is not None
    notes = (
        *_drawbacks(scenario, comparison, score, subject),
        _evidence(test, len(comparison.seeds), comparison.measure),
        *_caveats(comparison.present, score),
    )
    if comparison.measure != TRIP_TIME.measure:
        notes = (trip_time_note(comparison.present, score), *notes)
        return Finding(objective_sentence(comparison, score, subject), _TONES[test.verdict], notes)
    before, after = number(comparison.present.trip_time), number(score.trip_time)
    size = f"{number(abs(test.mean))} s ({number(100 * abs(test.mean) / comparison.present.trip_time)}%)"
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


def interval(test: PairedTest, measure: Measure = TRIP_TIME.measure) -> str:
    return (
        "n/a"
        if test.low is None
        else f"{figure(measure, test.low, signed=True)} to {figure(measure, test.high, signed=True)}"
    )


def level(test: PairedTest) -> str:
    return f"{100 * test.confidence:.4g}%"


def p_value(test: PairedTest) -> str:
    return "< 0.001" if test.p_value is not None and test.p_value < 0.001 else number(test.p_value, 3)


def _drawbacks(scenario: Scenario, comparison: Comparison, score: PlanScore, subject: str) -> list[str]:
    return [
        *plan_warnings(scenario, score.plan, subject),
        *harms(comparison.present, score, subject),
        *jams(comparison.present, score, subject),
        *failing_movements(scenario, comparison, score, subject),
        *lost_logic(scenario, score.plan, subject),
    ]


def _evidence(test: PairedTest, replications: int, measure: Measure) -> str:
    if test.low is None:
        return "One replication cannot tell a real change from chance. The t-test needs at least two."
    if test.t is None:
        outcome = "the two gave the same result" if test.mean == 0 else "the difference was the same"
        return f"In all {replications} paired replications {outcome}, so there is no spread to test."
    p, span = p_value(test), f"{interval(test, measure)} {measure.unit}".strip()
    of = f"in {measure.words} " * (measure != TRIP_TIME.measure)
    return (
        f"Over {replications} paired SUMO replications, the {level(test)} confidence interval of the change "
        f"{of}is {span} (paired t-test, p {p if p.startswith('<') else '= ' + p})."
    )


def _caveats(present: PlanScore, score: PlanScore) -> list[str]:
    """The ways in which a mean trip time can flatter a plan."""
    notes = []
    for count, what in (
        ("teleports", "SUMO teleports more stuck vehicles"),
        ("dropped", "SUMO drops more vehicles before they enter"),
        ("unfinished", "more trips are unfinished at the end"),
    ):
        before, after = ([getattr(row, count) for row in s.replications] for s in (present, score))
        if paired_test(before, after).verdict == "worse":
            counts = f"{number(score.mean(count))} a run against {number(present.mean(count))}"
            notes.append(f"Under this plan {what} ({counts}), which flatters its trip time.")
    return notes
