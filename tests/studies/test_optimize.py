import builders
import numpy as np
import pytest
from roadways import street

import sumo_queue as sq
from sumo_queue.errors import InputError
from sumo_queue.models import MODELS

QUICK = {"replications": 0, "jobs": 1}
#: Four times as much traffic east as south, on greens of 27 s each.
LOPSIDED = (
    '<flow id="we" from="WC" to="CE" end="600" period="exp(0.24)" departSpeed="max"/>'
    '<flow id="ns" from="NC" to="CS" end="600" period="exp(0.06)" departSpeed="max"/>'
)


@pytest.fixture
def lopsided(cross):
    return sq.load(builders.write_config(cross, LOPSIDED, end=600))


def main_green(plan):
    return plan.programs[0].phases[2].duration


@pytest.mark.parametrize("model", MODELS[:-1])
def test_every_model_alone_gives_the_busy_road_more_green(lopsided, model):
    result = sq.optimize(lopsided, model=model, budget=1, **QUICK)
    assert result.sumo_runs == 1
    assert 35 <= main_green(result.plan) <= 46
    assert result.plan.programs[0].cycle == 60


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_search_also_tries_the_splits_that_balance_the_loads(lopsided, jobs):
    own, balanced = (
        sq.optimize(lopsided, model=model, budget=1, replications=0, jobs=jobs).plan
        for model in ("cyclic", "stationary-marginal")
    )
    history = sq.optimize(lopsided, budget=3, replications=0, jobs=jobs).history
    assert own != balanced
    assert [trial.plan for trial in history[1:]] == [own, balanced]


def test_balancing_the_loads_does_not_warn_of_a_model_that_the_user_did_not_choose(
    lopsided, monkeypatch, recwarn
):
    monkeypatch.setattr("sumo_queue.models.stationary_marginal.MAX_ITERATIONS", 0)
    sq.optimize(lopsided, budget=3, **QUICK)
    assert not [warning for warning in recwarn if "did not converge" in str(warning.message)]
    with pytest.warns(RuntimeWarning, match="did not converge"):
        sq.optimize(lopsided, model="stationary-marginal", budget=1, **QUICK)


def test_a_search_over_cycles_balances_the_loads_at_the_present_cycle(lopsided):
    (present,) = lopsided.programs
    history = sq.optimize(lopsided, vary=("splits", "cycle"), budget=6, replications=0, jobs=2).history
    own, balanced = (trial.plan.programs[0] for trial in history[1:3])
    assert own.cycle != present.cycle == balanced.cycle


def test_the_plan_is_better_in_plain_sumo(arterial, tmp_path):
    result = sq.optimize(
        sq.load(arterial), vary="splits,offsets,cycle", cycle_range=(40, 70), budget=5, replications=4, jobs=2
    )
    assert [trial.run for trial in result.history] == [1, 2, 3, 4, 5]
    assert result.comparison.verdict("new") == "better"
    assert not set(result.comparison.seeds) & {trial.seed for trial in result.history}
    (cycle,) = {program.cycle for program in result.plan.programs}
    assert 40 <= cycle <= 70
    result.plan.write(tmp_path / "plan.add.xml")
    before, after = (
        np.mean([float(row["timeLoss"]) for row in builders.plain_sumo(arterial, 5, *plan)])
        for plan in ((), ("-a", tmp_path / "plan.add.xml"))
    )
    assert after < 0.7 * before


def test_the_quadratic_alone_improves_a_random_start_within_the_budget(lopsided):
    result = sq.optimize(lopsided, model="none", start="random", budget=16, **QUICK)
    assert result.sumo_runs == len(result.history) <= 16
    assert [trial.kind for trial in result.history[:2]] == ["present", "start"]
    assert 33 <= main_green(result.plan) <= 48
    assert len({trial.seed for trial in result.history if trial.plan == result.plan}) > 1


@pytest.mark.parametrize("jobs", [1, 2])
def test_with_two_runs_the_models_plan_is_the_second(lopsided, jobs):
    own = sq.optimize(lopsided, budget=1, replications=0, jobs=jobs).plan
    result = sq.optimize(lopsided, budget=2, replications=0, jobs=jobs)
    assert [trial.kind for trial in result.history] == ["present", "model"]
    assert result.history[1].plan == result.plan == own


