"""The reports of `optimize` and `evaluate`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sumo_queue.report.figures.search_progress import search_progress
from sumo_queue.report.figures.time_space import time_space
from sumo_queue.report.files.records import versions
from sumo_queue.report.findings import evaluation_finding, leading_plan, optimization_finding
from sumo_queue.report.harms import ACTUATED
from sumo_queue.report.pages.evidence import comparison_facts, evidence_section, roads_section
from sumo_queue.report.pages.movements import movements_section
from sumo_queue.report.pages.page import Chart, Section, render_page
from sumo_queue.report.pages.timing_sheets import sheets_section
from sumo_queue.report.pages.timings import retimed, timings
from sumo_queue.report.periods import busiest_period, period_timings, periods_section
from sumo_queue.report.protection import protection_table, unprotected_turns
from sumo_queue.report.tables import Table
from sumo_queue.report.text import plural, shorten
from sumo_queue.signals.plan import Plan

if TYPE_CHECKING:
    from sumo_queue.network.queues import QueueNetwork
    from sumo_queue.scenario import Scenario
    from sumo_queue.studies.evaluate import Evaluation
    from sumo_queue.studies.optimize import Optimization


def optimization_page(result: Optimization) -> str:
    scenario, comparison, finding = result.scenario, result.comparison, optimization_finding(result)
    changed = {program.signal for program in retimed(scenario.programs, result.proposal)}
    sections = [evidence_section(comparison)] if comparison else []
    sections += [_protection_section(result, result.proposal), periods_section(result)]
    if comparison and changed:
        sections.append(
            roads_section(scenario.roads, comparison, comparison.plans[0], "Who gains and who loses")
        )
    accepted = result.plan == result.proposal
    if comparison:
        shown = comparison.plans[0] if changed else comparison.present
        sections.append(
            movements_section(scenario.roads, comparison, shown, "New plan" if accepted else "Rejected plan")
        )
    unchanged = [
        [outcome.signal, outcome.note] for outcome in result.outcomes if outcome.signal not in changed
    ]
    progress = "One dot is one run, with the noise of its seed. The comparison used none of these seeds."
    title, (busiest, when) = "Signal timings" if accepted else "The rejected timings", busiest_period(result)
    sections += [
        _corridor_section(result.network, busiest, ("New plan" if accepted else "Rejected plan") + when),
        *(period_timings(result, title) or [_timing_section(scenario, result.proposal, title)]),
        sheets_section("the plan to use"),
        Section(
            "Signals left as they are", [Table(["Signal", "Why"], unchanged, (0, 1))] if unchanged else []
        ),
        Section(
            "The search",
            [Chart(search_progress(result.history), progress)] if len(result.history) > 1 else [],
        ),
        settings_section(result.settings, (*scenario.warnings, *result.warnings), result.sumo_runs),
    ]
    return render_page(
        title="Signal retiming",
        scenario=scenario.name,
        finding=finding.sentence,
        tone=finding.tone,
        notes=finding.notes,
        facts=comparison_facts(comparison, comparison.plans[0]) if comparison else (),
        sections=sections,
    )


def evaluation_page(result: Evaluation) -> str:
    """Every plan is in the evidence. The map, the corridor and the timings are the leading plan's."""
    scenario, comparison, finding = result.scenario, result.comparison, evaluation_finding(result)
    score = leading_plan(comparison) if comparison.plans else comparison.present
    under = f" under {score.name}" if len(comparison.plans) > 1 else ""
    roads_title = f"Who gains and who loses{under}" if comparison.plans else "Where the delay is"
    settings = {**result.settings, "plans": [plan.name for plan in comparison.plans]}
    return render_page(
        title="Plan evaluation",
        scenario=scenario.name,
        finding=finding.sentence,
        tone=finding.tone,
        notes=finding.notes,
        facts=comparison_facts(comparison, score),
        sections=[
            evidence_section(comparison),
            _protection_section(result, score.plan),
            roads_section(scenario.roads, comparison, score, roads_title),
            movements_section(scenario.roads, comparison, score, shorten(score.name, 48)),
            _corridor_section(result.network, score.plan, score.name),
            _timing_section(scenario, score.plan, f"Signal timings{under}"),
            sheets_section(f"plan {score.name}" if comparison.plans else "the present timing"),
            settings_section(settings, (*scenario.warnings, *result.warnings)),
        ],
    )


def settings_section(settings: Mapping[str, Any], warnings: tuple[str, ...], sumo_runs: int = 0) -> Section:
    def shown(value: object) -> str:
        if isinstance(value, list | tuple):
            return ", ".join(map(shown, value))
        return f"{value:g}" if isinstance(value, float) else str(value)

    chosen = [f"{key.replace('_', ' ')} {shown(v)}" for key, v in settings.items() if v not in (None, [], ())]
    blocks = [f"Warning: {warning}" for warning in dict.fromkeys(warnings)]
    blocks += [f"{plural(sumo_runs, 'SUMO run')} came out of the budget."] if sumo_runs else []
    if 0 < sumo_runs < settings.get("budget", 0):
        blocks.append("The search stopped early: its last plans all lost, so more runs were unlikely to pay.")
    blocks += [f"Settings: {'; '.join(chosen)}."]
    blocks += [f"Versions: {', '.join(f'{name} {version}' for name, version in versions().items())}."]
    return Section("How this was made", blocks)


def _protection_section(result: Optimization | Evaluation, plan: Plan) -> Section:
    turns = unprotected_turns(result.scenario, result.network, plan)
    return Section("Turns that lose their protected green", [protection_table(turns)] if turns else [])


def _corridor_section(network: QueueNetwork, plan: Plan, name: str) -> Section:
    figure = time_space(network, {"Present timing": Plan(), **({name: plan} if plan.programs else {})})
    caption = (
        "The bars are each signal's red and green, one for each direction. At the speed limit, a vehicle "
        "in a pale band meets green at the next signal, and one in a strong band at every signal. The "
        "percentages are the strong bands' share of the time."
    )
    if any(program.kind in ACTUATED for program in (*network.signals.programs, *plan.programs)):
        caption += " Actuated signals are drawn with their nominal durations."
    return Section("The main corridor", [Chart(figure, caption)] if figure else [])


def _timing_section(scenario: Scenario, plan: Plan, title: str) -> Section:
    count = len(retimed(scenario.programs, plan))
    lead = (
        f"The plan retimes {count:,} of {plural(len(scenario.programs), 'signal')}. The bars give the "
        "phases in order, in seconds: green where traffic may go, yellow for a change, red for all-red."
    )
    return Section(title, [lead, timings(scenario.programs, plan)] if count else [])
