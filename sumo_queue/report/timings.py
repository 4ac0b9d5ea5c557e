"""Each signal's phases, before and after. Plain HTML stays quick and breaks across pages for any city."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from markupsafe import Markup

from sumo_queue.report.movement_names import MovementNames
from sumo_queue.report.page import render
from sumo_queue.report.sheet_tables import green_text, ring_diagram
from sumo_queue.report.study import retimed
from sumo_queue.report.timing_sheet import SheetProgram
from sumo_queue.signals.settings import PhaseSettings

if TYPE_CHECKING:
    from sumo_queue.scenario import Plan, Program, Scenario


@dataclass(frozen=True)
class _Bar:
    #: "green", "yellow" or "red"; or "dark" where a ring waits at the barrier, or the signal is off.
    light: str
    seconds: float
    label: str = ""
    #: Shown where the bar is wide enough for more than the label, and when the mouse is over it.
    phase: str = ""


@dataclass(frozen=True)
class _Timing:
    #: One row of bars, or one for each ring.
    rows: list[list[_Bar]]
    #: The kind of control, unless it is fixed time; and the cycle and the offset.
    control: str
    cycle: str

    @property
    def seconds(self) -> float:
        return max(sum(bar.seconds for bar in row) for row in self.rows)


def timings(present: Sequence[Program], plan: Plan, scenario: Scenario) -> Markup:
    """Bars for the signals that the plan changes, all to one scale."""
    old, names, signals = {program.signal: program for program in present}, MovementNames(scenario.roads), []
    for new in sorted(retimed(present, plan), key=lambda program: names.places.get(program.signal, 0)):
        junction = scenario.junctions[new.signal]
        pair = [_timing(SheetProgram(program, junction)) for program in (old[new.signal], new)]
        signals.append((names.signal_with_id(new.signal), pair))
    longest = max((timing.seconds for _, pair in signals for timing in pair), default=0) or 1
    return render("timings.html", signals=signals, longest=longest)


def _timing(shown: SheetProgram) -> _Timing:
    program, settings = shown.program, shown.settings
    cycle = (
        f"cycle {settings.cycle:g}, offset {settings.offset:g}" if settings.keeps_cycle else "no fixed cycle"
    )
    if not shown.phases:
        return _Timing([[_Bar("dark", program.cycle)]], shown.control, "")
    control = "" if settings.control == "pretimed" else shown.control
    if not shown.rings:
        return _Timing([[bar for phase in shown.phases for bar in _bars(shown, phase)]], control, cycle)
    diagram = ring_diagram(shown)
    rings: list[list[_Bar]] = [[] for _ in range(diagram.rings)]
    for box in diagram.boxes:
        bars = rings[box.ring]
        if (waited := round(box.start - sum(bar.seconds for bar in bars), 3)) > 0:
            bars.append(_Bar("dark", waited))
        bars += _bars(shown, box.phase)
    return _Timing(rings, control, cycle)


def _bars(shown: SheetProgram, phase: PhaseSettings) -> list[_Bar]:
    """A ring's green is drawn at its maximum, and another actuated green at its usual length."""
    seconds = phase.max_green
    label, number = f"{seconds:g}", f"Φ{phase.number}"
    if not shown.rings:
        written = sum(shown.program.phases[k].duration for k in phase.intervals) - phase.yellow - phase.red
        seconds = min(max(written, phase.min_green), seconds)
        label, number = green_text(shown.settings, phase), ""
    change = [
        _Bar(light, time, f"{time:g}") for light, time in (("yellow", phase.yellow), ("red", phase.red))
    ]
    return [_Bar("green", seconds, label, number), *(bar for bar in change if bar.seconds)]