def test_a_callers_objective_leads_the_model_too(lopsided):
    def side_road(trips):
        return trips.delay[trips.id.str.startswith("ns")].mean()

    assert main_green(sq.optimize(lopsided, objective=side_road, budget=1, **QUICK).plan) <= 27


def test_a_wrong_model_loses_to_the_present_timing_in_the_search(lopsided):
    result = sq.optimize(lopsided, model=lambda plan: 50 + main_green(plan), budget=2, **QUICK)
    assert main_green(result.history[1].plan) == 4
    assert result.plan.programs == lopsided.programs


def test_a_callers_model_is_followed(lopsided):
    result = sq.optimize(lopsided, model=lambda plan: 50 + (main_green(plan) - 17) ** 2, budget=1, **QUICK)
    assert main_green(result.plan) == 17


def test_a_worse_proposal_is_not_the_plan(lopsided):
    result = sq.optimize(lopsided, model=lambda plan: 50 + main_green(plan), budget=1, replications=3, jobs=1)
    assert (main_green(result.proposal), main_green(result.plan)) == (4, 27)
    assert result.outcomes[0].note == "kept, as the proposal did worse"


def test_offsets_alone_find_the_green_wave(tmp_path):
    result = sq.optimize(
        sq.load(street(tmp_path, [300, 550, 700], seconds=600)), vary="offsets", budget=1, **QUICK
    )
    offsets = [program.offset for program in result.plan.programs]
    assert np.diff(offsets) % 60 == pytest.approx([20, 12], abs=4)
    assert {program.phases[0].duration for program in result.plan.programs} == {27}


def test_a_model_that_cannot_see_offsets_says_so(lopsided):
    result = sq.optimize(lopsided, model="stationary-marginal", vary=["splits", "offsets"], budget=3, **QUICK)
    assert any("cannot see the effect of offsets" in warning for warning in result.warnings)


def test_each_signals_outcome_is_explained(town, tmp_path):
    trips = '<flow id="f" from="xmy2_x0y2" to="x1y2_x1y3" end="200" period="5"/>'
    (tmp_path / "few.rou.xml").write_text(f"<routes>{trips}</routes>", encoding="utf-8")
    result = sq.optimize(
        sq.load(town, routes=tmp_path / "few.rou.xml", end=200), skip=["x0y2"], budget=1, **QUICK
    )
    notes = {outcome.signal: outcome.note for outcome in result.outcomes}
    assert [program.signal for program in result.plan.programs] == ["x1y2"]
    assert notes["x0y2"] == "left alone, as it was skipped"
    assert notes["x2y0"] == "left alone, as no vehicle passes it"
    assert notes["x1y2"].startswith("greens moved")


def test_actuated_signals_get_a_fixed_time_proposal(cross):
    phases = [f'{p} minDur="5" maxDur="50"' if "G" in p else p for p in builders.CROSS_PHASES]
    config = builders.write_config(cross, LOPSIDED, builders.logic(*phases, kind="actuated"), end=600)
    result = sq.optimize(sq.load(config), budget=4, **QUICK)
    assert result.proposal.programs[0].kind == "static" and main_green(result.proposal) > 33


def test_a_search_that_has_seen_every_plan_stops_early(cross):
    phases = ["5 GGgrrrGGgrrr", "3 yyyrrryyyrrr", "4 rrrGGgrrrGGg", "3 rrryyyrrryyy"]
    config = builders.write_config(cross, LOPSIDED, builders.logic(*phases), end=200)
    result = sq.optimize(sq.load(config), budget=9, replications=0, jobs=2)
    assert result.sumo_runs < 9 and main_green(result.plan) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 0}, "budget must be"),
        ({"model": "webster"}, "no model 'webster'"),
        ({"vary": "yellows"}, "Cannot vary"),
        ({"control": "manual"}, "no control 'manual'"),
        ({"objective": "noise"}, "no objective 'noise'"),
        ({"objective": lambda trips: trips.delay}, "must return one finite number"),
        ({"vary": "cycle", "cycle_range": (90, 60)}, "cycle range"),
        ({"vary": "cycle", "cycle_range": (5, 10)}, "needs a cycle of 14 s"),
        ({"min_green": 27}, "every green is at its minimum"),
        ({"model": lambda plan: float("nan"), "budget": 1}, "must return a trip time"),
    ],
)
def test_bad_settings_are_named(lopsided, arguments, message):
    with pytest.raises(InputError, match=message):
        sq.optimize(lopsided, **arguments, **QUICK)
