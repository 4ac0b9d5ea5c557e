"""A dual ring with its left turns leading or lagging."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from sumo_queue.signals.cabinet import (
    OffsetReference,
    cabinet_phases,
    offset_reference,
    with_offset_reference,
)
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.kinds.rings import Side
from sumo_queue.signals.program import GREEN, Program


def other_orders(rings: DualRing, junction: Junction) -> Iterator[Program]:
    """The orders without a yellow trap that differ on one side of the barrier, the main street's first."""
    main = set(rings.coordinated_phases) or {max(rings.rings[0], key=rings.split)}
    for k, side in sorted(enumerate(rings.sides), key=lambda pair: main.isdisjoint(pair[1][0])):
        lefts = [_left_turn(rings, ring, junction) for ring in side]
        # A phase that is in both rings keeps its place.
        swappable = [r for r in (0, 1) if lefts[r] and set(side[0]).isdisjoint(side[1])]
        for swapped in (*combinations(swappable, 1), *combinations(swappable, 2)):
            one, two = (ring[::-1] if r in swapped else ring for r, ring in enumerate(side))
            if not _sets_trap(rings, (one, two), junction):
                yield _reordered(rings, k, (one, two), {left for left in lefts if left})


def _left_turn(rings: DualRing, ring: tuple[int, ...], junction: Junction) -> int | None:
    """Of a ring's two phases on one side, the one that protects a turn across the other's traffic."""

    def protected(number: int) -> set[int]:
        return {link for link, letter in enumerate(rings.phases[number].state) if letter == "G"}

    orders = (ring, ring[::-1]) if len(ring) == 2 else ()
    crossing = [
        left
        for left, through in orders
        if any(i in protected(left) and j in protected(through) for i, j in junction.oncoming)
    ]
    return crossing[0] if len(crossing) == 1 else None


def _sets_trap(rings: DualRing, side: Side, junction: Junction) -> bool:
    """Whether one ring can end a permitted turn's green while the other keeps its oncoming traffic's."""
    for own, other in (side, side[::-1]):
        for beside in other:
            old, new = (rings.state((number, beside)) for number in (own[0], own[-1]))
            ending = {i for i in range(len(old)) if old[i] == "g" and new[i] not in GREEN}
            if any(i in ending and old[j] in GREEN and new[j] in GREEN for i, j in junction.oncoming):
                return True
    return False


def _reordered(rings: DualRing, place: int, side: Side, lefts: set[int]) -> Program:
    """SUMO takes the phases that end at a barrier for the barrier's, or for the coordinated ones."""
    sides, old = [side if k == place else other for k, other in enumerate(rings.sides)], rings.sides[place]
    last = {was[-1]: now[-1] for was, now in zip(old, side, strict=True)}
    parameters = {f"ring{r + 1}": _listed([n for one in sides for n in (0, *one[r])[-2:]]) for r in (0, 1)}
    for key in ("barrierPhases", "barrier2Phases", "coordinatePhases"):
        if listed := [int(digit) for digit in rings.program.parameter(key) if digit.isdecimal()]:
            parameters[key] = _listed([last.get(number, number) for number in listed])
    program = rings.program.with_parameters(parameters)
    if not set(rings.coordinated_phases).intersection(last):
        return _clearing_together(program, side)
    # A through phase that leads is no longer coordinated in SUMO, so it is held to its force-off instead.
    through = [number for ring in side for number in ring if number not in lefts]
    leading = {ring[0] for ring in side if ring[-1] in lefts}
    recalled = rings.on_maximum_recall - set(through) | leading
    program = program.with_parameters({"maxRecall": _listed(sorted(recalled))})
    if leading:
        program = program.with_parameters({"fixForceOff": "true"})
    if offset_reference(program) is None:
        point = "yellow" if rings.is_type_170 else "first-green"
        program = with_offset_reference(program, OffsetReference(point, tuple(through)))
    return _clearing_together(program, side)


def _clearing_together(program: Program, side: Side) -> Program:
    """As when a cabinet's settings are converted: at a barrier, the shorter change interval gets more red."""
    rings = DualRing(program)
    short, long = sorted((ring[-1] for ring in side), key=rings.change_time)
    extra, phase = round(rings.change_time(long) - rings.change_time(short), 3), rings.phases[short]
    if not (rings.coordinated and cabinet_phases(program) and extra):
        return program
    green = round(rings.maximum(short) - extra, 3)
    longer = replace(phase, red=round((phase.red or 0.0) + extra, 3), max_duration=green)
    return replace(program, phases=tuple(longer if other is phase else other for other in program.phases))


def _listed(numbers: list[int]) -> str:
    return ",".join(map(str, numbers))
