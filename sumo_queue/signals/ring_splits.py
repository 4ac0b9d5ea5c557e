"""From the greens of a dual ring's stages to its splits, cycle and offset."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from sumo_queue.signals.controllers.dual_ring import CYCLE_KEYS, DualRing, Side
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.program import GREEN, Phase, Program
from sumo_queue.signals.retiming import Retiming
from sumo_queue.signals.ring_stages import RingStages
from sumo_queue.signals.sumo_time import steps_up, time_text


def obstacle(stages: RingStages) -> str | None:
    """Why the rings' splits cannot be set from a sequence of stages, if they cannot."""
    rings, groups = stages.rings, stages.groups
    uses = Counter(n for one, two in groups for n in (one if one == two and len(one) == 1 else one + two))
    if repeated := [number for number, count in uses.items() if count > 1]:
        return f"its phase {repeated[0]} has two places in the rings that do not start and end together"
    if any(len(ring) > 2 for group in groups for ring in group):
        return "one of its rings has more than four phases"
    if rings.coordinated and not all(map(tuple.__contains__, rings.rings, rings.coordinated_phases or [0])):
        return "it does not name a coordinated phase in each ring"
    return None


def least_greens(stages: RingStages, junction: Junction, min_green: float) -> dict[int, float]:
    """By phase, the shortest green to which its split may be cut. A crossing keeps its time to walk."""
    rings, least = stages.rings, {}
    for group in stages.groups:
        first_to_clear = min(rings.change_time(ring[-1]) for ring in group)
        for ring in group:
            for number in ring:
                phase = rings.phases[number]
                walk = junction.walking_times(len(phase.state))[[letter in GREEN for letter in phase.state]]
                wanted = min(max(min_green, walk.max(initial=0.0)), rings.maximum(number))
                # The longer change interval at a barrier comes out of that phase's maximum green.
                extra = (rings.change_time(number) - first_to_clear) * (number == ring[-1])
                least[number] = steps_up(
                    max(wanted, phase.min_duration or 0.0, stages.step) + extra, stages.step
                )
    return least


def stage_bounds(stages: RingStages, least: Mapping[int, float]) -> Retiming | None:
    """The present splits as a sequence, and minimums of its stages that give each phase its least green.

    None if the least greens do not fit into a coordinated controller's cycle.
    """
    present = stages.at_full_splits()
    durations = [phase.duration for phase in present.phases]
    adjustable = [k for k, stage in enumerate(stages.stages) if not stage.ending]
    # A split that is too short today is made up from the others.
    for number, needed in least.items():
        longest = max((k for k in adjustable if number in stages.stages[k].green), key=lambda k: durations[k])
        durations[longest] += max(needed - stages.greens(durations)[number], 0.0)
    minimum = durations.copy()
    for k in sorted(adjustable, key=lambda k: durations[k]):
        greens = stages.greens(minimum)
        minimum[k] = round(
            minimum[k] - min(minimum[k], *(greens[n] - least[n] for n in stages.stages[k].green)), 3
        )
    if cycle := stages.rings.cycle:
        for k in sorted(adjustable, key=lambda k: minimum[k] - durations[k]):
            durations[k] -= min(sum(durations) - cycle, durations[k] - minimum[k])
        if sum(durations) > cycle + 1e-6:
            return None
    return Retiming(
        present.with_durations(durations), tuple(adjustable), tuple(minimum[k] for k in adjustable)
    )


def filling(stages: RingStages, greens: Mapping[int, float], cycle: float) -> Program:
    """The sequence with these greens. On the coordinated side, each ring's other phase fills the cycle."""
    main, every = (
        stages.groups[stages.coordinated_group],
        dict.fromkeys(stages.full_greens, 0.0) | dict(greens),
    )

    def length(group: Side, ring: tuple[int, ...]) -> float:
        return sum(every[number] for number in ring) + stages.lost_time(group, ring)

    rest = cycle - sum(max(length(group, ring) for ring in group) for group in stages.groups if group != main)
    filled = {n: rest - length(main, ring) for ring in main for n in ring if n not in greens}
    return stages.program(every | filled)


def with_splits(stages: RingStages, sequence: Program) -> Program:
    """The controller with the maximum greens under which it ends each green when the sequence does.

    A split runs from force-off to force-off, so the rings agree at each barrier and add up to the cycle.
    """
    rings, durations = stages.rings, [phase.duration for phase in sequence.phases]
    greens, maximum = stages.greens(durations), dict[int, float]()
    for k, group in enumerate(stages.groups):
        length = sum(d for d, stage in zip(durations, stages.stages, strict=True) if stage.group == k)
        ending, ended = ([ring[-1] for ring in stages.groups[place]] for place in (k, k - 1))
        late = _overrun(stages, ended)
        for ring in group:
            maximum |= {number: greens[number] + late for number in ring[:-1]}
            used = sum(maximum[number] for number in ring[:-1]) + sum(map(rings.change_time, ring))
            maximum[ring[-1]] = length + late - _overrun(stages, ending) - used

    def retimed(phase: Phase) -> Phase:
        number = next((n for n in maximum if rings.phases[n] is phase), None)
        if number is None:
            return phase
        seconds = round(maximum[number], 3)
        # Without a minDur, SUMO takes the duration for one.
        duration = min(phase.duration, seconds) if phase.min_duration is None else phase.duration
        return replace(phase, duration=duration, max_duration=seconds)

    program = replace(rings.program, phases=tuple(map(retimed, rings.program.phases)))
    if not rings.coordinated or abs(sequence.cycle - (rings.cycle or 0.0)) < 5e-4:
        return program
    keys = [key for key in CYCLE_KEYS if program.parameter(key)] or CYCLE_KEYS[:1]
    return program.with_parameters(dict.fromkeys(keys, time_text(sequence.cycle)))


def with_offset(program: Program, stages: RingStages, sequence: Program) -> Program:
    """The offset at which the coordinated greens end when the sequence's do, whatever the cabinet."""
    wanted = sequence.offset + sum(phase.duration for phase in sequence.phases[: stages.yield_stage])
    late = wanted - RingStages(DualRing(program), stages.step).yield_point
    return replace(program, offset=round(program.offset + late, 3) % round(sequence.cycle, 3))


def with_passage_times(program: Program, seconds: Mapping[int, float]) -> Program:
    changed = {phase: seconds[n] for n, phase in DualRing(program).phases.items() if n in seconds}
    phases = (replace(phase, passage=changed.get(phase, phase.passage)) for phase in program.phases)
    return replace(program, phases=tuple(phases))


def _overrun(stages: RingStages, ending: list[int]) -> float:
    """How long after a barrier the next greens start.

    Both greens end at the later force-off, and the longer change interval then runs in whole steps.
    """
    shown = max(stages.rings.shown_change(number, stages.step) for number in ending)
    return shown - min(map(stages.rings.change_time, ending))
