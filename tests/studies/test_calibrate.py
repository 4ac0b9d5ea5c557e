import json
from dataclasses import replace

import builders
import numpy as np
import pytest
from roadways import measured

import sumo_queue as sq
from sumo_queue.errors import InputError
from sumo_queue.models import make_model
from sumo_queue.models.fit import approaches
from sumo_queue.models.parameters import read_parameters
from sumo_queue.network.delay import edge_delays
from sumo_queue.studies.calibrate import BUDGET_TO_RANK, FEWEST_TO_RANK, HELD_OUT, Accuracy


def test_the_fit_finds_a_slow_approach_and_predicts_unseen_plans(cross):
    """Drivers from the north keep longer gaps, which the model can only learn from their delay."""
    routes = (
        '<vType id="slow" tau="1.7"/>'
        '<flow id="we" from="WC" to="CE" end="1500" period="exp(0.16)" departSpeed="max"/>'
        '<flow id="ns" from="NC" to="CS" end="1500" period="exp(0.13)" departSpeed="max" type="slow"/>'
    )
    result = sq.calibrate(sq.load(builders.write_config(cross, routes, end=1500)), budget=14, jobs=1)
    flows = result.parameters.values["saturation_flow"]
    assert flows["NC_0 CS_0"] * 3600 == pytest.approx(1410, rel=0.12)
    assert flows["WC_0 CE_0"] * 3600 == pytest.approx(1830, rel=0.12)
    assert [plan.held_out for plan in result.plans] == [False] * 10 + [True] * 4
    assert result.after.median_error < 0.2


def test_the_edges_delays_add_up_to_the_runs(town):
    scenario, run, network = measured(town)
    edges = sorted({queue.lane.edge for queue in network.queues})
    assert sum(edge_delays(scenario.roads, run.traffic).values()) / len(run.trips.due) == pytest.approx(
        run.delay, rel=0.05
    )
    summed = approaches(network, edges).toarray()
    assert np.all(summed.sum(axis=0) == 1)
    assert np.array_equal(summed[:, edges.index("x0y1_x1y1")], summed[:, edges.index("x0y1_x1y1_pocket")])


def test_a_joint_model_is_fitted_too_and_its_result_serves_as_a_calibration(cross, tmp_path):
    scenario = sq.load(builders.write_config(cross, builders.CROSS_FLOWS.replace("300", "1200"), end=1200))
    result = sq.calibrate(scenario, model="transient-joint", budget=4, jobs=1)
    assert result.after.median_error < 0.5 * result.before.median_error
    assert np.isnan(result.after.spearman)
    sq.write_results(result, tmp_path / "out")
    record = json.loads((tmp_path / "out" / "result.json").read_bytes())
    assert (record["improved"], record["after"]["spearman"]) == (True, None)
    assert "rank correlation with" not in record["finding"] and "--budget of 16" in record["finding"]

    timing = result.network.signals.timing()
    from_file, from_result, unfitted = (
        make_model("transient-joint", result.network, source and read_parameters(source)).trip_time(timing)
        for source in (tmp_path / "out" / "calibration.json", result, None)
    )
    assert from_file == pytest.approx(from_result, rel=1e-3) != unfitted
    with pytest.raises(InputError, match="average red and green"):
        make_model("cyclic", result.network, result.parameters)

    # A fit that its own test finds worse is not handed on.
    worse = replace(result, before=result.after, after=result.before)
    sq.write_results(worse, tmp_path / "worse")
    written = read_parameters(tmp_path / "worse" / "calibration.json")
    assert make_model("transient-joint", result.network, written).trip_time(timing) == pytest.approx(unfitted)
    assert "holds the assumed parameters" in (tmp_path / "worse" / "report.html").read_text("utf-8")


def test_the_advised_budget_is_the_least_that_ranks_plans():
    held_out = [round(HELD_OUT * budget) for budget in (BUDGET_TO_RANK - 1, BUDGET_TO_RANK)]
    assert held_out == [FEWEST_TO_RANK - 1, FEWEST_TO_RANK]
    assert Accuracy.of([1, 2, 3, 4, 5], [2, 3, 4, 5, 9]).spearman == pytest.approx(1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget": 3}, "4 or more"),
        ({"budget": "20"}, "whole number"),
        ({"seed": 1.5}, "seed"),
        ({"model": "none"}, "Choose from"),
        ({"model": ["cyclic"]}, "Choose from"),
        ({"warmup": 60}, "only with --observed"),
        ({"observed": "times.csv", "model": "transient-joint"}, "Leave out --model"),
        ({"scenario": "medium.sumocfg"}, "sumo_queue.load"),
    ],
)
def test_bad_input_names_its_cause(arterial, settings, message):
    with pytest.raises(InputError, match=message):
        sq.calibrate(**{"scenario": sq.load(arterial)} | settings)


@pytest.mark.parametrize("source", [3, {"format": 1}, b"calibration.json"])
def test_a_calibration_of_the_wrong_type_is_refused(source):
    with pytest.raises(InputError, match="a result of calibrate"):
        read_parameters(source)
