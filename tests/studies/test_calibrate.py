import builders
import numpy as np
import pytest
from roadways import measured

import sumo_queue as sq
from sumo_queue.errors import InputError
from sumo_queue.models.fit import approaches
from sumo_queue.network.delay import edge_delays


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


def test_too_small_a_budget_is_refused(arterial):
    with pytest.raises(InputError, match="4 or more"):
        sq.calibrate(sq.load(arterial), budget=3)
