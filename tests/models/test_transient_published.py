"""The published algorithm on a junction that SUMO measured, beside the default one."""

import builders
import numpy as np

from sumo_queue.models import make_model
from sumo_queue.network import build_network
from sumo_queue.network.timing import Timing
from sumo_queue.scenario import load


def test_below_saturation_it_agrees_with_the_default_algorithm(cross):
    scenario = load(builders.write_config(cross, builders.CROSS_FLOWS, end=600))
    network = build_network(scenario, [builders.run_here(scenario, measure=True)])
    timing = Timing(np.array([phase.duration for phase in scenario.programs[0].phases], float), np.zeros(1))
    (ours, our_slopes), (theirs, their_slopes) = (
        make_model(name, network).gradient(timing) for name in ("transient-joint", "transient-published")
    )
    assert 0 < abs(theirs - ours) < 0.05 * (ours - network.free_trip_time)
    np.testing.assert_allclose(their_slopes.durations, our_slopes.durations, rtol=0.15)
