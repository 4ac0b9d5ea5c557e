"""From the greens of a dual ring's stages to the splits, order and offset that a technician can key in."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, permutations
from math import floor

import numpy as np

from sumo_queue.signals.cabinet import cabinet_phases, offset_reference
from sumo_queue.signals.conversion import cabinet_offset, retimed, settings_of
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.kinds.rings import Side
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.program import GREEN, Program
from sumo_queue.signals.retiming import Retiming
from sumo_queue.signals.ring_stages import RingStages
from sumo_queue.signals.settings import ControllerSettings, PhaseSettings
from sumo_queue.signals.sumo_time import steps_up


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


def least_splits(
    stages: RingStages, today: DualRing, junction: Junction, min_green: float, *, with_walks: bool = True
) -> dict[int, float]:
    """By phase, the whole seconds to which its split may be cut.

    Pedestrians keep the time to walk a crossing, and their walk and flashing don't-walk, or what they have
    today if that is less. So does the cabinet's least split. Under coordination SUMO skips a phase whose
    minimum would not end by its force-off, so the split also has room for a late start.

    Without `with_walks`, a phase that can gap out has only its vehicles' time, as when nobody calls a walk.
    """
    rings, cabinet, least = stages.rings, cabinet_phases(stages.rings.program), {}
    held = {*rings.coordinated_phases, *rings.on_maximum_recall}
    for k, group in enumerate(stages.groups):
        for ring in group:
            for place, number in enumerate(ring):
                phase = rings.phases[number]
                walk = junction.walking_times(len(phase.state))[[letter in GREEN for letter in phase.state]]
                if with_walks or number in held:
                    walk = np.append(
                        walk, [junction.walks[i] for i in _served(rings, number, junction.walks)]
                    )
                counts = number in cabinet and (with_walks or number in held)
                people = max(walk.max(initial=0.0), _needed(cabinet[number], rings) if counts else 0.0)
                wanted = min(max(min_green, people), today.maximum(number))
                before = ring[place - 1 : place] or _ending(stages.groups[k - 1])
                late = _late_start(stages, before) if rings.coordinated else 0.0
                green = max(wanted, (phase.min_duration or stages.step) + late)
                least[number] = steps_up(green + rings.change_time(number), 1.0)
    if rings.cycle and sum(_floors(stages, least)) > rings.cycle:
        # Today's splits are at their least, in tenths of a second, and rounding up would overrun the cycle.
        return {number: min(split, round(today.split(number), 3)) for number, split in least.items()}
    return least


def _floors(stages: RingStages, least: Mapping[int, float]) -> list[float]:
    return [max(sum(least[n] for n in ring) for ring in group) for group in stages.groups]


def _served(rings: DualRing, number: int, links: Iterable[int]) -> list[int]:
    """Of these links, those whose longest green is this phase's."""

    def green(other: int, link: int) -> float:
        return rings.maximum(other) if rings.phases[other].state[link] in GREEN else 0.0

    return [link for link in links if 0 < green(number, link) == max(green(n, link) for n in rings.phases)]


def least_greens(stages: RingStages, splits: Mapping[int, float]) -> dict[int, float]:
    """By phase, the green of the sequence that stands for its least split."""
    return {
        number: steps_up(max(splits[number] - _shown_change(stages, ending), stages.step), stages.step)
        for group in stages.groups
        for ring in group
        for number in ring
        for ending in [_ending(group) if number == ring[-1] else [number]]
    }


def stage_bounds(stages: RingStages, least: Mapping[int, float]) -> Retiming | None:
    """The present splits as a sequence, and minimums of its stages that give each phase its least green.

    None if the least greens do not fit into a coordinated controller's cycle.
    """
    present = stages.at_full_splits()
    durations = present.durations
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


def with_splits(stages: RingStages, sequence: Program, least: Mapping[int, float]) -> Program:
    """The controller with the whole splits under which its greens end nearest to the sequence's.

    A split runs from force-off to force-off, so the rings agree at each barrier and add up to the cycle. What
    a cycle has beyond whole seconds goes to the coordinated phases.
    """
    rings, durations = stages.rings, sequence.durations
    greens, cycle = stages.greens(durations), round(sequence.cycle, 3)
    overruns = [_overrun(stages, _ending(group)) for group in stages.groups]
    wanted = [
        sum(d for d, stage in zip(durations, stages.stages, strict=True) if stage.group == k)
        + overruns[k - 1]
        - overruns[k]
        for k in range(len(stages.groups))
    ]
    floors = _floors(stages, least)
    lengths = _whole_seconds(wanted, floors, floor(cycle) if rings.coordinated else round(sum(wanted)))
    if rings.coordinated:
        lengths[stages.coordinated_group] += cycle - floor(cycle)
    splits: dict[int, float] = {}
    for k, (group, length) in enumerate(zip(stages.groups, lengths, strict=True)):
        for *leading, last in group:
            for n in leading:
                nearest = round(greens[n] + overruns[k - 1] + rings.change_time(n))
                splits[n] = max(min(nearest, floor(length - least[last])), least[n])
            splits[last] = length - sum(splits[n] for n in leading)

    was = settings_of(rings.program)
    settings = was.with_phases(replace(was.phase(n), split=round(split, 3)) for n, split in splits.items())
    if rings.coordinated:
        cycle = round(sum(lengths), 3)
        if len(settings.phases) > len(splits):
            # The phases that SUMO does not run take their time back from the main ones.
            settings = settings.with_main_longer(cycle - settings.sum_of_splits)
        settings = replace(settings, cycle_time=cycle)
    return _written(stages, settings)


