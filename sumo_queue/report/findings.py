"""What a study found, in the sentences with which its report opens."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from sumo_queue.report import harms, verdicts
from sumo_queue.report.content import Finding, Tone
from sumo_queue.report.corridors import corridor_sentences, slower_corridor_sentences
from sumo_queue.report.movements import reserve_sentences
from sumo_queue.report.periods import periods_notes
from sumo_queue.report.service import loss_sentences
from sumo_queue.report.study import Study, retimed, subject_of
from sumo_queue.report.validation import validation_sentences
from sumo_queue.search.objectives import TRIP_TIME
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.schedule import PERIOD_KEY, TRANSITION
from sumo_queue.studies.check import plan_warnings
from sumo_queue.studies.comparison import monitor_warnings
from sumo_queue.studies.evaluate import Evaluation
from sumo_queue.text import capital, listed, number, plural

if TYPE_CHECKING:
    from sumo_queue.scenario import Plan, Program, Scenario
    from sumo_queue.studies.comparison import Comparison, PlanScore
    from sumo_queue.studies.optimize import Optimization

TONES: dict[str, Tone] = {"better": "good", "unclear": "neutral", "worse": "bad"}
#: More different cycles than this are given as a range.
_LISTED_CYCLES = 3


def study_finding(study: Study) -> Finding:
    """The verdict and how sure it is, then the bad news, then what supports the verdict."""
    result = study.result
    if isinstance(result, Evaluation):
        finding, last = _evaluation_verdict(study, result.comparison), []
    else:
        finding, last = (
            _optimization_verdict(study, result),
            [*result.notes, *periods_notes(result), *study.export[1]],
        )
    cautions = _cautions(study)
    validated = " ".join(validation_sentences(study.validation))
    if study.validation and study.validation.passes:
        last.append(validated)
    elif study.validation:
        cautions.append(validated)
    notes = (*finding.notes, *cautions, *_support(study), *last)
    return _with_limit(study, replace(finding, notes=notes, cautions=tuple(cautions)))


def finding_of(result: Optimization | Evaluation) -> Finding:
    return study_finding(Study.of(result))


def _optimization_verdict(study: Study, result: Optimization) -> Finding:
    comparison = result.comparison
    if not retimed(study.scenario.programs, study.plan):
        spent = f"It had {plural(result.sumo_runs, 'SUMO run')}. More runs, or more to vary, may find one."
        return Finding("The search found no better plan: the present timing stays as it is.", notes=(spent,))
    finding = _plan_verdict(study, comparison, comparison.plans[0]) if comparison else _unproven(study)
    if not study.is_rejected:
        return finding
    which = "The rejected plan's first period" if study.has_separate_periods else "The rejected plan"
    kept = f"plan.add.xml keeps the present timing. {which} is in proposal.add.xml."
    if result.set_aside:
        sentence = f"The present timing stays: the new plan is set aside, as {result.set_aside}."
        return Finding(sentence, "bad", (kept, finding.sentence, *finding.notes))
    return replace(finding, notes=(kept, *finding.notes))


def _unproven(study: Study) -> Finding:
    replaces = harms.replaced_controllers(study.scenario, study.plan)
    risk = ", above all as it replaces actuated signals" if replaces else ""
    advice = f"Test it with sumo-queue evaluate before you use it{risk}."
    if study.result.settings.get("max_delay"):
        advice = f"Nor has the limit on delay been checked. {advice}"
    sentence = "The new plan is unproven: no replications were run to compare it with the present timing."
    return Finding(sentence, notes=(advice,))


def _evaluation_verdict(study: Study, comparison: Comparison) -> Finding:
    present, measure, count = comparison.present, comparison.measure, len(comparison.plans)
    if study.score is None or not count:
        notes = [f"This is the mean of {plural(len(comparison.seeds), 'SUMO run')}."]
        if measure != TRIP_TIME.measure:
            notes.insert(0, f"{capital(measure.words)} is {verdicts.amount(measure, present.objective)}.")
        return Finding(
            f"Under the present timing the mean trip takes {number(present.trip_time)} s, "
            f"of which {number(present.delay)} s is delay.",
            notes=tuple(notes),
        )
    finding = _plan_verdict(study, comparison, study.score)
    if count == 1:
        return finding
    found = [comparison.verdict(score.name) for score in comparison.plans]
    if "better" not in found and len(comparison.seeds) > 1:
        actuated = "actuated " if harms.replaced_controllers(study.scenario, study.plan) else ""
        sentence = f"No plan of the {count} is significantly better than the present {actuated}signals."
        return Finding(sentence, finding.tone, (finding.sentence, *finding.notes))
    tally = (
        f"It leads the {count} plans. Significantly better than the present timing: "
        f"{found.count('better')}. Significantly worse: {found.count('worse')}."
    )
    return replace(finding, notes=(*finding.notes, tally))


def _plan_verdict(study: Study, comparison: Comparison, score: PlanScore) -> Finding:
    replaces = bool(harms.replaced_controllers(study.scenario, score.plan))
    sentence = verdicts.verdict_sentence(comparison, score, study.subject, against_actuated=replaces)
    finding = Finding(sentence, TONES[comparison.verdict(score.name)])
    return replace(finding, notes=tuple(verdicts.verdict_notes(comparison, score)))


def _cautions(study: Study) -> list[str]:
    """What the monitor saw comes first, then the drawbacks of the study's own plan, then the others'."""
    comparison = study.comparison
    sentences = monitor_warnings(comparison, study.other_days)
    sentences += _drawbacks(study, study.score, study.subject)
    can_keep = not (isinstance(study.result, Evaluation) or study.result.settings.get("keep_corridor"))
    advice = " To forbid that, optimise with --keep-corridor." if can_keep else ""
    sentences += slower_corridor_sentences(study, advice)
    sentences += plan_cautions(study)
    if comparison and isinstance(study.result, Evaluation):
        for score in comparison.plans:
            if score is not study.score:
                sentences += _drawbacks(study, score, subject_of(score))
    return sentences


def plan_cautions(study: Study) -> list[str]:
    """What the plan takes from turning traffic and from people on foot."""
    turns = harms.unprotected_turns(study.scenario, study.result.network, study.plan)
    sentences = harms.protection_sentences(turns, study.scores, study.subject)
    return sentences + harms.walk_sentences(study.names, study.short_walks, study.subject)


def _drawbacks(study: Study, score: PlanScore | None, subject: str) -> list[str]:
    """Safety first."""
    scenario, comparison, names = study.scenario, study.comparison, study.names
    plan = score.plan if score else study.plan
    sentences = [] if study.has_separate_periods else list(plan_warnings(scenario, plan, subject))
    if comparison and score and score is not comparison.present:
        sentences += harms.harms(comparison.present, score, subject)
        sentences += jam_sentences(study, score, subject)
        sentences += harms.flattery(comparison.present, score, subject)
        sentences += loss_sentences(names, comparison, score, subject)
    return sentences + harms.lost_logic(names, harms.replaced_controllers(scenario, plan), subject)


def jam_sentences(study: Study, score: PlanScore, subject: str) -> list[str]:
    """In the replications or, if there are none there, on the other days."""
    found = harms.jams(study.scores[0], score, subject)
    if found or not (days := study.other_days):
        return found
    return harms.jams(days.present, days.score(score.name), subject, "other day")


def _support(study: Study) -> list[str]:
    comparison, days = study.comparison, study.other_days
    sentences = change_sentences(study.scenario, study.plan, study.subject) + corridor_sentences(study)
    # `optimize` may have other days and no replications.
    if days and (score := days.score(study.score.name) if study.score else days.plans[0]) is not days.present:
        sentences.append(verdicts.other_days_sentence(days, score, study.subject))
    if comparison:
        is_replayed = study.scenario.timetabled and len(study.scores) > 1
        sentences += verdicts.demand_sentences(comparison, is_replayed=is_replayed, has_other_days=bool(days))
    return sentences + reserve_sentences(study)


def _with_limit(study: Study, finding: Finding) -> Finding:
    """A limit on delay comes first if the plan misses it, or if only the plan meets it."""
    comparison, score = study.comparison, study.score
    if comparison is None or score is None or comparison.max_delay is None:
        return finding
    present = comparison.present
    now = verdicts.limit_sentence(study.names, comparison, present, "The present timing")
    sentence = (
        now if score is present else verdicts.limit_sentence(study.names, comparison, score, study.subject)
    )
    if not comparison.excess(score) and not comparison.excess(present):
        return replace(finding, notes=(sentence, *finding.notes))
    notes = (
        (finding.sentence, *finding.notes) if score is present else (now, finding.sentence, *finding.notes)
    )
    return replace(
        finding, sentence=sentence, tone="bad" if comparison.excess(score) else "good", notes=notes
    )


def change_sentences(scenario: Scenario, plan: Plan, subject: str) -> list[str]:
    """How many signals a plan retimes, and what becomes of their cycles."""
    changed = retimed(scenario.programs, plan)
    if not changed:
        return []
    count, signals = len(changed), len(scenario.programs)
    which = f"{count:,} of the {plural(signals, 'signal')}"
    if count == signals:
        which = {1: "the signal", 2: "both signals"}.get(count, f"all {count:,} signals")
    days = {day.signal: day.programs for day in plan.timetables}
    new = _cycles(program for start in changed for program in days.get(start.signal, (start,)))
    old = _cycles(p for start in changed for p in scenario.control[start.signal].in_force(scenario.clock))
    if not new:
        return [f"{subject} retimes {which}."]
    if new == old:
        return [f"{subject} retimes {which}, and keeps {new}."]
    replaced = f" in place of {old.partition(' of ')[2]}" if old else ""
    return [f"{subject} retimes {which}, with {new}{replaced}."]


def _cycles(programs: Iterable[Program]) -> str:
    """As in "a cycle of 90 s". It is empty if all run free."""
    lit = (p for p in programs if not p.is_dark and p.parameter(PERIOD_KEY) != TRANSITION)
    cycles = sorted({round(cycle, 1) for program in lit if (cycle := controller(program).cycle)})
    if len(cycles) > _LISTED_CYCLES:
        return f"cycles of {cycles[0]:g} to {cycles[-1]:g} s"
    if len(cycles) > 1:
        return f"cycles of {listed([f'{cycle:g}' for cycle in cycles])} s"
    return f"a cycle of {cycles[0]:g} s" if cycles else ""
