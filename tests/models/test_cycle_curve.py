import builders
import numpy as np
import pytest
from roadways import measured

from sumo_queue.models import make_model
from sumo_queue.scenario import signal_rules
from sumo_queue.search.space import Space
from sumo_queue.studies.cycle_curve import cycle_curve


def test_the_curve_follows_sumo_and_has_its_lowest_point_near_websters_cycle(cross):
    flows = "".join(
        f'<flow id="{a}" from="{a}C" to="C{b}" end="2400" period="exp(0.17)" departSpeed="max"/>'
        for a, b in ("WE", "NS")
    )
    scenario, _, network = measured(builders.write_config(cross, flows, end=2400))
    rules, model = signal_rules(scenario), make_model("cyclic", network)
    space = Space(network.signals, rules, ("splits", "cycle"), (20, 150), 1.0)
    curve = cycle_curve(model, space, space.present)
    assert (curve.chosen, len(curve.cycles)) == (60, 11)
    assert list(curve.cycles) == sorted(curve.cycles)
    # Each phase loses its 3 s of yellow and 1 s more.
    webster = (1.5 * 8 + 5) / (1 - network.arrivals.sum(axis=1).mean() * 3600 / 1830)
    assert curve.cycles[np.argmin(curve.delays)] == pytest.approx(webster, rel=0.3)
    for cycle, delay in ((60, curve.chosen_delay), (curve.cycles[-1], curve.delays[-1])):
        timing = space.rounded(space.at_cycles(space.point(space.present), np.array([cycle])))
        assert delay == pytest.approx(builders.run_here(scenario, space.plan(timing)).delay, rel=0.25)

    fixed = Space(network.signals, rules, ("splits",), (20, 150), 1.0)
    assert cycle_curve(model, fixed, fixed.present) is None
    assert cycle_curve(make_model("stationary-marginal", network), space, space.present) is None