def with_passage_times(stages: RingStages, seconds: Mapping[int, float]) -> Program:
    settings = settings_of(stages.rings.program)
    return _written(stages, settings.with_phases(replace(settings.phase(n), gap=seconds[n]) for n in seconds))


def other_orders(stages: RingStages, junction: Junction) -> Iterator[Program]:
    """The orders without a yellow trap that differ on one side of the barrier, the main street's first."""
    rings, settings = stages.rings, settings_of(stages.rings.program)
    main = set(rings.coordinated_phases) or {max(rings.rings[0], key=rings.split)}
    for side in sorted(rings.sides, key=lambda side: main.isdisjoint(side[0])):
        # A phase that is in both rings keeps its place.
        if not set(side[0]).isdisjoint(side[1]):
            continue
        lefts = {ring: left for ring in side if (left := _left_turn(rings, ring, junction))}
        through = tuple(number for ring in side for number in ring if number not in lefts.values())
        for swapped in (*combinations(lefts, 1), *combinations(lefts, 2)):
            other = settings
            for ring in swapped:
                other = other.in_order(map(other.phase, reversed(ring)))
            if other.reference and not offset_reference(rings.program) and not main.isdisjoint(side[0]):
                # SUMO coordinates whichever phases end at the barrier, and a cabinet the through phases.
                other = replace(other, reference=replace(other.reference, phases=through))
            if not any(phase.number in side[0] + side[1] for phase, _ in other.yellow_traps(junction)):
                yield _written(stages, other)


def _left_turn(rings: DualRing, ring: tuple[int, ...], junction: Junction) -> int | None:
    """Of a ring's two phases on one side, the one that protects a turn across the other's traffic."""
    states = {number: rings.phases[number].state for number in ring}
    crossing = [
        left
        for left, through in permutations(ring, 2)
        if any(states[left][i] == states[through][j] == "G" for i, j in junction.oncoming)
    ]
    return crossing[0] if len(crossing) == 1 else None


def _written(stages: RingStages, settings: ControllerSettings) -> Program:
    program = retimed(stages.rings.program, settings, stages.step)
    assert program is not None
    return program


def seconds_to_safe_start(program: Program, clock: Clock) -> list[int]:
    """For each whole second by which the offset might be later, the least move from there, either way, to one
    at which SUMO cuts no minimum green in the first cycle.

    With fixed force-offs or a maximum recall there may be no offset of which that is sure. Then those count
    that would be safe without them, as only a green that runs on for most of a cycle can still do harm.
    """
    exact = DualRing(program).cycle or 1.0
    cycle, offsets = floor(exact), [round((program.offset + k) % exact, 3) for k in range(floor(exact))]
    for one in (program, program.with_parameters({"fixForceOff": "false", "maxRecall": ""})):
        later = (DualRing(replace(one, offset=offset)) for offset in offsets)
        if safe := [k for k, rings in enumerate(later) if not rings.may_cut_first_cycle(clock)]:
            moves = ([(to - k + cycle // 2) % cycle - cycle // 2 for to in safe] for k in range(cycle))
            return [min(own, key=abs) for own in moves]
    return [0] * cycle


def offset_like(program: Program, stages: RingStages, sequence: Program) -> float:
    """The cabinet's offset at which the coordinated greens end when the sequence's do."""
    wanted = sequence.offset + sum(phase.duration for phase in sequence.phases[: stages.yield_stage])
    return cabinet_offset(program) + wanted - RingStages(DualRing(program), stages.step).yield_point


def _whole_seconds(wanted: Sequence[float], floors: Sequence[float], total: int) -> list[float]:
    """The whole numbers nearest to those wanted that add up to the total, as far as their floors allow."""
    whole: list[float] = [max(round(seconds), least) for seconds, least in zip(wanted, floors, strict=True)]
    while sum(whole) < total - 1e-6:
        whole[max(range(len(whole)), key=lambda k: wanted[k] - whole[k])] += min(1, total - sum(whole))
    while sum(whole) > total + 1e-6 and (
        spare := [k for k, least in enumerate(floors) if whole[k] > least + 1e-6]
    ):
        k = min(spare, key=lambda k: wanted[k] - whole[k])
        whole[k] -= min(1, sum(whole) - total, whole[k] - floors[k])
    return whole


def _needed(phase: PhaseSettings, rings: DualRing) -> float:
    """The green for a cabinet's pedestrians, and for its least split."""
    return max(phase.pedestrian_green, (phase.min_split or 0.0) - rings.change_time(phase.number))


def _ending(group: Side) -> list[int]:
    return [ring[-1] for ring in group]


def _shown_change(stages: RingStages, ending: Sequence[int]) -> float:
    return max(stages.rings.shown_change(number, stages.step) for number in ending)


def _overrun(stages: RingStages, ending: Sequence[int]) -> float:
    """How long after the end of their splits the next greens start.

    At a barrier both greens end at the later force-off. The longer change interval then runs in whole steps.
    """
    return _shown_change(stages, ending) - min(map(stages.rings.change_time, ending))


def _late_start(stages: RingStages, ending: Sequence[int]) -> float:
    """The overrun, and the wait for the next step where force-offs can fall between two."""
    changes = (stages.rings.change_time(number) for ring in stages.rings.rings for number in ring)
    in_steps = all(steps_up(seconds, stages.step) == round(seconds, 3) for seconds in (*changes, 1.0))
    return _overrun(stages, ending) + (0.0 if in_steps else stages.step)
