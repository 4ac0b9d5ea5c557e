"""Each objective's part of the analytic model, against finite differences, closed forms and SUMO."""

import builders
import numpy as np
import pytest
import rings
from crossings import WALKERS, walkways

import sumo_queue as sq
from sumo_queue.models import make_model
from sumo_queue.network import Timing, build_network
from sumo_queue.network.movements.delay import movement_delays
from sumo_queue.network.timing import SignalTable
from sumo_queue.search.objectives import make_objective
from sumo_queue.search.objectives.delay_limit import limited
from sumo_queue.search.objectives.movement_model import MovementModel, approach_paths
from sumo_queue.search.objectives.red_wait import RedWait
from sumo_queue.signals.program import Phase, Program
from sumo_queue.simulation.movements.approaches import Approaches

BUSES = '<flow id="bus" from="NC" to="CS" end="300" period="45" personNumber="40"/>'


def measured(config):
    scenario = sq.load(config)
    run = builders.run_here(scenario, measure=True, movements=True)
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
    ("name", "limit"), [("person-delay", None), ("reliability", None), ("trip-time", 12)]
)
def test_the_gradient_is_the_slope(people, name, limit):
    scenario, run, model = people
    cost = limited(make_objective(name), limit, scenario.roads, run).in_model(model, run)
    at = model.network.signals.timing()
    at = Timing(at.durations + np.linspace(0.13, 0.41, len(at.durations)), at.offsets)
    way = np.random.default_rng(0).normal(size=len(at.durations))
    up, down = (cost.trip_time(Timing(at.durations + h * way, at.offsets)) for h in (1e-5, -1e-5))
    value, gradient = cost.gradient(at)
    assert value == pytest.approx(cost.trip_time(at))
    assert gradient.durations @ way == pytest.approx((up - down) / 2e-5, rel=1e-3)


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
    inner = MovementModel(model, approach_paths(Approaches(scenario.roads), run.traffic))
    timing = model.network.signals.timing()
    predicted = dict(zip(inner.movements, inner.delays(model.delays(timing), timing), strict=True))
    (found,) = movement_delays([run]).values()
    for movement in (("C", "WC", "CN"), ("C", "WC", "CE")):
        assert predicted[movement] == pytest.approx(found[movement].delay, rel=0.3)
