"""What a search chooses and no point holds: each signal's phases, and the groups that share a cycle."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from math import ceil, log

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sumo_queue.network.approaches import between_signals
from sumo_queue.network.neighbours import LEAST_FLOW
from sumo_queue.network.timing import Floats, Ints
from sumo_queue.scenario import Program, SignalRule
from sumo_queue.search.period import Period
from sumo_queue.search.proposers.global_search import GlobalSearch, Optimum, best
from sumo_queue.search.retimed import Grouping
from sumo_queue.search.space import Space

# Which of its greens each signal runs, and in what order.
#
# A closed form ranks each signal's sequences on its own. The analytic model then plays the best few in the
# whole network, one at every signal at a time. Each signal keeps the one with least delay on its approaches.

#: The share of its delay that a signal must save with another sequence.
WORTH_A_CHANGE = 0.01


def other_phases(period: Period, known: Optimum, rng: np.random.Generator) -> list[Optimum]:
    tried = [(known, GlobalSearch(period.analytic, known.space).signal_delays(known.timing))]
    for found in phase_variants(period, known):
        tried.append((found, GlobalSearch(period.analytic, found.space).signal_delays(found.timing)))
    # The signals were changed together, so a small gain at one may be its neighbour's doing.
    delays = (
        np.array([delays for _, delays in tried]) * (1 + WORTH_A_CHANGE * np.sign(range(len(tried))))[:, None]
    )
    chosen = [tried[k][0] for k in delays.argmin(axis=0)]
    rules = [found.space.rules[s] for s, found in enumerate(chosen)]
    if tuple(rules) == known.space.rules:
        return []
    programs = {found: found.space.programs(found.timing) for found in chosen}
    mixed = {
        rule.program.signal: programs[found][rule.program.signal]
        for rule, found in zip(rules, chosen, strict=True)
    }
    space = known.space.changed(rules)
    return [GlobalSearch(period.analytic, space).from_starts([space.point_of(mixed)], rng)]


def phase_variants(period: Period, known: Optimum) -> list[Optimum]:
    """Each signal's other sequences in turn, optimised at the cycles of a known plan."""
    timed = known.space.programs(known.timing)
    others = [
        [
            one
            for one in options
            if one != rule and one.retiming.least_cycle <= timed[rule.program.signal].cycle
        ]
        for rule, options in zip(known.space.rules, period.phase_options, strict=True)
    ]
    found = []
    for k in range(max(map(len, others))):
        rules = [
            options[k] if k < len(options) else rule
            for rule, options in zip(known.space.rules, others, strict=True)
        ]
        space = known.space.changed(rules)
        start = {rule.program.signal: _like(timed[rule.program.signal], rule) for rule in rules}
        found.append(
            GlobalSearch(period.analytic, space).polished(space.point_of(start), period.settings.step_effort)
        )
    return found


def _like(timed: Program, rule: SignalRule) -> Program:
    """The rule's program at another's cycle, with the longest green that they share centred alike."""
    bounds = rule.retiming
    if timed.states == bounds.program.states:
        return timed
    known = dict(zip(timed.states, timed.durations, strict=True))
    wanted = [known.get(phase.state, phase.duration) for phase in bounds.program.phases]
    program = bounds.timed(bounds.at_cycle(timed.cycle, wanted).tolist(), timed.offset)
    old, new = _middles(timed), _middles(program)
    shared = max(new, key=lambda state: known.get(state, 0.0))
    return replace(program, offset=timed.offset + old.get(shared, new[shared]) - new[shared])


def _middles(program: Program) -> dict[str, float]:
    ends = accumulate(phase.duration for phase in program.phases)
    return {phase.state: end - phase.duration / 2 for phase, end in zip(program.phases, ends, strict=True)}


# Which signals share a cycle, and which of them run at half of it.
#
# The model gives each signal's delay against its cycle without coordination. For several limits on the drive
# between coordinated signals, each group takes the cycle with the least total. The model then compares these.

