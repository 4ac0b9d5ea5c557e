"""A conflict monitor, as a cabinet has: the lights that SUMO really showed, compared with today's."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from dataclasses import replace

import numpy as np

from sumo_queue.scenario import Plan, Scenario
from sumo_queue.scenario.in_force import control_under
from sumo_queue.signals.intervals import WITHOUT_GREEN, showing
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.dual_ring import SETTLING_CYCLES
from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.lights import Changes
from sumo_queue.signals.program import GREEN
from sumo_queue.signals.safety import LONGEST_WAIT, Fault
from sumo_queue.simulation.runs import Run


def monitor(scenario: Scenario, plan: Plan, run: Run) -> tuple[Fault, ...]:
    """Where the lights of a run were less safe than today's. A run that recorded none has no faults.

    It watches the signals that the plan names. Under an empty plan a controller in Python may have run
    any of them, so it watches all whose present lights we can predict.
    """
    if run.lights is None:
        return ()
    days = control_under(scenario, plan) or {
        signal: day
        for signal, day in scenario.control.items()
        if all(controller(program).is_known for program in day.programs)
    }
    faults: list[Fault] = []
    for signal, day in days.items():
        if changes := _once_started(scenario, run, day, run.lights.of(signal)):
            waits = long_waits(scenario, run, signal) | _waits_on_foot(scenario, run, signal, changes)
            faults += scenario.safety(signal).faults_shown(changes, day, waits)
    for pair in scenario.taking_turns:
        faults += pair.faults_shown([run.lights.of(signal) for signal in pair.ids])
    return tuple(faults)


def _once_started(scenario: Scenario, run: Run, day: Timetable, changes: Changes) -> Changes:
    """Without what only comes of how the run was started, and no street would show."""
    since, start = run.begin, controller(day.program_at(run.begin))
    if scenario.overridden_by == "load-state":
        since += scenario.step
    if run.begin != scenario.begin and start.may_cut_first_cycle(replace(scenario.clock, begin=run.begin)):
        since += SETTLING_CYCLES * (start.cycle or 0)
    return changes[max(bisect_right(changes, since, key=lambda change: change[0]) - 1, 0) :]


def long_waits(scenario: Scenario, run: Run, signal: str) -> dict[int, float]:
    """By link, the longest from a vehicle's arrival until it might go, if the run recorded its vehicles."""
    passages = run.passages
    if passages is None or run.lights is None:
        return {}
    held_up = passages.delay > LONGEST_WAIT / 2
    movements = [k for k in np.unique(passages.movement[held_up]) if passages.movements[k].signal == signal]
    if not movements:
        return {}
    links = defaultdict(list)
    for link in scenario.roads.signal_links.get(signal, ()):
        links[signal, *scenario.roads.edges_of(link)].append(link.link_index or 0)
    changes = run.lights.of(signal)
    times = np.array([time for time, _ in changes])
    may_go = showing([state for _, state in changes], GREEN + WITHOUT_GREEN)
    waits: dict[int, float] = {}
    for k in movements:
        own, arrivals = links[passages.movements[k]], passages.arrival[held_up & (passages.movement == k)]
        open_at = np.where(may_go[:, own].any(axis=1), times, run.end)
        next_open = np.minimum.accumulate(open_at[::-1])[::-1]
        shown = np.maximum(np.searchsorted(times, arrivals, side="right") - 1, 0)
        waits |= dict.fromkeys(own, float(np.floor(next_open[shown] - arrivals).max()))
    return waits


def _waits_on_foot(scenario: Scenario, run: Run, signal: str, changes: Changes) -> dict[int, float]:
    """By crossing, the longest that somebody can have stood through its red.

    SUMO says how long each person was held up, but not where. Only a red as long as that can be the cause.
    """
    safety, persons = scenario.safety(signal), run.persons
    held_up = persons.walk_delay > LONGEST_WAIT
    if not held_up.any():
        return {}
    due, delay = persons.due[held_up, None], persons.walk_delay[held_up, None]
    times = np.array([*(time for time, _ in changes), run.end])
    stopped = ~showing([state for _, state in changes], GREEN + WITHOUT_GREEN)
    waits = {}
    for link in (link for link in safety.junction.crossings if safety.needed.service.always[link]):
        turns = np.flatnonzero(np.diff(stopped[:, link], prepend=False, append=False))
        starts, ends = times[turns[::2]], times[turns[1::2]]
        waits[link] = float(np.floor(np.minimum(ends - np.maximum(starts, due), delay).max(initial=0.0)))
    return waits
