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


def test_the_models_plan_runs_first_and_then_the_splits_that_balance_the_loads(lopsided):
    own, balanced = (
        sq.optimize(lopsided, model=m, budget=1, **QUICK).plan for m in ("cyclic", "stationary-marginal")
    )
    two, three = (sq.optimize(lopsided, budget=budget, **QUICK) for budget in (2, 3))
    assert own != balanced
    assert [trial.kind for trial in two.history] == ["present", "model"]
    assert two.history[1].plan == two.plan == own
    assert [trial.plan for trial in three.history[1:]] == [own, balanced]


def test_any_number_of_workers_gives_the_same_search(lopsided):
    one, two = (
        sq.optimize(lopsided, vary="splits,cycle", budget=6, replications=2, jobs=jobs) for jobs in (1, 2)
    )
    assert [(row.plan, row.seed, row.objective) for row in one.history] == [
        (row.plan, row.seed, row.objective) for row in two.history
    ]
    assert (one.plan, one.comparison.present.delay) == (two.plan, two.comparison.present.delay)
    # The loads are balanced at the present cycle.
    own, balanced = (trial.plan.programs[0] for trial in one.history[1:3])
    assert own.cycle != lopsided.programs[0].cycle == balanced.cycle


@pytest.mark.parametrize("budget", [2, 3])
def test_actuated_control_is_actuated_on_a_small_budget(lopsided, budget):
    assert sq.optimize(lopsided, control="actuated", budget=budget, **QUICK).plan.programs[0].kind != "static"


def test_demand_can_grow_and_vary_and_other_days_follow(lopsided):
    result = sq.optimize(lopsided, scale=0.5, variation=10, budget=1, replications=1, other_days=2, jobs=1)
    assert result.comparison.present.replications[0].vehicles < 0.7 * 0.3 * 600
    assert len(result.other_days.seeds) == 2
    assert not set(result.other_days.seeds) & set(result.comparison.seeds)


def test_a_locked_neighbours_cycle_is_kept_or_its_loss_is_told(tmp_path):
    scenario = sq.load(street(tmp_path, [300, 500], flow=0.12, seconds=600))
    common = {"vary": "offsets,cycle", "skip": "s0", "budget": 1, **QUICK}
    kept, lost = (sq.optimize(scenario, cycle_range=limits, **common) for limits in ((40, 61), (70, 100)))
    assert kept.plan.programs[0].cycle == 60
    assert not any("Coordination" in warning for warning in kept.warnings)
    assert any("Coordination is lost: signal 's1'" in warning for warning in lost.warnings)


def test_idle_options_are_warned_of(lopsided):
    result = sq.optimize(
        lopsided, cycle_range=(40, 90), keep_gaps=True, vary="splits,phases", budget=1, **QUICK
    )
    for words in ("--cycle-range has no effect", "--keep-gaps has no effect", "the phases stay"):
        assert any(words in warning for warning in result.warnings)


def test_balancing_the_loads_does_not_warn_of_a_model_that_the_user_did_not_choose(
    lopsided, monkeypatch, recwarn
):
    monkeypatch.setattr("sumo_queue.models.stationary_marginal.MAX_ITERATIONS", 0)
    sq.optimize(lopsided, budget=3, **QUICK)
    assert not [warning for warning in recwarn if "did not converge" in str(warning.message)]
    with pytest.warns(RuntimeWarning, match="did not converge"):
        sq.optimize(lopsided, model="stationary-marginal", budget=1, **QUICK)


def test_the_plan_is_better_in_plain_sumo(arterial, tmp_path):
    result = sq.optimize(
        sq.load(arterial), vary="splits,offsets,cycle", cycle_range=(40, 70), budget=5, replications=4, jobs=1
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


@pytest.mark.parametrize(
    ("max_vc", "reason"), [("none", "did worse"), (1, "took v/c above the --max-vc of 1")]
)
def test_a_worse_proposal_is_not_the_plan(lopsided, max_vc, reason):
    effort = {"budget": 1, "replications": 3, "jobs": 1}
    result = sq.optimize(lopsided, model=lambda plan: 50 + main_green(plan), max_vc=max_vc, **effort)
    assert (main_green(result.proposal), main_green(result.plan)) == (4, 27)
    assert result.outcomes[0].note.startswith(f"kept, as the proposal {reason}")


def test_offsets_alone_find_the_green_wave(tmp_path):
    result = sq.optimize(
        sq.load(street(tmp_path, [300, 550, 700], seconds=600)), vary="offsets", budget=1, **QUICK
    )
    offsets = [program.offset for program in result.plan.programs]
    assert np.diff(offsets) % 60 == pytest.approx([20, 12], abs=4)
    assert {program.phases[0].duration for program in result.plan.programs} == {27}


def test_a_model_that_cannot_see_offsets_says_so(lopsided):
    result = sq.optimize(lopsided, model="stationary-marginal", vary=["splits", "offsets"], budget=1, **QUICK)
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
    result = sq.optimize(sq.load(config), control="fixed", budget=4, **QUICK)
    assert result.proposal.programs[0].kind == "static" and main_green(result.proposal) > 33


def test_a_search_that_has_seen_every_plan_stops_early(cross):
    phases = ["5 GGgrrrGGgrrr", "3 yyyrrryyyrrr", "4 rrrGGgrrrGGg", "3 rrryyyrrryyy"]
    config = builders.write_config(cross, LOPSIDED, builders.logic(*phases), end=200)
    result = sq.optimize(sq.load(config), budget=9, **QUICK)
    assert result.sumo_runs < 9 and main_green(result.plan) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 0}, "budget must be"),
        ({"budget": None}, "budget must be"),
        ({"budget": 2.5}, "budget must be"),
        ({"spend_all": "yes"}, "True or False"),
        ({"vary": 3}, "Cannot vary"),
        ({"start": 3}, "start must be a plan"),
        ({"skip": 3}, "ids of signals"),
        ({"min_green": "5"}, "must be a number"),
        ({"cycle_range": "40,90"}, "two numbers"),
        ({"other_days": -1}, "other days"),
        ({"calibration": 3}, "result of calibrate"),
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
