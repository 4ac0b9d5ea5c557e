"""The periods' plans as one plan for the whole day."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sumo_queue.errors import SumoQueueError
from sumo_queue.scenario import Plan, Program, Scenario
from sumo_queue.scenario.in_force import faults, taking_over
from sumo_queue.signals.schedule import overruling, schedule


def day_plan(
    scenario: Scenario, times: Sequence[float], periods: Sequence[Mapping[str, Program]], min_green: float
) -> Plan:
    """`periods[k]` has each retimed signal's program from `times[k]` to `times[k + 1]`."""
    starts, timetables = [], []
    for signal in periods[0]:
        programs = [period[signal] for period in periods]
        if len(set(programs)) == 1 and signal not in scenario.timetables:
            starts.append(programs[0])
            continue
        day = schedule(programs, times, scenario.safety(signal), min_green)
        starts.append(day.start)
        timetables.append(day)
    timetables = [
        overruling(day, scenario.timetables[day.signal], scenario.clock)
        if day.signal in scenario.timetables
        else day
        for day in taking_over(scenario, Plan(starts, timetables=timetables)).timetables
    ]
    plan = Plan(starts, timetables=timetables)
    for fault in faults(scenario, plan):
        raise SumoQueueError(
            f"A day's plan failed the final safety check, which is a bug in sumo-queue. {fault}"
        )
    return plan
