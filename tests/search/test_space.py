from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sumo_queue.network import Timing
from sumo_queue.network.timing import SignalTable
from sumo_queue.scenario import Phase, Program, SignalRule, check_safe
from sumo_queue.search.retimed import Grouping
from sumo_queue.search.space import Space, usual_cycle_range


@st.composite
def spaces(draw):
    step, rules = draw(st.sampled_from([1.0, 0.5, 0.1])), []
    for signal in range(draw(st.integers(1, 3))):
        greens = draw(st.lists(st.integers(2, 30), min_size=1, max_size=4))
        yellow = draw(st.sampled_from([3.0, 3.5, 3.25]))
        phases = tuple(
            p for green in greens for p in (Phase(float(green), "G"), Phase(yellow, "y"), Phase(1, "r"))
        )
        program = Program(str(signal), phases, float(draw(st.integers(-50, 200))))
        rules.append(SignalRule(program, tuple(range(0, len(phases), 3)), tuple(min(g, 4.0) for g in greens)))
    vary = draw(st.sets(st.sampled_from(["splits", "offsets", "cycle"]), min_size=1))
    group = np.unique([draw(st.integers(0, 1)) for _ in rules], return_inverse=True)[1]
    grouping = Grouping(group, np.array([draw(st.sampled_from([1, 1, 0.5])) for _ in rules]))
    table = SignalTable(tuple(rule.program for rule in rules))
    return Space(table, rules, vary, (40, 90), step, grouping), rules


@settings(max_examples=80, deadline=None, derandomize=True)
@given(spaces(), st.integers(0, 1000))
def test_every_point_is_a_safe_plan_that_changes_only_what_it_may(found, seed):
    space, rules = found
    rng = np.random.default_rng(seed)
    plan = space.plan(space.rounded(rng.uniform(*space.bounds(space.point(space.random(rng)), 20))))
    cycles = [program.cycle for program in plan.programs]
    if "cycle" in space.vary:
        grouping = space.retimed.grouping
        full = np.array(cycles) / grouping.ratio
        assert all(np.ptp(full[grouping.group == k]) < 1e-6 for k in grouping.group)
        assert 40 - 1e-6 < full.min() <= full.max() < 90 + 1e-6
    else:
        assert cycles == pytest.approx([rule.program.cycle for rule in rules])
    for program, rule in zip(plan.programs, rules, strict=True):
        assert "offsets" in space.vary or program.offset == rule.program.offset
        assert space.vary != {"offsets"} or replace(program, offset=rule.program.offset) == rule.program
    check_safe(plan, rules, space.retimed.step)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(spaces(), st.integers(0, 1000))
def test_the_chain_rule(found, seed):
    space, rng = found[0], np.random.default_rng(seed)
    point = space.point(space.random(rng))
    slope = Timing(rng.normal(size=len(space.present.durations)), rng.normal(size=len(space.rules)))
    way = rng.normal(size=len(point))
    up, down = (space.timing(point + h * way) for h in (1e-7, -1e-7))
    change = slope.durations @ (up.durations - down.durations) + slope.offsets @ (up.offsets - down.offsets)
    assert space.pull_back(point, slope) @ way == pytest.approx(change / 2e-7, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(("cycle", "longest"), [(90, 120), (160, 200)])
def test_the_usual_cycles_leave_room_above_the_present_ones(cycle, longest):
    assert usual_cycle_range([60, cycle]) == (30, longest)
