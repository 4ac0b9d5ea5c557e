"""`sq.problem`, as anyone's optimiser uses it."""

from dataclasses import replace

import builders
import numpy as np
import pytest
from scipy.optimize import minimize

import sumo_queue as sq
from sumo_queue.scenario import Phase
from sumo_queue.search.loop import search
from sumo_queue.search.problem import BudgetSpent

EVERYTHING = "splits,offsets,cycle"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cross")
    builders.cross_net(folder)
    flows = '<flow id="w" from="WC" to="CE" period="exp(0.2)"/>'
    flows += '<flow id="n" from="NC" to="CS" period="exp(0.05)"/>'
    return builders.write_config(folder, flows, end=300)


@pytest.fixture(scope="module")
def two_signals(tmp_path_factory):
    """A road e0, e1, e2 through signals A and B, each with a side street."""
    places = {"W": (0, 0), "E": (450, 0), "n": (150, 99), "s": (150, -99), "N": (300, 99), "S": (300, -99)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    nodes += (
        '<node id="A" x="150" y="0" type="traffic_light"/><node id="B" x="300" y="0" type="traffic_light"/>'
    )
    roads = {"e0": "WA", "e1": "AB", "e2": "BE", "side": "nA", "away": "As", "in": "NB", "out": "BS"}
    edges = "".join(f'<edge id="{name}" from="{a}" to="{b}"/>' for name, (a, b) in roads.items())
    builders.netconvert(folder := tmp_path_factory.mktemp("two"), nodes, edges)
    return folder


@pytest.fixture(scope="module")
def problem(config):
    with sq.problem(sq.load(config), vary=EVERYTHING, jobs=1) as posed:
        yield posed


def test_the_present_point_is_the_present_timing(problem):
    assert problem.size == len(problem.present) == 1 + 2 + 1
    assert problem.plan(problem.present).programs == problem.scenario.programs


def test_every_point_is_a_safe_plan_corners_too(problem):
    rng = np.random.default_rng(0)
    for x in [np.zeros(4), np.ones(4), *rng.integers(0, 2, (3, 4)), *rng.random((3, 4))]:
        assert sq.check(problem.scenario, problem.plan(x)).safe


def test_the_gradient_is_that_of_the_prediction_and_leads_downhill(problem):
    rng = np.random.default_rng(1)
    x, way = rng.uniform(0.2, 0.8, 4), rng.normal(size=4)
    up, down = (problem.predict(x + h * way) for h in (1e-7, -1e-7))
    assert problem.gradient(x) @ way == pytest.approx((up - down) / 2e-7, rel=1e-3)
    found = minimize(problem.predict, x, jac=problem.gradient, bounds=[(0, 1)] * 4, options={"maxfun": 30})
    means = problem.simulate([x, found.x]).groupby("point").objective.mean()
    assert means[1] < means[0]


def test_each_coordinate_has_a_name_and_a_plan_has_its_point(problem, tmp_path):
    assert problem.names == ["cycle", "phase0:C", "phase2:C", "offset:C"]
    assert problem.point(sq.Plan()) == pytest.approx(problem.present)
    other = sq.Plan([replace(problem.scenario.programs[0], phases=(Phase(60, "G" * 12),))])
    with pytest.raises(sq.InputError, match="other phases"):
        problem.point(other)


@pytest.mark.filterwarnings("ignore:The transient-joint model")
@pytest.mark.parametrize(
    ("begin", "options"),
    [
        (25200, {}),
        (25213, {"vary": "splits,cycle"}),
        (61234, {"periods": [61534]}),
        (0, {"model": "transient-joint"}),
    ],
)
def test_wherever_it_begins_a_plan_has_its_point_and_the_gradient_is_the_slope(
    two_signals, tmp_path, begin, options
):
    def posed(begin, **options):
        flows = f'<flow id="f" from="e0" to="e2" begin="{begin}" end="{begin + 600}" period="exp(0.2)"/>'
        flows += f'<flow id="s" from="side" to="away" begin="{begin}" end="{begin + 600}" period="exp(0.1)"/>'
        config = builders.write_config(two_signals, flows, name=f"at{begin}", begin=begin, end=begin + 600)
        return sq.problem(sq.load(config), **{"vary": EVERYTHING, "jobs": 1, **options})

    rng = np.random.default_rng(begin)
    with posed(begin, **options) as p, posed(begin, **options) as fresh:
        assert len(set(p.names)) == p.size
        for _ in range(3):
            x, way = rng.uniform(0.2, 0.8, p.size), rng.normal(size=p.size)
            slope = (p.predict(x + 1e-6 * way) - p.predict(x - 1e-6 * way)) / 2e-6
            assert p.gradient(x) @ way == pytest.approx(slope, rel=0.01, abs=0.01)
            # Over a step of seconds, too, where a gradient that follows the hour of the day is far off.
            cycle = 0.03 * np.eye(p.size)[0]
            gradients = [p.gradient(x + share * cycle)[0] for share in np.linspace(-1, 1, 5)]
            slope = (p.predict(x + cycle) - p.predict(x - cycle)) / 0.06
            assert np.mean(gradients) == pytest.approx(slope, rel=0.25, abs=5)
            p.plan(x).write(tmp_path / "x.add.xml")
            assert p.plan(p.point(p.plan(x))) == fresh.plan(fresh.point(tmp_path / "x.add.xml")) == p.plan(x)


def test_a_simulated_point_scores_as_its_file_does_in_plain_sumo(problem, config, tmp_path):
    x = np.array([0.3, 0.2, 0.6, 0.4])
    table = problem.simulate([problem.present, x], seeds=[1, 2])
    assert list(table.columns[:3]) == ["point", "seed", "objective"]
    assert list(zip(table.point, table.seed, strict=True)) == [(0, 1), (0, 2), (1, 1), (1, 2)]
    problem.plan(x).write(tmp_path / "x.add.xml")
    trips = builders.plain_sumo(config, 2, "-a", tmp_path / "x.add.xml")
    mean = np.mean([float(row["duration"]) + float(row["departDelay"]) for row in trips])
    assert table.objective[3] == table.trip_time[3] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("points", "seeds", "message"),
    [
        ([[0.5] * 3], [1], "is 4 numbers"),
        ([[0.5] * 3 + [1.5]], [1], "from 0 to 1, not 1.5"),
        ([[float("nan")] * 4], [1], "from 0 to 1, not nan"),
        ("north", [1], "list of numbers"),
        ([[0.5] * 4], 3, "list of whole numbers"),
        ([[0.5] * 4], [1.5], "list of whole numbers"),
    ],
)
def test_bad_points_and_seeds_are_named(problem, points, seeds, message):
    with pytest.raises(sq.InputError, match=message):
        problem.simulate(points, seeds=seeds)


