"""Each signal's greens, minimums and change intervals, from what it shows today."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from sumo_queue.scenario import Scenario
from sumo_queue.scenario.signals import locked_because
from sumo_queue.signals.clearances import SHORTEST_GREEN
from sumo_queue.signals.faults import Safety
from sumo_queue.signals.program import GREEN, Phase, Program
from sumo_queue.signals.retiming import as_fixed_time, retiming
from sumo_queue.signals.sequencing import change_interval, greens_of, is_yellow_trap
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
        phases = list({phase.state: phase for phase in sequence.phases if phase.name}.values())
    else:
        phases = greens_of(retiming(sequence, safety, SHORTEST_GREEN))
    links = [link for link in scenario.roads.links if link.signal == program.signal]
    greens = []
    for phase in phases:
        served = tuple(link for link in links if phase.state[link.link_index or 0] in GREEN)
        lanes = tuple(dict.fromkeys(link.from_lane for link in served))
        greens.append(Green(phase.state, lanes, served, _minimum(phase, program, safety)))
    changes = {
        (old, new): _change(greens[old].state, greens[new].state, sequence, safety)
        for old, new in permutations(range(len(greens)), 2)
    }
    longest = safety.needed.intergreen.max(axis=0)
    intergreens = {(i, j): float(longest[i, j]) for i, j in np.argwhere(safety.needed.conflicts).tolist()}
    return Cabinet(program.signal, tuple(greens), changes, intergreens)


def _minimum(green: Phase, program: Program, safety: Safety) -> float:
    """Any green may follow any other, so each is long enough for all of its links on its own."""
    needed = safety.needed
    least = [SHORTEST_GREEN, green.min_duration or 0.0, needed.states.get(green.state, 0.0)]
    least += [needed.green[link] for link, letter in enumerate(green.state) if letter in GREEN]
    least += [needed.protected[link] for link, letter in enumerate(green.state) if letter == "G"]
    if program.kind == "NEMA":
        # A dual ring's minimums belong to its phases, of which a green shows two.
        for state, seconds in needed.states.items():
            if all(shown == "G" for own, shown in zip(state, green.state, strict=True) if own == "G"):
                least.append(seconds)
    return steps_up(max(least), safety.clock.step)


def _change(old: str, new: str, sequence: Program, safety: Safety) -> tuple[Phase, ...]:
    """Where going straight on would trap a turning driver, everybody stops first."""
    if not is_yellow_trap(old, new, safety):
        return tuple(change_interval(old, new, sequence, safety))
    needed = safety.needed
    stopped = "".join("r" if letter in GREEN else letter for letter in old)
    ending, starting = (np.array([letter in GREEN for letter in state]) for state in (old, new))
    red = (needed.intergreen.max(axis=0) - needed.yellow[:, None])[
        needed.conflicts & np.outer(ending, starting)
    ]
    return (
        *change_interval(old, stopped, sequence, safety),
        Phase(steps_up(red.max(initial=safety.clock.step), safety.clock.step), stopped),
        *change_interval(stopped, new, sequence, safety),
    )
