"""From the whole day as one period to its periods, each with its own model and first designs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import sqrt

import numpy as np

from sumo_queue.controls.usual_programs import programs_at, with_programs
from sumo_queue.network.build import signal_table
from sumo_queue.network.window import due_between
from sumo_queue.scenario import Plan, Scenario, signal_rules
from sumo_queue.scenario.breaks import timetable_breaks, with_more
from sumo_queue.search.design import ALL_DAY, PRESENT, START, Design
from sumo_queue.search.evidence import Evidence
from sumo_queue.search.objectives.delay_limit import DelayLimit
from sumo_queue.search.period import Period
from sumo_queue.search.periods.schedule import Schedule
from sumo_queue.search.periods.segmentation import demand_breaks
from sumo_queue.search.proposers.model import first_timings
from sumo_queue.search.space import Space
from sumo_queue.signals.schedule import unlabelled, without_transitions
from sumo_queue.simulation import Run, Runner
from sumo_queue.simulation.windows import WindowRunner


def in_periods(
    scenario: Scenario,
    whole: Period,
    runner: Runner,
    first: Run,
    breaks: Sequence[float] | None,
    start: Plan | None,
    rng: np.random.Generator,
) -> Schedule:
    """`whole` has each signal's usual program, and `first` is the run of the scenario as it is.

    Without `breaks`, they are those of the start plan or of the scenario's WAUTs, or come from the demand.
    """
    # A vehicle may be due in the very last step.
    begin, end = first.begin, max(first.end, float(first.trips.due.max()) + scenario.step)
    days = [scenario.control[rule.program.signal] for rule in whole.space.rules]
    played = replace(whole, analytic=whole.analytic.between(first, begin, end) or whole.analytic, measured={})
    if not any(day.switches for day in days):
        played.measured[played.present] = [played.analytic.reference]
        played.refit(played.space)
    space = whole.space
    timed = next(first_timings(played, rng), (space, space.rounded(space.point(space.present))))
    all_day = played.design(ALL_DAY, *timed)

    if breaks is None:
        breaks = timetable_breaks(start.timetables if start else (), scenario.clock)
        breaks = breaks or timetable_breaks(scenario.timetables.values(), scenario.clock)
    if not breaks:
        demand = whole.analytic.network
        breaks = demand_breaks(played.analytic, *timed, first, demand.begin, demand.begin + demand.horizon)
    kinds = {program.kind for day in days for program in day.programs if whole.control.allows_present}
    responds = whole.has_settings or bool(kinds - {"static", "off"})
    if responds:
        # Within a period, the scenario's own WAUT would switch away from the plan.
        switches = {s.time for day in days for s in without_transitions(day).switches}
        breaks = with_more(sorted(switches), breaks, begin, end)
    else:
        # Which phases run at which hour is the city's decision, and stays.
        breaks = with_more(breaks, timetable_breaks(days, scenario.clock, phases_only=True), begin, end)
    times = (begin, *(time for time in breaks if time < end), end)
    if isinstance(objective := whole.analytic.objective, DelayLimit):
        whole.analytic.objective = replace(objective, breaks=times[1:-1])

    is_apart = responds and len(times) > 2
    periods = tuple(_period(scenario, whole, first, *window) for window in pairwise(times))
    for period in periods:
        _open(period, scenario, first, all_day, start, is_apart=is_apart)
    return Schedule(
        scenario, whole, periods, times, WindowRunner(runner, scenario, times) if is_apart else runner
    )


def _period(scenario: Scenario, whole: Period, first: Run, begin: float, end: float) -> Period:
    context, space, settings = whole.context, whole.space, whole.settings
    signals = [rule.program.signal for rule in space.rules]
    present, rules = programs_at(scenario, signals, (begin + end) / 2), space.rules
    if present != [unlabelled(rule.program) for rule in rules]:
        context = replace(context, scenario=with_programs(context.scenario, present))
        own = signal_rules(
            context.scenario, min_green=context.min_green, signals=signals, rule=whole.control.rule
        )
        if rules := tuple(whole.analytic.objective.rule(rule) for rule in own if not rule.reason):
            table, retimed = signal_table(context.scenario), space.retimed
            space = Space(table, rules, space.vary, retimed.cycle_range, retimed.step)
    vehicles, analytic = (
        len(due_between(first, begin, end).trips.due),
        whole.analytic.between(first, begin, end),
    )
    # A period of over an hour has less noise.
    noise = settings.noise * sqrt(min(1.0, 3600 / (end - begin)))
    evidence = Evidence[Design](replace(settings, noise=noise), whole.evidence.busy)
    if not rules:
        evidence.enter(Design(PRESENT))
    is_searched = bool(rules) and vehicles >= settings.fewest_vehicles
    analytic = analytic or whole.analytic
    return Period(context, whole.control, analytic, space, evidence, (begin, end), vehicles, is_searched)


def _open(
    period: Period, scenario: Scenario, first: Run, all_day: Design, start: Plan | None, *, is_apart: bool
) -> None:
    """Enter the designs that a period has before its model proposes any."""
    assert period.window and all_day.space and all_day.timing
    (begin, end), space, evidence = period.window, period.space, period.evidence
    if evidence.results:
        return
    timed = Plan(all_day.space.programs(all_day.timing).values())
    is_usual = [rule.program for rule in space.rules] == [rule.program for rule in all_day.space.rules]
    all_day = (
        period.design(ALL_DAY, all_day.space, all_day.timing) if is_usual else _like(period, ALL_DAY, timed)
    )
    if not period.is_searched:
        evidence.enter(all_day)
        return
    period.rivals.append(all_day)
    signals = [rule.program.signal for rule in space.rules]
    early, late = (programs_at(scenario, signals, begin + share * (end - begin)) for share in (0.1, 0.9))
    has_run = early == late
    if start:
        period.begin_at(_like(period, START, start))
    elif period.allows_present and has_run and not is_apart:
        period.record(period.present, first)
        return
    elif period.allows_present:
        period.rivals.insert(0, period.present)
    if has_run:
        period.observe(period.present, first)


def _like(period: Period, kind: str, plan: Plan) -> Design:
    """As near to a plan as the period may come, at the signals where the plan has the period's phases."""
    assert period.window is not None
    space = period.space
    given = {program.signal: program for program in plan.programs}
    given |= {d.signal: without_transitions(d).program_at(sum(period.window) / 2) for d in plan.timetables}
    programs = space.programs(space.present)
    for signal, own in programs.items():
        other = given.get(signal, own)
        if [phase.state for phase in other.phases] == [phase.state for phase in own.phases]:
            programs[signal] = other
    return period.design(kind, space, space.rounded(space.point_of(programs)))
