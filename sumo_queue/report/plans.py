"""The reports of `optimize` and `evaluate`, in a client's order: the finding, what to do, and the proof."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from sumo_queue.report.content import Data, Fact, Finding, Report, Section, SignalLeftAlone
from sumo_queue.report.corridors import corridor_section, corridor_table, corridors_data
from sumo_queue.report.evidence import (
    brief_table,
    comparison_record,
    evidence_section,
    other_days_section,
    replications_data,
)
from sumo_queue.report.findings import jam_sentences, study_finding
from sumo_queue.report.harms import protection_table, unprotected_turns
from sumo_queue.report.maps import roads_section
from sumo_queue.report.movements import movements_data, movements_section, reserves_section, signs_section
from sumo_queue.report.periods import period_timings, periods_section, periods_table
from sumo_queue.report.search import cycle_section, history_data, search_record, search_section
from sumo_queue.report.service import junctions_section, losers_section
from sumo_queue.report.sheet_files import sheets_pointer, write_sheets
from sumo_queue.report.study import Study, retimed
from sumo_queue.report.timing_sheet import SheetContext
from sumo_queue.report.timings import timings
from sumo_queue.report.validation import validation_data, validation_record, validation_section
from sumo_queue.report.verdicts import amount, label_of
from sumo_queue.search.objectives import TRIP_TIME
from sumo_queue.signals.conversion import settings_of
from sumo_queue.studies.evaluate import Evaluation
from sumo_queue.text import capital, listed, number, plural, shorten, span, within_sentence

if TYPE_CHECKING:
    from sumo_queue.studies.comparison import Comparison
    from sumo_queue.studies.optimize import Optimization


def optimization_report(result: Optimization) -> Report:
    study = Study.of(result)
    finding = study_finding(study)
    report = _study_report(study, finding, _proposal_sections(study, result))
    has_periods = len(result.periods) > 1
    # A search by periods retimes signals that the scenario, with its timetable, would leave alone.
    reasons = {**result.scenario.left_alone, **{rule.program.signal: rule.reason for rule in result.rules}}
    name = "the plans in periods/" if result.period_files else "plan.add.xml"
    context = _sheet_context(study, finding)
    return replace(
        report,
        command="optimize",
        title="Signal retiming study",
        left_alone=[_left_alone(study, signal, reason) for signal, reason in reasons.items() if reason],
        sections=[*report.sections, search_section(result)],
        brief=[*([periods_table(result)] if has_periods else report.brief), [result.spending]],
        record={**report.record, **search_record(result)},
        files={
            **report.files,
            **result.period_files,
            "plan.add.xml": result.plan,
            "proposal.add.xml": result.proposal if study.is_rejected else None,
            "plan.utdf.csv": study.export[0],
            "history.csv": history_data(result),
        },
        write_more=lambda folder: write_sheets(folder, result.scenario, result.whole_day, name, context),
    )


def evaluation_report(result: Evaluation) -> Report:
    study = Study.of(result)
    finding, printed = study_finding(study), study.on_paper()
    report = _study_report(study, finding, [corridor_section(study), _timing_section(study)])
    name = shorten(printed.heading, 36)
    context = _sheet_context(printed, finding if printed is study else study_finding(printed))
    return replace(
        report,
        left_alone=[
            _left_alone(study, signal, reason, plan)
            for plan, reasons in result.left_alone.items()
            for signal, reason in reasons.items()
        ],
        record={**report.record, "validation": validation_record(study.validation)},
        files={
            **report.files,
            "validation.csv": validation_data(study.validation),
            "trips.csv": Data.of(result.trips()) if result.comparison.present.trips else None,
        },
        write_more=lambda folder: write_sheets(folder, result.scenario, printed.plan, name, context),
    )


def _study_report(study: Study, finding: Finding, plan_sections: Sequence[Section]) -> Report:
    """What both commands have. Every plan is in the statistics, and the rest is about the study's own."""
    comparison, days = study.comparison, study.other_days
    files = {}
    if comparison:
        files["movements.csv"] = movements_data(study.names, comparison)
        files["replications.csv"] = replications_data(comparison)
    return Report(
        command="evaluate",
        title="Plan evaluation",
        subject=study.title,
        finding=finding,
        scenario=study.scenario,
        settings=study.result.settings,
        warnings=study.result.warnings,
        scope=scope(study),
        facts=facts(study),
        summary=[
            Section("Corridors", [corridor_table(study)]),
            junctions_section(study),
            losers_section(study),
        ],
        sections=[
            validation_section(study.validation, study.units),
            *plan_sections,
            _protection_section(study),
            roads_section(study),
            reserves_section(study),
            movements_section(study),
            signs_section(study),
            evidence_section(comparison),
            other_days_section(days),
        ],
        brief=[brief_table(comparison)] if comparison else [],
        record={
            "title": study.presentation.title or None,
            "sumo_runs": 0,
            "comparison": comparison and comparison_record(comparison),
            "other_days": days and comparison_record(days),
            "short_walks": [asdict(walk) | {"needed": walk.needed} for walk in study.short_walks],
        },
        files={**files, "corridors.csv": corridors_data(study)},
    )


