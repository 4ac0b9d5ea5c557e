"""Each signal's greens, minimums and change intervals, from what it shows today."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, permutations

import numpy as np

from sumo_queue.scenario import Scenario
from sumo_queue.scenario.signals import locked_because
from sumo_queue.signals.intervals import showing
from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.program import GREEN, Phase, Program
from sumo_queue.signals.retiming import as_fixed_time
from sumo_queue.signals.safety import SHORTEST_GREEN, Safety
from sumo_queue.signals.sequencing import change_interval, greens_in, may_follow
from sumo_queue.signals.stand_in import as_sequence
from sumo_queue.signals.sumo_time import steps_up
from sumo_queue.simulation.policy.records import Cabinet, Green


def cabinets(scenario: Scenario) -> Iterator[Cabinet]:
    """Of the signals that have a choice of greens, and are neither locked nor dark nor run by trains."""
    for program in scenario.programs:
        is_dark = program.kind == "off"
        if is_dark or program.kind.startswith("rail_") or locked_because(scenario.control[program.signal]):
            continue
        cabinet = _cabinet(scenario, program)
        if len(cabinet.greens) > 1:
            yield cabinet


def _cabinet(scenario: Scenario, program: Program) -> Cabinet:
    safety, step = scenario.safety(program.signal), scenario.step
    sequence = as_fixed_time(as_sequence(program, step, scenario.begin), step)
    if program.kind == "NEMA":
        # Only the stages in which both rings have green are named.
        phases = [phase for phase in sequence.phases if phase.name]
        # Its stand-in has overlaps without change intervals, so every change is built anew.
        sequence = replace(sequence, phases=(phases[0], Phase(step, "r" * len(phases[0].state))))
    else:
        phases = greens_in(sequence, safety)
    links = [link for link in scenario.roads.links if link.signal == program.signal]
    greens = []
    for phase in {phase.state: phase for phase in phases}.values():
        served = tuple(link for link in links if phase.state[link.link_index or 0] in GREEN)
        lanes = tuple(dict.fromkeys(link.from_lane for link in served))
        greens.append(Green(phase.state, lanes, served, _minimum(phase, safety)))
    changes = {
        (old, new): _change(greens, old, new, sequence, safety)
        for old, new in permutations(range(len(greens)), 2)
    }
    longest = safety.needed.intergreen.max(axis=0)
    intergreens = {(i, j): float(longest[i, j]) for i, j in np.argwhere(safety.needed.conflicts).tolist()}
    return Cabinet(program.signal, tuple(greens), changes, intergreens)


def _minimum(green: Phase, safety: Safety) -> float:
    """Any green may follow any other, so each is long enough for all of its links on its own."""
    needed = safety.needed
    least = [SHORTEST_GREEN, green.min_duration or 0.0, needed.states.get(green.state, 0.0)]
    least += [needed.green[link] for link, letter in enumerate(green.state) if letter in GREEN]
    least += [needed.protected[link] for link, letter in enumerate(green.state) if letter == "G"]
    return steps_up(max(least), safety.clock.step)


def _change(
    greens: Sequence[Green], old: int, new: int, sequence: Program, safety: Safety
) -> tuple[Phase, ...]:
    """The quickest way that the monitor allows: straight, by stopping everybody, or round today's cycle."""
    first, last = greens[old], greens[new]

    def is_safe(change: Sequence[Phase]) -> bool:
        phases = [Phase(first.minimum, first.state), *change, Phase(last.minimum, last.state)]
        starts = accumulate((phase.duration for phase in phases), initial=safety.clock.begin)
        shown = [(start, phase.state) for start, phase in zip(starts, phases, strict=False)]
        return not safety.faults_shown(shown, Timetable(sequence, ()), {})

    change = change_interval(first.state, last.state, sequence, safety)
    if may_follow(first.state, last.state, sequence, safety) and is_safe(change):
        return tuple(change)
    if is_safe(change := _by_stopping(first.state, last.state, sequence, safety)):
        return tuple(change)
    change = []
    for k in range(old, old + (new - old) % len(greens)):
        green, following = greens[k % len(greens)], greens[(k + 1) % len(greens)]
        change += [
            Phase(green.minimum, green.state),
            *change_interval(green.state, following.state, sequence, safety),
        ]
    return tuple(change[1:])


def _by_stopping(old: str, new: str, sequence: Program, safety: Safety) -> list[Phase]:
    """Nobody is trapped in a turn, or set off beside one, if all have red in between."""
    needed, step = safety.needed, safety.clock.step
    stopped = "".join("r" if letter in GREEN else letter for letter in old)
    ending, starting = showing([old, new], GREEN)
    red = np.maximum(needed.intergreen.max(axis=0) - needed.yellow[:, None], needed.red)
    longest = red[needed.conflicts & np.outer(ending, starting)].max(initial=step)
    return [
        *change_interval(old, stopped, sequence, safety),
        Phase(steps_up(longest, step), stopped),
        *change_interval(stopped, new, sequence, safety),
    ]
