"""Which of its greens each signal runs, and in what order.

A closed form ranks each signal's sequences on its own. The analytic model then plays the best few in the
whole network, one at every signal at a time. Each signal keeps the one with least delay on its approaches.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import accumulate

import numpy as np

from sumo_queue.scenario import Program, SignalRule
from sumo_queue.search.period import Period
from sumo_queue.search.proposers.global_search import GlobalSearch, Optimum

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
    if [phase.state for phase in timed.phases] == [phase.state for phase in bounds.program.phases]:
        return timed
    durations, adjustable = (
        np.array([phase.duration for phase in bounds.program.phases]),
        list(bounds.adjustable),
    )
    known = {phase.state: phase.duration for phase in timed.phases}
    wanted = [known.get(bounds.program.phases[k].state, durations[k]) for k in adjustable]
    spare = np.maximum(np.subtract(wanted, bounds.minimum), 1e-3)
    durations[adjustable] = bounds.minimum + spare / spare.sum() * (timed.cycle - bounds.shortest_cycle)
    program = bounds.timed(durations.tolist(), timed.offset)
    old, new = _middles(timed), _middles(program)
    shared = max(new, key=lambda state: known.get(state, 0.0))
    return replace(program, offset=timed.offset + old.get(shared, new[shared]) - new[shared])


def _middles(program: Program) -> dict[str, float]:
    ends = accumulate(phase.duration for phase in program.phases)
    return {phase.state: end - phase.duration / 2 for phase, end in zip(program.phases, ends, strict=True)}
