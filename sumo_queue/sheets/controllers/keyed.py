"""From a program back to the settings of the controller that it was converted from, retimed or not.

Each phase's place in the rings and its movements go with the program, as a parameter that SUMO ignores:

    <param key="sumo-queue.place.2" value="at=1,1,2 min=9 gap=3 recall=none protected=4,5 permitted= lane="/>
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import get_args

from sumo_queue.sheets.cells import number
from sumo_queue.sheets.controllers.settings import (
    Control,
    ControllerSettings,
    PhaseSettings,
    Recall,
    phases_named,
)
from sumo_queue.sheets.controllers.wiring import Wiring
from sumo_queue.signals.cabinet import CabinetPhase, cabinet_phases, lock_reason, offset_reference
from sumo_queue.signals.force_offs import force_off_timing
from sumo_queue.signals.kinds.actuated import Actuated
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.program import GREEN, Phase, Program
from sumo_queue.signals.sumo_time import milliseconds, time_text

_KEY = "sumo-queue.place."
_PLACE = re.compile(
    rf"at=(?P<at>\d+,\d+,\d+) min=(?P<min>\d+\.?\d*) gap=(?P<gap>\d+\.?\d*) "
    rf"recall=(?P<recall>{'|'.join(get_args(Recall))}) "
    r"protected=(?P<protected>[\d,]*) permitted=(?P<permitted>[\d,]*) lane=(?P<lane>\S*)"
)
#: Milliseconds by which a sequence's green may end after the controller's, and before it, where the
#: sequence has one change interval for both rings.
_LATER = 150
_EARLIER = 4000


class NoSettings(Exception):
    """No settings of the controller give the program. The message is a clause that says why."""


@dataclass(frozen=True)
class _Green:
    """In milliseconds on the scenario's clock."""

    start: int
    length: int


def with_places(program: Program, settings: ControllerSettings, wiring: Wiring) -> Program:
    """The program, with what `keyed_settings` needs to know beside its cabinet's phases."""

    def text(phase: PhaseSettings) -> str:
        # A sequence has its gaps by lane, where a controller has them by phase.
        lanes = sorted(wiring.lanes_of(phase.protected or phase.permitted))
        heard = [lane for lane in lanes if _gap(program, lane) == phase.gap and " " not in lane]
        return (
            f"at={phase.barrier},{phase.ring},{phase.position} min={time_text(phase.min_green)} "
            f"gap={time_text(phase.gap)} recall={phase.recall} protected={_listed(phase.protected)} "
            f"permitted={_listed(phase.permitted)} lane={heard[0] if heard else ''}"
        )

    return program.with_parameters({f"{_KEY}{phase.number}": text(phase) for phase in settings.phases})


def keyed_settings(program: Program) -> ControllerSettings | None:
    """What to key in for a program that was converted, or made from one. None if no settings give it."""
    try:
        return settings_of(program)
    except NoSettings:
        return None


def settings_of(program: Program) -> ControllerSettings:
    cabinet = cabinet_phases(program)
    if not cabinet:
        raise NoSettings("its program has lost the controller's phases")
    phases = tuple(_phase(program, phase) for phase in cabinet.values())
    settings = ControllerSettings(
        program.signal, "pretimed", phases, reference=offset_reference(program), lock=lock_reason(program)
    )
    return (
        _from_rings(settings, program)
        if program.kind == "NEMA"
        else _from_sequence(settings, program, cabinet)
    )


def _phase(program: Program, phase: CabinetPhase) -> PhaseSettings:
    """With no split yet."""
    if (found := _PLACE.fullmatch(program.parameter(f"{_KEY}{phase.number}"))) is None:
        raise NoSettings(f"its program does not say where phase {phase.number} is in the rings")
    protected, permitted = (
        frozenset(map(int, re.findall(r"\d+", found[k]))) for k in ("protected", "permitted")
    )
    return PhaseSettings(
        phase.number,
        protected,
        permitted,
        0.0,
        phase.yellow or 0.0,
        phase.red or 0.0,
        float(found["min"]),
        (found["lane"] and _gap(program, found["lane"])) or float(found["gap"]),
        next(recall for recall in get_args(Recall) if recall == found["recall"]),
        phase.walk,
        phase.dont_walk,
        *map(int, found["at"].split(",")),
    )


def _gap(program: Program, lane: str) -> float | None:
    given = program.parameter(f"max-gap:{lane}") or program.parameter("max-gap")
    return number(given) if program.kind == "actuated" else None


def _listed(links: frozenset[int]) -> str:
    return ",".join(map(str, sorted(links)))


