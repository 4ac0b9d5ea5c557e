"""The search's logic on a made-up simulator, whose true delays are known."""

import numpy as np
import pytest

from sumo_queue.search.allocate import Budget, next_round, winners
from sumo_queue.search.evidence import Evidence, Result
from sumo_queue.search.settings import Settings

BUSY = (1000, 1001, 1002)
#: Of one run, for paired differences that spread by 2.5%.
NOISE = 0.025 / 2**0.5
TRIALS = 200


def searched(true_delays, rng, jams=None, runs=50, spend_all=False):
    """The winner and the evidence. Designs are proposed in order, after one run to read the demand."""
    evidence = Evidence(Settings(), BUSY)
    budget, waiting = Budget(runs, range(runs), Settings(), spend_all), list(range(len(true_delays)))
    luck = {seed: rng.normal(0.3 if seed in BUSY else 0, 0.05) for seed in (*range(runs), *BUSY)}

    def propose():
        if not waiting:
            return False
        evidence.enter(waiting.pop(0))
        return True

    left = runs - 1
    while left and (batch := next_round(evidence, propose, budget, left)):
        for design, seed in batch:
            assert seed not in evidence.results[design]
            delay = true_delays[design] * np.exp(luck[seed] + rng.normal(0, NOISE))
            if jams and jams(design, seed):
                delay = 300.0
            evidence.add(design, seed, Result(delay, delay))
        left -= len(batch)
        assert left >= 0
    return winners(evidence, budget)[0], evidence


def spent(evidence):
    return 1 + sum(map(len, evidence.results.values()))


def test_a_jam_on_one_seed_in_eight_loses_to_a_steady_rival():
    rng, right = np.random.default_rng(0), 0
    for _ in range(TRIALS):
        bad = rng.integers(8)
        right += (
            searched([30, 29], rng, lambda design, seed, bad=bad: design == 0 and seed % 8 == bad)[0] == 1
        )
    assert right >= 0.9 * TRIALS


def test_a_faster_challenger_that_jams_on_one_seed_in_five_loses():
    rng = np.random.default_rng(1)
    found = [searched([30, 25.5], rng, lambda d, _: d == 1 and rng.random() < 0.2)[0] for _ in range(TRIALS)]
    assert found.count(0) >= 0.9 * TRIALS


def test_a_gain_of_two_percent_is_found_among_five_rivals_that_are_no_better():
    rng, right = np.random.default_rng(2), 0
    for _ in range(TRIALS):
        delays, better = [30.0] * 7, rng.integers(1, 7)
        delays[better] *= 0.98
        winner, evidence = searched(delays, rng)
        right += winner == better
        assert len(evidence.seeds(winner)) >= 8
    assert right >= 0.7 * TRIALS


def test_a_jam_that_shows_only_on_a_busier_day_decides_between_the_finalists():
    rng = np.random.default_rng(3)
    found = [searched([29, 30], rng, lambda *run: run == (0, BUSY[1]))[0] for _ in range(10)]
    assert found == [1] * 10


def test_a_seed_that_is_bad_for_every_design_is_no_jam():
    winner, evidence = searched([30, 27, 28], np.random.default_rng(4), lambda _, seed: seed == 2)
    assert winner == 1 and evidence.estimates[1].jam_risk == 0


def test_many_slightly_worse_challengers_seldom_win():
    """Choosing the lowest single run would pick a worse design seven times in ten."""
    rng = np.random.default_rng(5)
    assert [searched([30, *[30.6] * 15], rng)[0] for _ in range(60)].count(0) >= 36


def test_a_real_gain_is_found_among_worse_designs():
    rng = np.random.default_rng(6)
    found = [searched([30, 33, 31, 27.9, 36], rng)[0] for _ in range(20)]
    assert found == [3] * 20


@pytest.mark.parametrize("runs", [20, 21, 27, 50, 120])
def test_the_winner_has_had_eight_seeds_and_the_busier_days_however_many_designs_come(runs):
    rng = np.random.default_rng(runs)
    for _ in range(5):
        winner, evidence = searched(rng.uniform(29, 32, 100), rng, runs=runs)
        assert len(evidence.seeds(winner)) >= 8
        assert set(BUSY[:2]) <= set(evidence.results[winner])


def test_the_search_stops_when_the_choice_is_plain_unless_it_must_spend_all():
    (winner, early), (_, full) = (
        searched([30, 40, 45, 50], np.random.default_rng(7), spend_all=flag) for flag in (False, True)
    )
    assert winner == 0
    assert spent(early) < 28 and spent(full) == 50


def test_the_mean_is_arithmetic():
    evidence = Evidence(Settings())
    for seed in range(8):
        evidence.add("incumbent", seed, Result(300 if seed == 3 else 30, 30))
        evidence.add("rival", seed, Result(29, 29))
    assert evidence.leader == "rival"
    assert evidence.estimates["incumbent"].mean == pytest.approx((7 * 30 + 300) / 8, rel=0.005)
    assert evidence.estimates["incumbent"].jam_risk == 1 / 8
