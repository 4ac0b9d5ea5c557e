"""The report of `optimize` and `evaluate`, in a client's order: what was found, what to do, and the proof."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sumo_queue.report.changes import retimed
from sumo_queue.report.corridors import corridor_section, corridor_table
from sumo_queue.report.figures.cycle_delay import cycle_delay
from sumo_queue.report.figures.search_progress import search_progress
from sumo_queue.report.files.records import versions
from sumo_queue.report.pages import summary
from sumo_queue.report.pages.evidence import evidence_section, other_days_section
from sumo_queue.report.pages.movements import movements_section
from sumo_queue.report.pages.page import Chart, Section, render_page
from sumo_queue.report.pages.roads import roads_section
from sumo_queue.report.pages.timing_sheets import sheets_pointer
from sumo_queue.report.pages.timings import timings
from sumo_queue.report.periods import period_timings, periods_section
from sumo_queue.report.protection import protection_table, unprotected_turns
from sumo_queue.report.reserves import reserves_section
from sumo_queue.report.tables import Table
from sumo_queue.report.text import capital, within_sentence
from sumo_queue.report.validation import validation_section
from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.phase_times import RESPONSIVE
from sumo_queue.studies.evaluate import Evaluation

if TYPE_CHECKING:
    from sumo_queue.report.findings import Finding
    from sumo_queue.report.study import Study
    from sumo_queue.studies.optimize import Optimization


def study_page(study: Study, finding: Finding) -> str:
    """Every plan is in the statistics. The rest is about the study's own plan."""
    result = study.result
    settings = {"scenario": study.scenario.name, **result.settings}
    if isinstance(result, Evaluation):
        title, search = "Plan evaluation", []
        plans = [corridor_section(study), _timing_section(study)]
        settings["plans"] = [score.name for score in result.comparison.plans]
    else:
        title, search = "Signal retiming study", [_search_section(result)]
        plans = _proposal_sections(study, result)
    return render_page(
        title=title,
        scenario=study.title,
        scope=summary.scope(study),
        finding=finding.sentence,
        tone=finding.tone,
        notes=finding.notes,
        cautions=finding.cautions,
        facts=summary.facts(study),
        summary=[
            Section("Corridors", [table] if (table := corridor_table(study)) else []),
            summary.junctions_section(study),
            summary.losers_section(study),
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


def settings_section(settings: Mapping[str, Any], warnings: tuple[str, ...]) -> Section:
    def shown(value: object) -> str:
        if isinstance(value, list | tuple):
            return ", ".join(map(shown, value))
        return f"{value:g}" if isinstance(value, float) else str(value)

    chosen = [f"{key.replace('_', ' ')} {shown(v)}" for key, v in settings.items() if v not in (None, [], ())]
    blocks = [f"Warning: {warning}" for warning in dict.fromkeys(warnings)]
    blocks.append(f"Settings: {'; '.join(chosen)}.")
    blocks.append(f"Versions: {', '.join(f'{name} {version}' for name, version in versions().items())}.")
    return Section("How this was made", blocks)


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
        _cycle_section(result),
        *by_period,
        Section("Timing sheets", [_pointer(study)]) if by_period else _timing_section(study),
        Section(
            "Signals left as they are", [Table(["Signal", "Why"], unchanged, (0, 1))] if unchanged else []
        ),
    ]


def _search_section(result: Optimization) -> Section:
    if len(result.history) < 2:
        return Section("The search", [result.spending])
    caption = "One dot is one run, with the noise of its seed. The comparison used none of these seeds."
    return Section("The search", [result.spending, Chart(search_progress(result.history), caption)])


def _cycle_section(result: Optimization) -> Section:
    if result.cycle_curve is None:
        return Section("", [])
    caption = (
        "The queueing model's delay, with the splits and offsets adapted to each cycle. SUMO's runs chose "
        "the plan, so its cycle need not be at the lowest point."
    )
    return Section("The choice of cycle", [Chart(cycle_delay(result.cycle_curve), caption)])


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
