"""Each signal's phases, before and after. Plain HTML stays quick and breaks across pages for any city."""

from __future__ import annotations

from collections.abc import Sequence

from markupsafe import Markup

from sumo_queue.report.pages.page import render
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.program import Program


def timings(present: Sequence[Program], plan: Plan) -> Markup:
    """Bars for the signals that the plan changes, all to one scale."""
    old = {program.signal: program for program in present}
    pairs = [(old[new.signal], new) for new in retimed(present, plan)]
    longest = max((program.cycle for pair in pairs for program in pair), default=0) or 1
    return render("timings.html", pairs=pairs, longest=longest, light=light)


def retimed(present: Sequence[Program], plan: Plan) -> list[Program]:
    """The plan's programs that differ from the present ones on the street."""

    def shown(program: Program) -> object:
        if program.kind != "static":
            return program
        return program.offset, [(phase.duration, phase.state) for phase in program.phases]

    old = {program.signal: shown(program) for program in present}
    switched = {day.signal for day in plan.timetables if len(day.programs) > 1}
    return [p for p in plan.programs if p.signal in switched or shown(p) != old[p.signal]]


def light(state: str) -> str:
    """The colour that stands for a whole phase."""
    for letters, colour in (("yYu", "yellow"), ("Ggs", "green"), ("r", "red")):
        if any(letter in state for letter in letters):
            return colour
    return "dark"
