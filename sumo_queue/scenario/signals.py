"""Every signal of a scenario with its programs, and the ones that no fixed-time plan can stand in for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from sumo_queue.scenario.net import NetBuilder
from sumo_queue.scenario.programs import ProgramBuilder
from sumo_queue.signals.cabinet import lock_reason
from sumo_queue.signals.kinds import KINDS
from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.program import Phase, Program

#: The duration given to a state that never changes.
_STEADY_SECONDS = 120.0


def switched_off(signal: str, state: str) -> Program:
    """A dark signal has one steady phase: its priority rules."""
    return Program(signal, (Phase(_STEADY_SECONDS, state),), 0.0, "off", "off")


def present_control(
    signals: ProgramBuilder, network: NetBuilder, *, all_off: bool
) -> tuple[tuple[Program, ...], dict[str, list[Timetable]]]:
    """Each signal's program as the scenario begins, and the WAUTs of those that have any."""
    off = network.off_states()

    def complete(program: Program) -> Program:
        signal, size = program.signal, len(off.get(program.signal, ""))
        if program.kind == "off":
            return switched_off(signal, off.get(signal, "O"))
        if program.phases and len(program.phases[0].state) < size:
            raise signals.source[signal, program.id].error(
                f"signal '{signal}' has {size} links, but states of {len(program.phases[0].state)} letters."
            )
        return program

    programs = {program.signal: complete(program) for program in signals.programs()}
    if all_off:
        programs = {signal: switched_off(signal, off.get(signal, "O")) for signal in programs}
    for signal, kind in network.rail.items():
        steady = Phase(_STEADY_SECONDS, "G" * len(off.get(signal, "O")))
        programs[signal] = Program(signal, (steady,), 0.0, kind)
    return tuple(programs.values()), signals.timetables(complete)


def locked_because(day: Timetable) -> str:
    """Why the owner of a signal wants it left alone under any control; empty if nobody does."""
    return next(filter(None, map(lock_reason, day.programs)), "")


def reasons_to_leave(
    programs: Iterable[Program], timetables: Mapping[str, Timetable], *, all_off: bool
) -> dict[str, str]:
    reasons = {}
    for program in programs:
        if lock := locked_because(timetables.get(program.signal) or Timetable(program, ())):
            reason = lock
        elif program.is_rail:
            reason = f"it is a {program.kind.replace('_', ' ')}, which trains control"
        elif program.signal in timetables and timetables[program.signal].switches:
            day = timetables[program.signal]
            reason = f"the WAUT '{day.id}' switches its program by time of day (--periods auto retimes each)"
        elif program.kind == "off":
            reason = "it is switched off by the option tls.all-off" if all_off else "it is switched off"
        elif program.kind not in KINDS:
            reason = f"its controller, '{program.kind}', has no fixed-time equivalent"
        else:
            continue
        reasons[program.signal] = reason
    return reasons