#: Signals are coordinated if the drive between them takes less than one of these, in seconds.
REACHES = (20.0, 45.0, 100.0, float("inf"))
#: Cycles are set this far apart, at most, so that platoons arrive at every point of them.
DETUNING = 0.08
#: A signal is tried at half the cycle if that leaves it less than this share of its delay.
HALF_PAYS = 0.92


def other_groups(period: Period, known: Optimum, rng: np.random.Generator) -> list[Optimum]:
    least, most = known.space.retimed.cycle_range
    cycles = np.arange(ceil(least), most + 1e-6, 1.0) if most - least >= 1 else np.array([most])
    full, half = np.split(_delays(period, known, np.append(cycles, cycles / 2), rng), 2, axis=1)
    found = {}
    for group in _partitions(period, known.space):
        for halved in (np.full_like(half, np.inf), half):
            choice, is_half = _best_cycles(group, full, halved / HALF_PAYS)
            key = group.tobytes() + is_half.tobytes()
            if key not in found:
                space = known.space.changed(grouping=Grouping(group, np.where(is_half, 0.5, 1.0)))
                start = space.point_of(known.space.programs(known.timing))
                found[key] = GlobalSearch(period.analytic, space).first_look(
                    space.at_cycles(start, cycles[choice]), rng
                )
    (leader,) = best(found.values())
    return [GlobalSearch(period.analytic, leader.space).from_starts([leader.point], rng)]


def _best_cycles(group: Ints, full: Floats, half: Floats) -> tuple[Ints, NDArray[np.bool_]]:
    """Each group's cycle, as a column of the delays, and the signals that run at half of theirs.

    A group's cycle is one that some signal runs, so the signal that loses least by it keeps it.
    """
    least = np.minimum(np.minimum(full, half), 1e15)
    choice, is_half = np.zeros(group.max() + 1, dtype=np.int64), np.zeros(len(group), dtype=bool)
    for number in range(len(choice)):
        members = np.flatnonzero(group == number)
        loss = (full - least)[members]
        choice[number] = cycle = np.argmin(least[members].sum(axis=0) + loss.min(axis=0))
        is_half[members] = half[members, cycle] < full[members, cycle]
        is_half[members[loss[:, cycle].argmin()]] = False
    return choice, is_half


def _partitions(period: Period, space: Space) -> Iterator[Ints]:
    count = len(space.rules)
    flow, seconds = between_signals(period.analytic.network, [rule.program.signal for rule in space.rules])
    for reach in REACHES:
        close = (flow.data > LEAST_FLOW) & (seconds.data < reach) & (flow.col < count)
        graph = sparse.coo_array((flow.data[close], (flow.row[close], flow.col[close])), shape=(count, count))
        yield connected_components(graph, directed=False)[1].astype(np.int64)


def _delays(period: Period, known: Optimum, cycles: Floats, rng: np.random.Generator) -> Floats:
    """(signal, cycle): the delay with the best splits; infinite where the signal needs a longer cycle."""
    old, limits = known.space, (float(cycles.min()), float(cycles.max()) * (1 + DETUNING))
    count = len(old.rules)
    space = Space(
        old.table, old.rules, old.vary - {"offsets"}, limits, old.retimed.step, Grouping.separate(count)
    )
    search, start = GlobalSearch(period.analytic, space), space.point(known.timing)
    grid = np.geomspace(*limits, ceil(log(limits[1] / limits[0]) / log(period.settings.cycle_ratio)) + 1)
    detuned = rng.permutation(np.linspace(1 - DETUNING, 1 + DETUNING, count))
    timings = list(
        period.analytic.pool(lambda c: search.coarse(space.at_cycles(start, c * detuned)).timing, grid)
    )
    tried = np.array([space.retimed.cycles(timing) for timing in timings]).T
    delays = np.array(list(period.analytic.pool(search.signal_delays, timings))).T
    curves = np.array([np.interp(cycles, x, y) for x, y in zip(tried, delays, strict=True)])
    return np.where(cycles >= space.retimed.least_cycle[:, None], curves, np.inf)
