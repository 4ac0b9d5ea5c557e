"""Retimed programs against the lights that real SUMO shows."""

import random

import builders
import pytest
from random_signals import FLOW, random_junction, random_phases, shortest_intervals, shown_by_sumo

import sumo_queue as sq
from sumo_queue.scenario import Phase, Program, signal_rules
from sumo_queue.signals.intervals import PROTECTED
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds.fixed import Fixed
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.retiming import retiming
from sumo_queue.signals.safety import Safety


def random_case(folder, seed):
    chance = random.Random(seed)
    layout = random_junction(folder, chance)
    phases, actuated = random_phases(layout, chance), chance.random() < 0.3
    written = [
        f'{seconds} {state} minDur="{chance.choice([3, 6.5, seconds + 1])}" maxDur="{seconds + 9}"'
        if actuated and green
        else f"{seconds} {state}"
        for seconds, state, green in phases
    ]
    offset = chance.choice([0, 7, 12.5])
    program = builders.logic(*written, kind="actuated" if actuated else "static", offset=offset)
    times = {"step_length": chance.choice([1, 1, 0.5, 0.2]), "begin": chance.choice([0, 3]), "end": 1500}
    return chance, layout, phases, builders.write_config(folder, FLOW, program, **times)


@pytest.mark.parametrize("seed", range(14))
def test_the_tightest_retiming_of_a_random_junction_keeps_its_clearances_in_sumo(tmp_path, seed):
    chance, layout, phases, config = random_case(tmp_path, seed)
    scenario = sq.load(config)
    (rule,) = signal_rules(scenario)
    assert scenario.junctions["C"].conflicts == layout.foes
    bounds = rule.retiming
    durations = [phase.duration for phase in bounds.program.phases]
    for k, least in zip(bounds.adjustable, bounds.minimum, strict=True):
        durations[k] = least + scenario.step * chance.choice([0, 0, 0, 7])
    plan = sq.Plan((bounds.timed(durations, bounds.program.offset + 3 * scenario.step),))
    assert sum(bounds.minimum) < sum(bounds.program.phases[k].duration for k in bounds.adjustable)
    assert sq.check(scenario, plan).safe
    plan.write(tmp_path / "plan.xml")

    old, new = (shortest_intervals(shown_by_sumo(config, *files)) for files in ([], [tmp_path / "plan.xml"]))
    # The shortest change interval that was written, less what can fall between two steps.
    changes = [
        sum(p[0] for p in phases[k + 1 : k + 3] if not p[2])
        for k in range(len(phases) - 1)
        if phases[k][2] and not phases[k + 1][2]
    ]
    for key, now in old.items():
        if key[0] == "yellow":
            assert new[key] >= now, key
        elif key[0] == "green":
            assert new[key] >= min(now, max(4, layout.crossings.get(key[1], 0) / 1.07)), key
        elif key in layout.foes:
            follows_directly = now <= max(changes) + scenario.step and key[0] not in layout.crossings
            walk = layout.crossings.get(key[0], 0) / 1.07
            assert new[key] >= (now if follows_directly else min(now, max(walk, min(changes) // 1))), key

    if rule.program.kind == "static" and Fixed(rule.program).cycles_to_repeat(scenario.step) <= 4:
        ours = rule.safety.needed.today
        for (kind, link), seconds in old.items():
            table = ours.intergreen[PROTECTED, kind] if isinstance(kind, int) else getattr(ours, kind)
            assert table[link] == pytest.approx(seconds), (kind, link)


def bounds_of(phases, conflicts, **junction):
    """Each adjustable phase's minimum, for phases such as "9 GGrr, 3 yyrr"."""
    program = Program("C", tuple(Phase(float(p.split()[0]), p.split()[1]) for p in phases.split(",")))
    names = dict.fromkeys(range(len(program.phases[0].state)), "road")
    foes = frozenset({*conflicts, *((j, i) for i, j in conflicts)})
    found = retiming(program, Safety.of(Junction(names, foes, **junction), program, Clock()), 4.0)
    return dict(zip(found.adjustable, found.minimum, strict=True))


ACROSS = [(0, 2), (0, 3), (1, 2), (1, 3)]


@pytest.mark.parametrize(
    ("phases", "conflicts", "minimums"),
    [
        ("9 GGrr, 3 yyrr, 2 rrrr, 9 rrGG, 3 rryy, 2 rrrr", ACROSS, {0: 4, 3: 4}),
        # A protected left turn, and a lagging green, are other movements' greens.
        ("9 Ggrr, 3 ygrr, 9 rGrr, 3 ryrr, 9 rrGG, 3 rryy", [(0, 1), *ACROSS], {0: 4, 2: 4, 4: 4}),
        ("9 GGrr, 3 Gyrr, 9 Grrr, 3 yrrr, 9 rrGG, 3 rryy", ACROSS, {0: 4, 2: 4, 4: 4}),
        # A red clearance beside a green that goes on; then the same in two pieces, and with red-yellow.
        ("9 GGrr, 3 Gyrr, 9 Grrr, 9 GrGG, 3 Gryy", ACROSS[2:], {0: 4, 3: 4}),
        ("9 GGrr, 3 Gyrr, 5 Grrr, 5 Grrr, 1 Gruu, 9 GrGG, 3 Gryy", ACROSS[2:], {0: 4, 5: 4}),
        # The network shows no conflict, but the program keeps the two apart.
        ("9 GGrr, 3 Gyrr, 9 Grrr, 9 GrGG, 3 Gryy", [], {0: 4, 3: 4}),
        ("9 GGss, 3 yyss, 6 rrss, 9 rrGG, 3 rryy, 5 ooOO", ACROSS, {0: 4, 3: 4}),
        ("2 GGrr, 9 GGrr, 3 yyrr, 3 rrgg, 3 rryy", ACROSS, {0: 2, 1: 4, 3: 3}),
    ],
)
def test_greens_may_shrink_and_clearances_may_not(phases, conflicts, minimums):
    assert bounds_of(phases, conflicts) == minimums


def test_a_bicycle_keeps_the_time_that_another_green_gives_it():
    phases = "20 GGrr, 3 yGrr, 8 rGrr, 3 ryrr, 20 rrGG, 3 rryy"
    assert bounds_of(phases, ACROSS)[2] == 4
    assert 2 not in bounds_of(phases, ACROSS, slow={0: 7.0})


def test_the_time_to_cross_is_shared_among_the_greens_that_it_spans():
    phases = "30 GGrG, 3 GGrr, 3 yGrr, 10 rGrr, 10 rGrr, 3 ryrr, 20 rrGr, 3 rryr"
    least = bounds_of(phases, [(0, 2), (1, 2), (3, 2)], crossings={3: 22.47})
    assert least[0] == 21
    assert least[3] + least[4] + 9 == 21


def test_spare_time_goes_to_the_walk_and_not_to_its_clearance():
    assert bounds_of("20 GrG, 9 Grr, 3 yrr, 20 rGr, 3 ryr", [(0, 1), (1, 2)], crossings={2: 6.4}) == {
        0: 6,
        3: 4,
    }
