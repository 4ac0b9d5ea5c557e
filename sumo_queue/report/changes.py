"""What a plan changes on the street."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from sumo_queue.report.text import listed, plural
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.transition import PERIOD_KEY, TRANSITION

if TYPE_CHECKING:
    from sumo_queue.scenario import Plan, Program, Scenario

#: More different cycles than this are given as a range.
_LISTED_CYCLES = 3


def retimed(present: Sequence[Program], plan: Plan) -> list[Program]:
    """The plan's programs that differ from the present ones on the street."""

    def shown(program: Program) -> object:
        if program.kind != "static":
            return program
        return program.offset, [(phase.duration, phase.state) for phase in program.phases]

    old = {program.signal: shown(program) for program in present}
    switched = {day.signal for day in plan.timetables if len(day.programs) > 1}
    return [p for p in plan.programs if p.signal in switched or shown(p) != old[p.signal]]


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
    lit = (p for p in programs if p.kind != "off" and p.parameter(PERIOD_KEY) != TRANSITION)
    cycles = sorted({round(cycle, 1) for program in lit if (cycle := controller(program).cycle)})
    if len(cycles) > _LISTED_CYCLES:
        return f"cycles of {cycles[0]:g} to {cycles[-1]:g} s"
    if len(cycles) > 1:
        return f"cycles of {listed([f'{cycle:g}' for cycle in cycles])} s"
    return f"a cycle of {cycles[0]:g} s" if cycles else ""