def _from_rings(settings: ControllerSettings, program: Program) -> ControllerSettings:
    rings = DualRing(program)
    if set(rings.rings[0] + rings.rings[1]) != {phase.number for phase in settings.phases}:
        raise NoSettings("its rings hold other phases than the file's")
    timed = replace(settings, control="coordinated" if rings.coordinated else "actuated").with_phases(
        replace(p, split=round(rings.split(p.number), 3), gap=rings.phases[p.number].passage or p.gap)
        for p in settings.phases
    )
    for pair in {ring for side in rings.sides for ring in side if len(ring) == 2}:
        first, second = map(timed.phase, pair)
        if any(ring[k : k + 2] == (second, first) for side in timed.sides for ring in side for k in range(3)):
            timed = _in_order(timed, [first, second])
    if not rings.coordinated:
        return timed
    first_ring = rings.rings[0]
    ends = dict(zip(first_ring, accumulate(map(rings.split, first_ring)), strict=True))
    main = rings.coordinated_phases[0]
    return timed.ending(main, milliseconds(program.offset - rings.reference_point + ends[main]))


def _from_sequence(
    settings: ControllerSettings, program: Program, cabinet: dict[int, CabinetPhase]
) -> ControllerSettings:
    control, intervals, zero = _at_full_splits(program)
    cycle = sum(milliseconds(interval.duration) for interval in intervals)
    greens = {phase.number: _green(phase, intervals, zero) for phase in cabinet.values()}
    timed = replace(settings, control=control)
    starts = [_barrier([[greens[p.number] for p in ring] for ring in side], cycle) for side in settings.sides]
    for side, start, end in zip(settings.sides, starts, [*starts[1:], starts[0]], strict=True):
        for ring in side:
            since = {phase.number: (greens[phase.number].start - start) % cycle for phase in ring}
            ordered = sorted(ring, key=lambda phase: since[phase.number])
            times = [0, *sorted(since.values())[1:], (end - start) % cycle or cycle]
            splits = [replace(p, split=(times[k + 1] - times[k]) / 1000) for k, p in enumerate(ordered)]
            timed = _in_order(timed, splits)
    if milliseconds(timed.cycle) != cycle or any(phase.max_green <= 0 for phase in timed.phases):
        raise NoSettings("its greens do not run in the order of the file's barriers")
    first = timed.sides[0][0][0]
    timed = timed.ending(first.number, starts[0] + milliseconds(first.split))
    missed = [
        n
        for n, split in timed.splits().items()
        if not -_LATER <= split.yellow - split.start - greens[n].length <= _EARLIER
    ]
    if missed:
        raise NoSettings(f"no split of {phases_named(missed)} gives the plan's green")
    return timed


def _at_full_splits(program: Program) -> tuple[Control, list[Phase], int]:
    """The kind of control, one cycle with every green at its longest, and the time at which it starts."""
    control = Actuated(program)
    intervals = [program.phases[k] for k in control.usual_order]
    kind: Control = "pretimed"
    durations, zero = [interval.duration for interval in intervals], program.offset
    if program.kind != "static" and (planned := force_off_timing(control)):
        kind, durations, zero = "coordinated", list(planned.durations), planned.offset(planned.durations)
    elif program.kind != "static":
        kind, durations = "actuated", [min(control.longest(k), 3600.0) for k in control.usual_order]
    timed = [replace(one, duration=seconds) for one, seconds in zip(intervals, durations, strict=True)]
    return kind, timed, milliseconds(zero)


def _green(phase: CabinetPhase, intervals: list[Phase], zero: int) -> _Green:
    """A phase shows on its links. Where an overlap shares them, the intervals' names tell them apart."""

    def shows(interval: Phase, letters: str) -> bool:
        named = interval.name.split("+")
        numbered = interval.name == "change" or all(map(str.isdecimal, named))
        if numbered and str(phase.number) not in named:
            return False
        return all(interval.state[link] in letters for link in phase.links) if phase.links else numbered

    green = [shows(interval, "G") for interval in intervals]
    if not any(green):
        green = [shows(interval, GREEN) for interval in intervals]
    starts = [k for k in range(len(green)) if green[k] and not green[k - 1]]
    if len(starts) != 1:
        raise NoSettings(f"the plan shows phase {phase.number} {len(starts)} times in a cycle")
    durations = [milliseconds(interval.duration) for interval in intervals]
    length = sum(duration for duration, shown in zip(durations, green, strict=True) if shown)
    return _Green(zero + sum(durations[: starts[0]]), length)


def _barrier(rings: list[list[_Green]], cycle: int) -> int:
    """When a side starts: with the green from which all of its greens take the least time."""
    greens = [green for ring in rings for green in ring]
    return min(greens, key=lambda one: max((g.start - one.start) % cycle + g.length for g in greens)).start


def _in_order(settings: ControllerSettings, ordered: list[PhaseSettings]) -> ControllerSettings:
    """Phases of one ring and one side take each other's positions."""
    positions = sorted(phase.position for phase in ordered)
    return settings.with_phases(replace(p, position=k) for p, k in zip(ordered, positions, strict=True))
