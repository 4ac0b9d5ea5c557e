"""A scenario with a WAUT, as a period's search needs it: with one program at each signal."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from sumo_queue.controls import Control
from sumo_queue.scenario import Program, Scenario
from sumo_queue.scenario.signals import reasons_to_leave
from sumo_queue.signals.schedule import unlabelled, without_transitions


def with_usual_programs(scenario: Scenario, control: Control, min_green: float) -> Scenario:
    """Each signal that a WAUT switches has the program that it runs longest, or a reason to be left alone."""
    usual, reasons = [], {}
    for signal, day in scenario.timetables.items():
        day = without_transitions(day)
        times = [scenario.begin, *(switch.time for switch in day.switches), scenario.clock.end]
        seconds: dict[Program, float] = defaultdict(float)
        for k, program in enumerate([day.start, *(switch.program for switch in day.switches)]):
            if program.kind != "off":
                seconds[unlabelled(program)] += times[k + 1] - times[k]
        if not (day.switches and seconds):
            continue
        if day.procedure in ("GSP", "Stretch"):
            reasons[signal] = (
                f"the WAUT '{day.id}' switches it by the procedure {day.procedure}, which no plan file can "
                "overrule (take the procedure out of the wautJunction to have it retimed)"
            )
        elif all(why := [control.rule(with_programs(scenario, [p]), p, min_green).reason for p in seconds]):
            reasons[signal] = f"under the WAUT '{day.id}', {why[0]}"
        elif not control.allows_present and (unfit := reasons_to_leave(seconds, {}, all_off=False)):
            reasons[signal] = f"in one program of the WAUT '{day.id}', {unfit[signal]}"
        else:
            usable = [program for program, reason in zip(seconds, why, strict=True) if not reason]
            usual.append(max(usable, key=seconds.__getitem__))
    return with_programs(replace(scenario, left_alone={**scenario.left_alone, **reasons}), usual)


def programs_at(scenario: Scenario, signals: Iterable[str], time: float) -> list[Program]:
    return [unlabelled(without_transitions(scenario.control[s]).program_at(time)) for s in signals]


def with_programs(scenario: Scenario, programs: Iterable[Program]) -> Scenario:
    """The scenario as if these programs ran all day. Their clearances are then the standard."""
    given = {program.signal: program for program in programs}
    others = {signal: reason for signal, reason in scenario.left_alone.items() if signal not in given}
    return replace(
        scenario,
        programs=tuple(given.get(program.signal, program) for program in scenario.programs),
        timetables={signal: day for signal, day in scenario.timetables.items() if signal not in given},
        left_alone=others | reasons_to_leave(given.values(), {}, all_off=False),
    )