def _left_alone(study: Study, signal: str, reason: str, plan: str | None = None) -> SignalLeftAlone:
    return SignalLeftAlone(signal, study.names.signal_with_id(signal), reason, plan)


def _sheet_context(study: Study, finding: Finding) -> SheetContext:
    """Each sheet finds the faults of its own signal. Those of the whole plan are given to it."""
    context = SheetContext(replace(study.presentation, title=study.title), study.window)
    if study.is_rejected:
        return context
    context = replace(context, separate_periods=study.has_separate_periods)
    cautions = [] if finding.tone == "good" else [finding.sentence]
    if len(study.scores) < 2:
        return replace(context, cautions=tuple(cautions))
    cautions += jam_sentences(study, study.scores[1], study.subject)
    return replace(context, cautions=tuple(cautions), tripped=study.scores[1].faults)


def _proposal_sections(study: Study, result: Optimization) -> list[Section]:
    changed = {program.signal for program in retimed(study.scenario.programs, study.plan)}
    searched = [rule.program.signal for rule in result.rules if not rule.reason]
    same = [study.names.signal_with_id(signal) for signal in searched if signal not in changed]
    by_period = period_timings(result, "Rejected timings" if study.is_rejected else "Signal timings")
    return [
        periods_section(result),
        corridor_section(study, _busiest(result)),
        cycle_section(result),
        *by_period,
        Section("Timing sheets", [_pointer(study)]) if by_period else _timing_section(study),
        Section(
            "Unchanged signals", [f"No other timing did better at {listed(same, len(same))}."] if same else []
        ),
    ]


def _protection_section(study: Study) -> Section:
    turns = unprotected_turns(study.scenario, study.result.network, study.plan)
    table = protection_table(turns, study.names, study.units.speed)
    return Section("Turns that lose their protected green", [table])


def _busiest(result: Optimization) -> tuple[float, float] | None:
    period = max(result.periods, key=lambda one: one.vehicles / (one.end - one.begin), default=None)
    return (period.begin, period.end) if period else None


def _pointer(study: Study) -> str:
    return sheets_pointer(
        "the present timing" if study.is_rejected else within_sentence(study.on_paper().subject)
    )


def _timing_section(study: Study) -> Section:
    scenario = study.scenario
    changed = retimed(scenario.programs, study.plan)
    if not changed:
        return Section("Timing sheets", [_pointer(study)])
    lead = "The bars give the phases in order, in seconds, each with its green, yellow and red clearance."
    drawn = [settings_of(one) for new in changed for one in (new, scenario.control[new.signal].start)]
    if any(settings.has_rings for settings in drawn):
        lead += " A controller with rings has a row for each, with every phase at its maximum."
    if any(settings.control != "pretimed" and not settings.has_rings for settings in drawn):
        lead += " An actuated green is marked with its minimum and its maximum."
    bars = timings(scenario.programs, study.plan, scenario)
    return Section(
        "Rejected timings" if study.is_rejected else "Signal timings", [lead, bars, _pointer(study)]
    )


def scope(study: Study) -> str:
    """The line under the title."""
    parts = [capital(span(*study.window)), plural(len(study.scenario.programs), "signal")]
    if study.comparison:
        parts.append(plural(round(study.comparison.present.mean("vehicles")), "vehicle"))
    return " · ".join(parts)


def facts(study: Study) -> list[Fact]:
    if study.comparison is None:
        return []
    present, score, measure = study.scores[0], study.scores[-1], study.comparison.measure

    def fact(label: str, before: float, after: float, digits: int = 1, unit: str = " s") -> Fact:
        change = f", {number(100 * (after / before - 1), 0, signed=True)}%" if before else ""
        detail = f"present {number(before, digits)}{unit}{change}" if score is not present else ""
        return Fact(label, number(after, digits) + unit, detail)

    found = [
        fact("Mean trip time", present.trip_time, score.trip_time),
        fact("Mean delay", present.delay, score.delay),
    ]
    if not math.isnan(present.mean("stops") + score.mean("stops")) and measure.name != "stops":
        found.append(fact("Stops a vehicle", present.mean("stops"), score.mean("stops"), digits=2, unit=""))
    if score is not present:
        found += _savings(study, study.comparison, score.name)
    if measure != TRIP_TIME.measure:
        detail = f"present {amount(measure, present.objective)}" if score is not present else ""
        found.insert(0, Fact(label_of(measure), amount(measure, score.objective), detail))
    return found


def _savings(study: Study, comparison: Comparison, name: str) -> Iterator[Fact]:
    """Over all the vehicles of the simulated period."""
    fuel = study.units.fuel
    for what, figure, size, unit in (
        ("Vehicle-hours", "vehicle_hours", 1, ""),
        ("Fuel", "fuel_litres", fuel.size, fuel.symbol),
    ):
        if not any(math.isnan(score.mean(figure)) for score in study.scores):
            test = comparison.test(name, figure=figure)
            saved = -test.mean / size
            label = f"{what} {'saved' if saved >= 0 else 'lost'}"
            whole = f"of {number(comparison.present.mean(figure) / size)}"
            whole += ", not significant" if test.verdict == "unclear" else " in the period"
            yield Fact(label, f"{number(abs(saved))} {unit}".strip(), whole)
