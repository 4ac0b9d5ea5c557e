import random
from collections import Counter, deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sumo_queue.errors import InputError
from sumo_queue.queueing import turn_lane, turn_lane_limit


def direct_solve(arrival, share, service, length, top=500):
    """π(n, m) of the chain cut off at `top` vehicles, built event by event."""
    states = [(n, m) for n in range(top + 1) for m in range(min(n, length) + 1)]
    index = {state: i for i, state in enumerate(states)}
    rates = Counter()
    for n, m in states:
        for through, chance in ((0, share), (1, 1 - share)):
            moves = [(n + 1, m + through * (n < length), arrival)] if n < top else []
            promoted = through * (n > length)
            if m < min(n, length):
                moves.append((n - 1, m + promoted, service[0]))
            if m > 0:
                moves.append((n - 1, m - 1 + promoted, service[1]))
            for *target, rate in moves:
                rates[index[tuple(target)], index[n, m]] += rate * chance
                rates[index[n, m], index[n, m]] -= rate * chance
    rates = sparse.csc_array((list(rates.values()), tuple(zip(*rates, strict=True))))
    weights = np.append(1, spsolve(rates[1:, 1:], -rates[1:, [0]].toarray()))
    return dict(zip(states, weights / weights.sum(), strict=True))


def simulate_road(arrival, share, service, length, events=400_000):
    """Two real lanes and a shared one behind them. The entrance is shut while either lane is full."""
    draw = random.Random(1).random
    lanes, shared = [0, 0], deque()
    blocked, vehicles, reach = 0, 0, Counter()
    for _ in range(events):
        event = draw() * (arrival + sum(service))
        if event < arrival:
            shared.append(int(draw() >= share))
        else:
            lane = int(event - arrival >= service[0])
            lanes[lane] = max(lanes[lane] - 1, 0)
        while shared and max(lanes) < length:
            lanes[shared.popleft()] += 1
        blocked += any(lanes[lane] == 0 and lane in shared for lane in (0, 1))
        vehicles += sum(lanes) + len(shared)
        reach[max(lanes) + len(shared)] += 1
    tail = [sum(count for n, count in reach.items() if n > queue) / events for queue in range(12)]
    return blocked / events, vehicles / events, tail


@pytest.mark.parametrize(("load", "length"), [(0.5, 2), (0.9, 4), (1.0, 5), (1.2, 7)])
def test_the_papers_lengths(load, length):
    arrival = load / 0.7
    assert turn_lane(arrival, 0.4, (1, 2), length).blockage <= 0.05
    assert turn_lane(arrival, 0.4, (1, 2), length - 1).blockage > 0.05


@pytest.mark.parametrize(
    "case",
    [(10 / 7, 0.4, (1, 2), 5), (1.4, 0.5, (1, 1), 6), (0.6, 0.2, (0.5, 2), 1), (2.0, 0.1, (0.3, 3), 12)],
)
def test_equals_a_direct_solve(case):
    arrival, share, _, length = case
    lane, exact = turn_lane(*case), direct_solve(*case)
    mean = sum(n * p for (n, _), p in exact.items())
    blockage = sum(
        (1 - share ** (n - length)) * exact[n, 0] + (1 - (1 - share) ** (n - length)) * exact[n, length]
        for n in range(length + 1, 501)
    )
    assert (lane.mean, lane.delay, lane.blockage) == pytest.approx((mean, mean / arrival, blockage))
    by_level = np.bincount([n for n, _ in exact], list(exact.values()))
    assert lane.distribution(30) == pytest.approx(by_level[:31], abs=1e-10)


def test_matches_a_simulated_road():
    case = (1.5, 0.4, (1, 2), 4)
    lane = turn_lane(*case)
    blockage, mean, tail = simulate_road(*case)
    assert lane.blockage == pytest.approx(blockage, rel=0.06)
    assert lane.mean == pytest.approx(mean, rel=0.03)
    assert list(lane.to_frame(11).adjusted_tail) == pytest.approx(tail, abs=0.008)


@pytest.mark.parametrize("length", [1, 3, 100])
@pytest.mark.parametrize(("share", "load"), [(0, 0.4), (1, 0.8)])
def test_one_movement_is_an_mm1_queue(share, load, length):
    lane = turn_lane(0.8, share, (1, 2), length)
    assert (lane.mean, lane.limit) == pytest.approx((load / (1 - load), 0.8 / load))
    assert lane.blockage == pytest.approx(0, abs=1e-14)
    assert lane.adjusted_tail(6) == pytest.approx(load**7)


def test_a_long_balanced_lane_is_two_separate_queues():
    lane = turn_lane(1.4, 0.5, (1, 1), 100)
    assert (lane.mean, lane.limit) == pytest.approx((2 * 0.7 / 0.3, 2 * 100 / 101))
    assert lane.adjusted_tail(8) == pytest.approx(1 - (1 - 0.7**9) ** 2)


def test_no_turn_lane_follows_pollaczek_khinchin_up_to_the_limit():
    arrival = (1 - 1e-7) / 0.7
    mean = 0.7 * arrival + arrival**2 * (0.4 + 0.6 / 4) / (1 - 0.7 * arrival)
    assert turn_lane(arrival, 0.4, (1, 2), 1).mean == pytest.approx(mean, rel=1e-6)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0, 1), st.floats(0.05, 20), st.floats(0.01, 0.9999), st.integers(1, 100))
def test_each_movement_is_served_as_fast_as_it_arrives(share, through, load, length):
    arrival = load * turn_lane_limit(share, (1, through), length)
    lane = turn_lane(arrival, share, (1, through), length)
    turning_idle = sum(level[-1] for level in lane._levels[:-1]) + lane._beyond[-1]
    assert 1 - turning_idle == pytest.approx(arrival * share, abs=1e-7)
    assert 0 <= lane.blockage <= lane.adjusted_tail(length) + 1e-12 <= lane.adjusted_tail(length - 1) + 1e-7


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ((2.2, 0.4, (1, 2), 2), "longer turn lane"),
        ((2.5, 0.4, (1, 2), 50), "No length"),
        ((float("nan"), 0.4, (1, 2), 2), "arrival"),
        ((1, 1.1, (1, 2), 2), "share"),
        ((1, 0.4, (1, 0), 2), "service"),
        ((1, 0.4, 2, 2), "service"),
        ((1, 0.4, (1, 2), 0), "length"),
        ((1, 0.4, (1, 2), 2.5), "whole"),
    ],
)
def test_bad_input_names_its_cause(case, message):
    with pytest.raises(InputError, match=message):
        turn_lane(*case)
