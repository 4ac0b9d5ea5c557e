"""What plain SUMO runs when a plan's file is loaded after the scenario's own files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from sumo_queue.errors import InputError
from sumo_queue.scenario.loading import Scenario
from sumo_queue.scenario.plan_reading import unknown_signal
from sumo_queue.signals.kinds.timetable import Switch, Timetable, all_at_once
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.program import Program
from sumo_queue.signals.safety import Fault
from sumo_queue.signals.sumo_time import time_text


def control_under(scenario: Scenario, plan: Plan) -> dict[str, Timetable]:
    """The day of each signal that the plan names. The scenario's own WAUTs go on switching."""
    own, days = {timetable.signal: timetable for timetable in plan.timetables}, {}
    for program in plan.programs:
        signal = program.signal
        if signal not in scenario.control:
            raise InputError(f"The plan does not fit: {unknown_signal(signal, scenario.control)}")
        if signal in days:
            raise InputError(f"The plan has two programs for signal '{signal}'.")
        links = len(scenario.control[signal].start.phases[0].state)
        for one in own[signal].programs if signal in own else [program]:
            if not one.phases or any(len(phase.state) != links for phase in one.phases):
                raise InputError(f"The plan needs phases of {links} letters for signal '{signal}'.")
            if not all(0.001 <= p.duration < float("inf") for p in one.phases) or one.offset != one.offset:
                raise InputError(
                    f"The plan does not fit signal '{signal}': its offset or a duration is not a number, "
                    "or a phase does not last over 0 s."
                )
        theirs, ours = scenario.timetables.get(signal), own.get(signal)
        if theirs:
            program, ours = _loaded_anew(program), ours and ours.with_each(_loaded_anew)
        days[signal] = all_at_once(program, [day for day in (theirs, ours) if day], scenario.clock)
    return days


def _loaded_anew(program: Program) -> Program:
    """A plan's file gives a program an id of its own, even if it is one of the scenario's."""
    return replace(program, id=f"{program.id} of the plan")


def faults(scenario: Scenario, plan: Plan) -> tuple[Fault, ...]:
    """Where the lights under the plan are less safe than today's."""
    own, found = {timetable.signal: timetable for timetable in plan.timetables}, []
    for signal, day in control_under(scenario, plan).items():
        safety = scenario.safety(signal)
        # SUMO also loads the programs that never come into force.
        found += safety.refusals(own.get(signal, day)) or safety.faults_of_day(day)
    return tuple(found)


def overrides(scenario: Scenario, plan: Plan) -> Iterator[str]:
    """A sentence for each way in which the scenario keeps the plan's file from being in force."""
    own = {timetable.signal: timetable for timetable in plan.timetables}
    if scenario.overridden_by and any(program.signal not in own for program in plan.programs):
        yield (
            f"The scenario's option {scenario.overridden_by} overrides the programs of a plan file, so SUMO "
            "ignores this plan, and it scores as the present timing does."
        )
    ended: dict[tuple[str, float], list[str]] = {}
    for signal, day in control_under(scenario, plan).items():
        if signal in scenario.timetables:
            theirs = scenario.timetables[signal]
            shown = [s for s in theirs.switches if s.program is day.program_at(s.time + scenario.step - 1e-3)]
            if shown:
                ended.setdefault((theirs.id, shown[0].time), []).append(signal)
    for (waut, time), signals in ended.items():
        where = f"signal '{signals[0]}'" + f" and {len(signals) - 1} more" * (len(signals) > 1)
        yield (
            f"The scenario's WAUT '{waut}' ends the plan at {time_text(time)} s, at {where}. "
            "From then on its own programs run, and the figures include them."
        )


def taking_over(scenario: Scenario, plan: Plan) -> Plan:
    """The plan as it must be written to be in force: after a saved state, a WAUT has to switch to it."""
    if scenario.overridden_by != "load-state":
        return plan
    days = {program.signal: Timetable(program, ()) for program in plan.programs}
    days |= {timetable.signal: timetable for timetable in plan.timetables}
    timetables = [
        Timetable(day.start, (Switch(max(scenario.begin, 0.001), day.start), *day.switches))
        for day in days.values()
    ]
    return Plan(plan.programs, timetables=timetables, detectors=plan.detectors)
