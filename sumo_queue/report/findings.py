"""What a study found, in sentences. The terminal and the page both open with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from sumo_queue.report import harms, verdicts
from sumo_queue.report.changes import change_sentences, retimed
from sumo_queue.report.corridors import corridor_sentences
from sumo_queue.report.periods import periods_notes
from sumo_queue.report.protection import protection_sentences, unprotected_turns
from sumo_queue.report.reserves import reserve_sentences
from sumo_queue.report.service import loss_sentences
from sumo_queue.report.study import Study, subject_of
from sumo_queue.report.text import capital, number, plural
from sumo_queue.report.validation import validation_sentences
from sumo_queue.scenario.short_walks import short_walks
from sumo_queue.search.objectives import TRIP_TIME
from sumo_queue.studies.check import plan_warnings
from sumo_queue.studies.comparison import monitor_warnings
from sumo_queue.studies.evaluate import Evaluation

if TYPE_CHECKING:
    from sumo_queue.studies.comparison import Comparison, PlanScore
    from sumo_queue.studies.optimize import Optimization

Tone = Literal["good", "neutral", "bad"]
_TONES: dict[str, Tone] = {"better": "good", "unclear": "neutral", "worse": "bad"}


@dataclass(frozen=True)
class Finding:
    sentence: str
    tone: Tone = "neutral"
    notes: tuple[str, ...] = ()
    #: Those of the notes that are bad news, which a page marks.
    cautions: tuple[str, ...] = ()


def study_finding(study: Study) -> Finding:
    """The verdict, then the bad news, then what supports the verdict."""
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
    return replace(finding, notes=(tally, *finding.notes))


def _plan_verdict(study: Study, comparison: Comparison, score: PlanScore) -> Finding:
    replaces = bool(harms.replaced_controllers(study.scenario, score.plan))
    sentence = verdicts.verdict_sentence(comparison, score, study.subject, against_actuated=replaces)
    finding = Finding(sentence, _TONES[comparison.verdict(score.name)])
    if comparison.measure == TRIP_TIME.measure:
        return finding
    return replace(finding, notes=(verdicts.trip_time_sentence(comparison.present, score),))


def _cautions(study: Study) -> list[str]:
    """What the monitor saw comes first, then the drawbacks of the study's own plan, then the others'."""
    scenario, comparison, names = study.scenario, study.comparison, study.names
    turns = unprotected_turns(scenario, study.result.network, study.plan)
    sentences = monitor_warnings(comparison, study.other_days)
    sentences += _drawbacks(study, study.score, study.subject)
    sentences += protection_sentences(turns, study.scores, study.subject)
    sentences += harms.walk_sentences(names, short_walks(scenario, study.plan), study.subject)
    if comparison and isinstance(study.result, Evaluation):
        for score in comparison.plans:
            if score is not study.score:
                sentences += _drawbacks(study, score, subject_of(score))
    return sentences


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
    if comparison and len(study.scores) > 1:
        sentences.append(verdicts.certainty_sentence(comparison, study.scores[1]))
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
