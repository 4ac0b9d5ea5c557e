"""What a controller's cabinet holds and SUMO does not: pedestrian times, tenths of a second, a lock.

They go with a program as parameters, which plain SUMO ignores:

    <param key="sumo-queue.phase.2" value="links=9,10 walk=7 dont_walk=12 yellow=4.3 red=1.8"/>
    <param key="sumo-queue.offset-reference" value="first-green 2,6"/>
    <param key="sumo-queue.locked" value="its timings are locked in the UTDF file"/>

A phase is tied to its links and not to a place in the program, so it outlives a change of order or of kind.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from sumo_queue.errors import InputError
from sumo_queue.signals.program import Program
from sumo_queue.signals.sumo_time import parse_time, time_text

PHASE_KEY = "sumo-queue.phase."
REFERENCE_KEY = "sumo-queue.offset-reference"
LOCK_KEY = "sumo-queue.locked"

#: The moments that an offset can time: the earlier and the later start of the reference phases' greens, and
#: the earliest start of their yellow, end of their red clearance and start of their flashing don't-walk.
REFERENCE_POINTS = ("first-green", "last-green", "yellow", "end-of-red", "dont-walk")

_TIMES = ("walk", "dont_walk", "yellow", "red")


@dataclass(frozen=True)
class CabinetPhase:
    """A phase as the engineer's file gives it, in seconds. What the file leaves out is None."""

    number: int
    #: The links whose green is this phase's green, and so the time that its pedestrians have.
    links: tuple[int, ...]
    walk: float | None = None
    #: The flashing don't-walk.
    dont_walk: float | None = None
    #: As keyed in, where the program may have them rounded up to whole steps.
    yellow: float | None = None
    red: float | None = None

    @property
    def pedestrian_green(self) -> float:
        """The green that holds the walk and the flashing don't-walk; 0 with no pedestrians."""
        return (self.walk or 0.0) + (self.dont_walk or 0.0)


@dataclass(frozen=True)
class OffsetReference:
    #: One of `REFERENCE_POINTS`.
    point: str
    phases: tuple[int, ...]


def cabinet_phases(program: Program) -> dict[int, CabinetPhase]:
    """By phase number. A program that was not converted from an engineer's file has none."""
    phases = [_read_phase(program, *pair) for pair in program.parameters if pair[0].startswith(PHASE_KEY)]
    return {phase.number: phase for phase in phases}


def with_cabinet_phases(program: Program, phases: Iterable[CabinetPhase]) -> Program:
    def text(phase: CabinetPhase) -> str:
        times = [f"{name}={time_text(time)}" for name in _TIMES if (time := getattr(phase, name)) is not None]
        return " ".join([f"links={_listed(phase.links)}", *times])

    return program.with_parameters({f"{PHASE_KEY}{phase.number}": text(phase) for phase in phases})


def offset_reference(program: Program) -> OffsetReference | None:
    """What the street's controller counts its offset from. `Program.offset` is always SUMO's."""
    if not (text := program.parameter(REFERENCE_KEY)):
        return None
    point, _, phases = text.partition(" ")
    if point not in REFERENCE_POINTS or not all(n.strip().isdecimal() for n in phases.split(",") if n):
        raise _unreadable(program, REFERENCE_KEY, "first-green 2,6")
    return OffsetReference(point, _numbers(phases))


def with_offset_reference(program: Program, reference: OffsetReference) -> Program:
    return program.with_parameters({REFERENCE_KEY: f"{reference.point} {_listed(reference.phases)}"})


def lock_reason(program: Program) -> str:
    """Why the program must be left alone, as a clause that can follow "as"; empty if it need not be."""
    return program.parameter(LOCK_KEY)


def locked(program: Program, reason: str) -> Program:
    return program.with_parameters({LOCK_KEY: reason})


def _read_phase(program: Program, key: str, text: str) -> CabinetPhase:
    try:
        fields = dict(field.split("=") for field in text.split())
        links = _numbers(fields.pop("links", ""))
        times = {name: parse_time(seconds) for name, seconds in fields.items()}
        are_links = all(0 <= link < len(program.phases[0].state) for link in links)
        if are_links and all(name in _TIMES and seconds >= 0 for name, seconds in times.items()):
            return CabinetPhase(int(key.removeprefix(PHASE_KEY)), links, **times)
    except ValueError:
        pass
    raise _unreadable(program, key, "links=0,1 walk=7 dont_walk=12 yellow=3.5 red=2")


def _unreadable(program: Program, key: str, example: str) -> InputError:
    return InputError(
        f"The parameter {key}='{program.parameter(key)}' of signal '{program.signal}' cannot be read. "
        f"Write it as in '{example}'."
    )


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in text.split(",") if number)


def _listed(numbers: Iterable[int]) -> str:
    return ",".join(map(str, numbers))
