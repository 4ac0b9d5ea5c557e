"""Every signal of a scenario with its program, and the ones that no fixed-time plan can stand in for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from sumo_queue.scenario.net import NetBuilder
from sumo_queue.scenario.plan import Phase, Program
from sumo_queue.scenario.programs import ProgramBuilder

#: The duration given to a state that never changes.
_STEADY_SECONDS = 120.0


def active_programs(signals: ProgramBuilder, network: NetBuilder, *, all_off: bool) -> tuple[Program, ...]:
    """A signal with no sequence of its own gets one steady phase: its priority rules, or green at rails."""
    off = network.off_states()
    programs = {}
    for program in signals.programs():
        signal, size = program.signal, len(off.get(program.signal, ""))
        if program.phases and len(program.phases[0].state) < size:
            raise signals.source[signal, program.id].error(
                f"signal '{signal}' has {size} links, but states of {len(program.phases[0].state)} letters."
            )
        if all_off or program.kind == "off":
            program = Program(signal, (Phase(_STEADY_SECONDS, off.get(signal, "O")),), 0.0, "off", "off")
        programs[signal] = program
    for signal, kind in network.rail.items():
        programs[signal] = Program(
            signal, (Phase(_STEADY_SECONDS, "G" * len(off.get(signal, "O"))),), 0.0, kind
        )
    return tuple(programs.values())


def reasons_to_leave(programs: Iterable[Program], switched: Mapping[str, str]) -> dict[str, str]:
    """`switched` has the WAUT of each signal that has one."""
    reasons = {}
    for program in programs:
        count = len(program.phases)
        if program.kind.startswith("rail_"):
            reason = f"it is a {program.kind.replace('_', ' ')}, which trains control"
        elif program.kind == "off":
            reason = "it is switched off"
        elif program.signal in switched:
            reason = f"the WAUT '{switched[program.signal]}' switches its program by time of day"
        elif program.kind == "NEMA":
            reason = "it is a NEMA controller, whose phases are ring movements and not a sequence"
        elif program.kind not in ("static", "actuated", "delay_based"):
            reason = f"its controller, '{program.kind}', has no fixed-time equivalent"
        elif any(phase.next not in ((), ((k + 1) % count,)) for k, phase in enumerate(program.phases)):
            reason = "its phases use 'next' to leave their written order"
        else:
            continue
        reasons[program.signal] = reason
    return reasons
