"""Each objective's part of the analytic model, against finite differences, closed forms and SUMO."""

from dataclasses import replace

import builders
import numpy as np
import pytest
import rings
from crossings import WALKERS, walkways

import sumo_queue as sq
from sumo_queue.errors import InputError
from sumo_queue.models import make_model
from sumo_queue.models.movement_delay import MovementModel, RedWait, approach_paths
from sumo_queue.network import Timing, build_network
from sumo_queue.network.movements import movement_delays
from sumo_queue.network.timing import SignalTable
from sumo_queue.search.objectives import make_objective
from sumo_queue.search.objectives.limits import Limits, Today, limited
from sumo_queue.signals.program import Phase, Program
from sumo_queue.simulation.control_delay import Approaches
from sumo_queue.studies.problem import blind_spots

BUSES = '<flow id="bus" from="NC" to="CS" end="300" period="45" personNumber="40"/>'


def measured(config):
    scenario = sq.load(config)
    run = builders.run_here(scenario, measure=True, movements=True, emissions=True)
    return scenario, run, make_model("cyclic", build_network(scenario, [run]))


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return measured(
        walkways(tmp_path_factory.mktemp("people"), builders.CROSS_FLOWS + WALKERS + BUSES, end=400)
    )


def test_the_wait_at_red_is_that_of_someone_who_comes_at_any_moment():
    phases = [(7, "rG"), (20, "GG"), (3, "yG"), (9, "rG"), (5, "gG"), (16, "rG")]
    table = SignalTable((Program("C", tuple(Phase(*phase) for phase in phases)),))
    green = np.repeat([state[0] in "Gg" for _, state in phases], [100 * seconds for seconds, _ in phases])
    starts = np.flatnonzero(np.tile(green, 2))
    waits = (starts[np.searchsorted(starts, np.arange(len(green)))] - np.arange(len(green))) / 100
    found = RedWait(table, [("C", [0]), ("C", [1]), ("elsewhere", [0])]).seconds(table.timing())
    assert found == pytest.approx([waits.mean(), 0, 0], abs=0.01)


@pytest.mark.parametrize(
    "model_name", ["cyclic", "stationary-joint", "stationary-marginal", "transient-joint"]
)
@pytest.mark.parametrize(
    ("name", "penalty", "limit"),
    [
        ("person-delay", 0, None),
        ("reliability", 20, None),
        ("trip-time", 0, 12),
        ("stops", 0, None),
        ("co2", 0, 12),
        (lambda trips: trips.delay.quantile(0.9), 0, None),
    ],
)
def test_every_model_sees_every_objective_and_its_slope(people, model_name, name, penalty, limit):
    scenario, run, cyclic = people
    model = make_model(model_name, cyclic.network)
    objective = limited(make_objective(name, penalty), Limits(limit), Today(scenario, run))
    cost = objective.in_model(model, run)
    assert not blind_spots(model_name, model, ["splits"], objective)
    at = model.network.signals.timing()
    at = Timing(at.durations + np.linspace(0.13, 0.41, len(at.durations)), at.offsets)
    way = np.random.default_rng(0).normal(size=len(at.durations))
    up, down = (cost.trip_time(Timing(at.durations + h * way, at.offsets)) for h in (1e-3, -1e-3))
    value, gradient = cost.gradient(at)
    assert value == pytest.approx(cost.trip_time(at))
    assert value != pytest.approx(model.trip_time(at))
    assert gradient.durations @ way == pytest.approx((up - down) / 2e-3, rel=2e-3)


def test_what_a_model_cannot_see_gets_a_warning(people):
    class Plain:
        def trip_time(self, timing):
            return 1.0

    cyclic, stops, everything = people[2], make_objective("stops"), ["splits", "offsets", "phases"]
    assert not blind_spots("cyclic", cyclic, everything, stops)
    averaged = make_model("stationary-marginal", cyclic.network)
    (warning,) = blind_spots("stationary-marginal", averaged, everything, stops)
    assert "cannot see the effect of offsets or phases" in warning
    phases, objective = blind_spots(Plain, Plain(), everything, stops)
    assert "effect of phases" in phases and "cannot see the mean number of stops" in objective
    assert not blind_spots(Plain, Plain(), ["splits"], make_objective("trip-time"))


def test_a_callers_function_of_stops_or_emissions_is_seen_as_the_built_in_one(people):
    _, run, model = people
    timing = model.network.signals.timing()
    for name, function in (("stops", lambda t: t.stops.mean()), ("co2", lambda t: t["co2"].mean())):
        ours, callers = make_objective(name), make_objective(function)
        assert callers.needs_emissions == ours.needs_emissions == (name == "co2")
        assert callers.value(run) == pytest.approx(ours.value(run))
        slopes = [one.in_model(model, run).gradient(timing)[1].durations for one in (callers, ours)]
        assert slopes[0] == pytest.approx(slopes[1], rel=0.01, abs=1e-4)


def test_a_function_that_reads_unmeasured_emissions_is_refused(people):
    def mine(trips):
        return trips.fuel.sum()

    with pytest.raises(InputError, match="did not measure"):
        make_objective(lambda trips: mine(trips)).value(people[1])
    assert make_objective(lambda trips: mine(trips.dropna(subset="co2"))).needs_emissions


@pytest.mark.parametrize(
    ("name", "penalty"), [("trip-time", -1), ("trip-time", "20"), ("stops", 20), (len, 20), (["co2"], 0)]
)
def test_a_stop_penalty_is_seconds_on_an_objective_in_seconds(name, penalty):
    with pytest.raises(InputError, match=r"stop penalty|no objective"):
        make_objective(name, penalty)


def test_a_trip_without_a_route_does_not_switch_an_objective_off(people):
    _, run, model = people
    fewer = {name: getattr(run.traffic, name)[1:] for name in ("route", "due", "entry_wait", "people")}
    objective, timing = make_objective("reliability"), model.network.signals.timing()
    whole, cut = (
        objective.in_model(model, one).trip_time(timing)
        for one in (run, replace(run, traffic=replace(run.traffic, **fewer)))
    )
    assert cut == pytest.approx(whole, rel=0.01)


@pytest.mark.parametrize("name", ["person-delay", "reliability"])
def test_the_models_figure_is_near_sumos(people, name):
    _, run, model = people
    objective = make_objective(name)
    predicted = objective.in_model(model, run).trip_time(model.network.signals.timing())
    free = model.network.free_trip_time * objective.is_delay
    assert predicted - free == pytest.approx(objective.value(run), rel=0.25)


def test_a_turn_with_a_short_green_waits_longer_than_its_approach(tmp_path):
    phases = ["40 rrrGGrrrrGGr", "3 rrryyrrrryyr", "9 rrrrrGrrrrrG", "3 rrrrryrrrrry"]
    program = builders.logic(*phases, "22 GGgrrrGGgrrr", "3 yyyrrryyyrrr")
    scenario, run, model = measured(rings.scenario_with(tmp_path, program, end=1500, scale=0.7))
    (found,) = movement_delays([run]).values()
    timing, paths = model.network.signals.timing(), approach_paths(Approaches(scenario.roads), run.traffic)
    for one in (model, make_model("stationary-marginal", model.network)):
        inner = MovementModel(one, paths)
        predicted = dict(zip(inner.movements, inner.delays(one.delays(timing), timing), strict=True))
        for movement in (("C", "WC", "CN"), ("C", "WC", "CE")):
            assert predicted[movement] == pytest.approx(found[movement].delay, rel=0.3)
