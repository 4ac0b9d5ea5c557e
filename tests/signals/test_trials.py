"""A few of the random trials against SUMO. scripts/signal_trials.py runs any number."""

import random

import builders
import edit_trial
import pytest
import signal_trials
from trials.programs import KINDS

#: Besides the first seeds, those on which SUMO once showed what we had not predicted.
ONCE_MISSED = {
    "static": (34279,),
    "actuated": (8, 197, 10095, 20414, 20608),
    "delay_based": (105, 35521),
    "NEMA": (4, 18, 57, 93, 292, 3015, 3092, 4086, 5184, 6123, 6323, 7143, 10107),
    "WAUT": (7, 8, 46, 106, 383, 4115, 4153, 5181, 5739, 7359, 7958, 10402, 21036, 34133, 34253, 36084),
}


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    return signal_trials.build_sites(tmp_path_factory.mktemp("sites"))


@pytest.mark.parametrize("kind", KINDS)
def test_sumo_shows_only_what_we_predict_and_check_refuses_what_trips_the_monitor(sites, kind):
    seeds = (*range(3), *ONCE_MISSED.get(kind, ()))
    outcomes = [outcome for seed in seeds for outcome in signal_trials.trial(sites, kind, seed)]
    assert [outcome.finding for outcome in outcomes if outcome.finding] == []
    assert "program predicted" in {outcome.result for outcome in outcomes}


def test_check_passes_no_random_edit_in_which_an_independent_oracle_sees_a_margin_lowered(tmp_path):
    builders.cross_net(
        tmp_path,
        "--sidewalks.guess",
        "--crossings.guess",
        "--tls.allred.time=2",
        road='numLanes="2" speed="13"',
    )
    trial = edit_trial.Trial(builders.write_config(tmp_path, builders.CROSS_FLOWS), tmp_path)
    verdicts = {trial.edit(random.Random(seed))[:2] for seed in range(25)}
    assert ("passed", "lowers a margin") not in verdicts
    assert {("passed", "harmless"), ("fault", "lowers a margin")} <= verdicts