def test_a_budget_is_enforced_and_the_start_leads_first(config, tmp_path):
    with sq.problem(
        sq.load(config), budget=3, start="random", seed=1, jobs=1, output=tmp_path / "runs"
    ) as problem:
        start = problem.plan(problem.start)
        with pytest.raises(BudgetSpent):
            problem.simulate([problem.start, problem.present], seeds=problem.seeds(2))
        assert (problem.runs_left, len(problem.history)) == (0, 3)
        assert problem.leaders[:2] == [start] * 2
    with pytest.raises(sq.InputError, match="has been closed"):
        problem.simulate([problem.start])
    assert len(list((tmp_path / "runs" / "runs").glob("*.npz"))) == 3


def test_our_search_runs_a_random_start_first_and_can_spend_all(config):
    with sq.problem(sq.load(config), budget=7, start="random", model="none", jobs=1) as problem:
        search(problem, spend_all=True)
        assert problem.leaders[0] == problem.history[1].plan == problem.plan(problem.start)
        assert len(problem.leaders) == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": "splits,phases"}, "cannot hold phases"),
        ({"control": "actuated", "periods": "300"}, "each period"),
    ],
)
def test_what_a_point_cannot_hold_is_refused(config, arguments, message):
    with pytest.raises(sq.InputError, match=message):
        sq.problem(sq.load(config, end=600), jobs=1, **arguments)
