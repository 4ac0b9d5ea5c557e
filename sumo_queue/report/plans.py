"""The reports of `optimize` and `evaluate`, in a client's order: the finding, what to do, and the proof."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.report.charts import png
from sumo_queue.report.content import Fact, Finding, Section, Table
from sumo_queue.report.corridors import corridor_section, corridor_table, write_corridors
from sumo_queue.report.evidence import (
    cdf,
    comparison_record,
    evidence_section,
    other_days_section,
    write_replications,
)
from sumo_queue.report.files.timing_sheets import write_sheets
from sumo_queue.report.findings import jam_sentences, study_finding
from sumo_queue.report.harms import protection_table, unprotected_turns
from sumo_queue.report.maps import roads_section
from sumo_queue.report.movements import movements_section, reserves_section, write_movements
from sumo_queue.report.page import render_page, settings_section
from sumo_queue.report.pages.timing_sheets import sheets_pointer
from sumo_queue.report.periods import period_timings, periods_section
from sumo_queue.report.results import record_head, to_json
from sumo_queue.report.search import cycle_section, search_record, search_section, write_history
from sumo_queue.report.service import junctions_section, losers_section
from sumo_queue.report.study import Study, retimed
from sumo_queue.report.text import capital, number, plural, shorten, span, within_sentence
from sumo_queue.report.timing_sheet import SheetContext
from sumo_queue.report.timings import timings
from sumo_queue.report.validation import validation_record, validation_section, write_validation
from sumo_queue.report.verdicts import amount, label_of
from sumo_queue.scenario.short_walks import short_walks
from sumo_queue.search.objectives import TRIP_TIME
from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.phase_times import RESPONSIVE
from sumo_queue.studies.evaluate import Evaluation
from sumo_queue.writing import write_atomic

if TYPE_CHECKING:
    from sumo_queue.studies.comparison import Comparison
    from sumo_queue.studies.optimize import Optimization


def write_optimization(result: Optimization, folder: Path) -> None:
    result.plan.write(folder / "plan.add.xml")
    for name, plan in result.period_files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        plan.write(folder / name)
    write_history(folder / "history.csv", result)
    study = Study.of(result)
    if study.is_rejected:
        result.proposal.write(folder / "proposal.add.xml")
    if model := study.export[0]:
        write_atomic(folder / "plan.utdf.csv", model)
    finding = study_finding(study)
    record = study_record("optimize", study, finding) | search_record(result)
    _write_study(study, finding, record, folder)
    name = "the plans in periods/" if result.period_files else "plan.add.xml"
    write_sheets(folder, result.scenario, result.whole_day, name, _sheet_context(study, finding))


def write_evaluation(result: Evaluation, folder: Path) -> None:
    study = Study.of(result)
    finding = study_finding(study)
    write_validation(folder / "validation.csv", study.validation)
    record = study_record("evaluate", study, finding)
    _write_study(study, finding, record | {"validation": validation_record(study.validation)}, folder)
    if (printed := study.on_paper()) is not study:
        finding = study_finding(printed)
    name = shorten(printed.heading, 36)
    write_sheets(folder, result.scenario, printed.plan, name, _sheet_context(printed, finding))


def _write_study(study: Study, finding: Finding, record: Mapping[str, Any], folder: Path) -> None:
    if comparison := study.comparison:
        write_movements(folder / "movements.csv", study.names, comparison)
        write_replications(folder / "replications.csv", comparison)
        write_corridors(folder / "corridors.csv", study)
        write_atomic(folder / "cdf.png", png(cdf(comparison)))
    write_atomic(folder / "report.html", study_page(study, finding))
    write_atomic(folder / "result.json", to_json(record))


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


def study_page(study: Study, finding: Finding) -> str:
    """Every plan is in the statistics. The rest is about the study's own plan."""
    result = study.result
    settings = {"scenario": study.scenario.name, **result.settings}
    if isinstance(result, Evaluation):
        title, search = "Plan evaluation", []
        plans = [corridor_section(study), _timing_section(study)]
        settings["plans"] = [score.name for score in result.comparison.plans]
    else:
        title, search = "Signal retiming study", [search_section(result)]
        plans = _proposal_sections(study, result)
    return render_page(
        title=title,
        scenario=study.title,
        scope=scope(study),
        finding=finding.sentence,
        tone=finding.tone,
        notes=finding.notes,
        cautions=finding.cautions,
        facts=facts(study),
        summary=[
            Section("Corridors", [table] if (table := corridor_table(study)) else []),
            junctions_section(study),
            losers_section(study),
        ],
        sections=[
            _warnings_section(study, finding),
            validation_section(study.validation, study.units),
            *plans,
            _protection_section(study),
            roads_section(study),
            reserves_section(study),
            movements_section(study),
            evidence_section(study.comparison),
            other_days_section(study.other_days),
            *search,
            settings_section(settings, ()),
        ],
    )


def _warnings_section(study: Study, finding: Finding) -> Section:
    warnings = dict.fromkeys((*study.scenario.warnings, *study.result.warnings))
    return Section("Warnings", [warning for warning in warnings if warning not in finding.notes])


def _proposal_sections(study: Study, result: Optimization) -> list[Section]:
    changed = {program.signal for program in retimed(study.scenario.programs, study.plan)}
    unchanged = [
        [study.names.signal_with_id(outcome.signal), capital(outcome.note)]
        for outcome in result.outcomes
        if outcome.signal not in changed
    ]
    by_period = period_timings(result, "Rejected timings" if study.is_rejected else "Signal timings")
    return [
        periods_section(result),
        corridor_section(study, _busiest(result)),
        cycle_section(result),
        *by_period,
        Section("Timing sheets", [_pointer(study)]) if by_period else _timing_section(study),
        Section(
            "Signals left as they are", [Table(["Signal", "Why"], unchanged, (0, 1))] if unchanged else []
        ),
    ]


def _protection_section(study: Study) -> Section:
    turns = unprotected_turns(study.scenario, study.result.network, study.plan)
    table = protection_table(turns, study.names, study.units.speed)
    return Section("Turns that lose their protected green", [table] if turns else [])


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
    kinds = {program.kind for new in changed for program in (new, scenario.control[new.signal].start)}
    if "NEMA" in kinds or any(map(cabinet_phases, changed)):
        lead += " A controller with rings has a row for each, with every phase at its maximum."
    if kinds & set(RESPONSIVE) and not all(map(cabinet_phases, changed)):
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


def study_record(command: str, study: Study, finding: Finding) -> dict[str, Any]:
    """What `optimize` and `evaluate` both have."""
    return record_head(command, study.result, finding) | {
        "title": study.presentation.title or None,
        "sumo_runs": 0,
        "comparison": study.comparison and comparison_record(study.comparison),
        "other_days": study.other_days and comparison_record(study.other_days),
        "short_walks": [
            asdict(walk) | {"needed": walk.needed} for walk in short_walks(study.scenario, study.plan)
        ],
        "warnings": list(dict.fromkeys((*study.scenario.warnings, *study.result.warnings))),
    }
