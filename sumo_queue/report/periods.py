"""The results of a plan by time of day, period by period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from sumo_queue.report.charts import BLUE, GREY, INK, drawing
from sumo_queue.report.content import Chart, Data, Section, Table
from sumo_queue.report.timings import timings
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.schedule import without_transitions
from sumo_queue.text import number, time_of_day

if TYPE_CHECKING:
    from sumo_queue.network.queues import QueueNetwork
    from sumo_queue.search.schedule import PeriodPlan
    from sumo_queue.studies.optimize import Optimization

_CHOICES = {"own": "its own", "all-day": "all-day", "present": "present", "start": "start"}


def periods_record(result: Optimization) -> list[dict[str, Any]]:
    """For result.json."""
    return [
        {
            "period": period.label,
            **asdict(period),
            **dict(zip(("present_delay", "new_delay"), _delays(result, k), strict=True)),
            "signals": {
                p.signal: {
                    "kind": p.kind,
                    "offset": p.offset,
                    "durations": [one.duration for one in p.phases],
                }
                for p in _plan(result.whole_proposal, period).programs
            },
        }
        for k, period in enumerate(result.periods)
    ]


def periods_table(result: Optimization) -> Table:
    header = ["Period", "Plan", "veh/h", "Cycle (s)", "All-day (s)", "Own (s)"]
    caption = "Mean delay (s) by period. All-day and Own are from the search's paired runs"
    if result.comparison:
        header += ["Present (s)", "New (s)"]
        caption += "; Present and New are from the comparison"
    rows = []
    for k, period in enumerate(result.periods):
        cycles = [c for p in _plan(result.whole_proposal, period).programs if (c := controller(p).cycle)]
        cycle = "-".join(dict.fromkeys(f"{pick(cycles):g}" for pick in (min, max))) if cycles else "n/a"
        volume = 3600 * period.vehicles / (period.end - period.begin)
        delays = (period.all_day_delay, period.own_delay, *_delays(result, k))
        row = [period.label, _CHOICES[period.choice], f"{volume:,.0f}", cycle, *map(number, delays)]
        rows.append(row[: len(header)])
    return Table(header, rows, (0, 1), f"{caption}.")


def periods_notes(result: Optimization) -> list[str]:
    """For the opening sentences."""
    if not result.periods:
        return []
    if len(result.periods) == 1:
        return ["No change of plan through the day pays in the model, so one plan runs all day."]
    count = sum(period.choice != "all-day" for period in result.periods)
    how = "on paired runs" if any(period.paired_runs for period in result.periods) else "in the model"
    notes = [
        f"The day has {len(result.periods)} periods. "
        f"In {count} of them, another plan beat the all-day one {how}."
    ]
    if result.period_files:
        notes.append(
            "SUMO cannot switch safely between these controllers, so each period was simulated on its own. "
            f"Each has its file in periods/, plan.add.xml holds only the first ({result.periods[0].label}), "
            "and the timing sheets have the whole day."
        )
    return notes


def periods_section(result: Optimization) -> Section:
    caption = "The vehicles that are due in each period. Periods with the all-day plan are left white."
    if not result.proposal_by_period:
        caption += " At a break, each signal runs a cycle or two with other greens to reach its new offset."
    if len(result.periods) < 2:
        return Section("", [])
    return Section(
        "Through the day", [_demand_chart(result.network, result.periods, caption), periods_table(result)]
    )


def period_timings(result: Optimization, title: str) -> list[Section]:
    """Each period's phases, beside those that run then today."""
    sections = []
    for period in result.periods if len(result.periods) > 1 else ():
        present = Plan(result.scenario.programs, timetables=result.scenario.timetables.values())
        if period.choice != "present":
            bars = timings(
                _plan(present, period).programs, _plan(result.whole_proposal, period), result.scenario
            )
            sections.append(Section(f"{title}, {period.label}", [bars]))
    return sections


def _plan(plan: Plan, period: PeriodPlan) -> Plan:
    days = {day.signal: without_transitions(day) for day in plan.timetables}
    middle = (period.begin + period.end) / 2
    return Plan(days[p.signal].program_at(middle) if p.signal in days else p for p in plan.programs)


def _delays(result: Optimization, k: int) -> tuple[float | None, ...]:
    """The comparison's, under the present timing and under the proposal."""
    return (
        tuple(score.period_delays[k] for score in result.comparison.scores)
        if result.comparison
        else (None, None)
    )


def _demand_chart(network: QueueNetwork, periods: Sequence[PeriodPlan], caption: str) -> Chart:
    times = network.begin + network.period * np.arange(len(network.arrivals) + 1)
    bounds = [*(period.begin for period in periods), periods[-1].end]
    means = [3600 * period.vehicles / (period.end - period.begin) for period in periods]
    volumes = 3600 * network.arrivals.sum(axis=1)
    with drawing(2.8) as figure:
        axes = figure.subplots()
        for period in periods:
            if period.choice != "all-day":
                axes.axvspan(period.begin, period.end, color=BLUE, alpha=0.07, linewidth=0)
            axes.axvline(period.end, color=GREY, linewidth=0.8)
        axes.stairs(volumes, times, baseline=None, color=BLUE, label="demand")
        axes.stairs(means, bounds, baseline=None, color=INK, linestyle="--", label="the period's mean")
        is_crowded = np.diff(bounds).min() < 0.06 * (bounds[-1] - bounds[0])
        axes.set_xticks(bounds, [time_of_day(time) for time in bounds], rotation=90 if is_crowded else 0)
        axes.set(xlim=(bounds[0], bounds[-1]), ylim=(0, None), ylabel="Vehicles an hour")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
    rows = [("demand", *row) for row in zip(times, times[1:], volumes, strict=False)]
    rows += [("period", *row) for row in zip(bounds, bounds[1:], means, strict=False)]
    return Chart("day", figure, Data(["line", "begin", "end", "volume"], rows), caption)
