"""Putting a plan in force in a running simulation."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Mapping
from itertools import accumulate, count
from typing import Any

from sumo_queue.errors import InputError
from sumo_queue.scenario.plan_reading import unknown_signal
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.program import Program
from sumo_queue.signals.sumo_time import milliseconds

_STATIC = 0


def is_plain(plan: Plan) -> bool:
    """Whether the plan is nothing but fixed phases in their written order."""
    plain = all(p.kind == "static" and p.in_written_order and not p.parameters for p in plan.programs)
    return plain and not plan.timetables and not plan.detectors


def push_equals_file(plan: Plan, options: Mapping[str, str], files: Collection[str]) -> bool:
    """Whether a push gives exactly the trips that the plan's file would, under SUMO's options."""
    tick = milliseconds(float(options.get("step-length", 1)))
    times = (t for p in plan.programs for t in (p.offset, *(phase.duration for phase in p.phases)))
    in_steps = not any(milliseconds(time) % tick for time in (float(options.get("begin", 0)), *times))
    return is_plain(plan) and in_steps and "tls.all-off" not in options and "load-state" not in files


def apply_plan(plan: Plan, connection: Any) -> None:
    """Switch a running simulation to the plan, at the point in each cycle where a plan file would be now.

    `connection` is the `traci` or `libsumo` module, or one of `traci`'s connections.
    """
    for signal in (program.signal for program in plan.programs if program.kind != "static"):
        raise InputError(f"TraCI cannot push the program of signal '{signal}', which is not fixed-time.")
    for timetable in plan.timetables:
        if len(timetable.programs) > 1:
            raise InputError(
                f"TraCI cannot push the timetable of signal '{timetable.signal}'. Load its file."
            )
    lights = connection.trafficlight
    known = set(lights.getIDList())
    # Check everything first, so that a plan is in force whole or not at all.
    for program in plan.programs:
        if program.signal not in known:
            raise InputError("The plan does not fit: " + unknown_signal(program.signal, sorted(known)))
        _check(program, len(lights.getControlledLinks(program.signal)))
    now = milliseconds(connection.simulation.getTime())
    for program in plan.programs:
        # setProgramLogic takes no offset, so the place in the cycle is worked out here.
        ends = list(accumulate(milliseconds(phase.duration) for phase in program.phases))
        position = (now - milliseconds(program.offset)) % ends[-1]
        current = bisect_right(ends, position)
        phases = []
        for phase in program.phases:
            duration = milliseconds(phase.duration) / 1000
            phases.append(lights.Phase(duration, phase.state, duration, duration, phase.next, phase.name))
        # An existing programID would keep its type, and an actuated one would stay actuated.
        taken = {logic.programID for logic in lights.getAllProgramLogics(program.signal)}
        name = next(name for n in count(1) if (name := f"sumo-queue-{n}") not in taken)
        lights.setProgramLogic(program.signal, lights.Logic(name, _STATIC, current, phases))
        lights.setPhaseDuration(program.signal, (ends[current] - position) / 1000)


def _check(program: Program, links: int) -> None:
    if not program.phases or not all(0.001 <= phase.duration < float("inf") for phase in program.phases):
        raise InputError(f"The plan for signal '{program.signal}' needs phases that last over 0 s.")
    if any(len(phase.state) < links for phase in program.phases):
        raise InputError(f"The plan for signal '{program.signal}' needs states of {links} letters.")
