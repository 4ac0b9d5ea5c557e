import random

import builders
import pytest
from random_signals import shortest_intervals, shown_by_sumo

import sumo_queue as sq
from sumo_queue.signals.intervals import PROTECTED, measure
from sumo_queue.signals.kinds.actuated import Actuated
from sumo_queue.signals.program import Phase, Program


@pytest.mark.parametrize("seed", range(6))
def test_half_second_clearances_are_shown_as_sumo_shows_them(cross, seed):
    chance, phases = random.Random(seed), []
    for green in ("GGgrrrGGgrrr", "rrrGGgrrrGGg"):
        phases += [
            f'20 {green} minDur="5" maxDur="12"',
            f"{chance.choice([3, 3.5])} {green.lower().replace('g', 'y')}",
            f"{chance.choice([0.5, 1, 1.5])} {'r' * 12}",
        ]
    logic = builders.logic(*phases, kind="actuated", offset=chance.choice([0, 2, 17]))
    config = builders.write_config(cross, builders.CROSS_FLOWS, logic, end=500)
    scenario = sq.load(config)
    ours = measure(Actuated(scenario.programs[0]).lights(scenario.clock), 1.0)
    shown = shortest_intervals(shown_by_sumo(config)[1:])
    for link, foe in ((1, 4), (4, 1)):
        assert ours.green[link] == shown["green", link]
        assert ours.yellow[link] == shown["yellow", link]
        assert ours.intergreen[PROTECTED, link, foe] == shown[link, foe]


def test_the_usual_order_serves_every_green_once():
    states = ["Grr", "yrr", "rGr", "ryr", "rrG", "rry", "yrr", "rrr"]
    following = [(0, 1, 6), (), (), (4, 0), (), (0,), (4,), (0,)]
    phases = tuple(Phase(5, state, next=to) for state, to in zip(states, following, strict=True))
    assert Actuated(Program("C", phases, kind="actuated")).usual_order == (0, 1, 2, 3, 4, 5)
