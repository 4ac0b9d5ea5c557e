from itertools import pairwise
from math import exp

import builders
import numpy as np
import pytest
import rings
from random_signals import shown_by_sumo

import sumo_queue as sq
from sumo_queue.network import actuated_green, build_network, mean_timing

END = 1500
CONTROLLERS = {
    "free dual ring": rings.nema(),
    "coordinated dual ring": rings.nema(**rings.PROGRAMS["Type170"]),
    "gaps": rings.actuated(),
    "resting": rings.actuated(main='next="0 1"'),
    "force-offs": rings.actuated(**rings.FORCE_OFFS),
}


@pytest.mark.parametrize("name", CONTROLLERS)
def test_mean_greens_are_near_to_sumos(tmp_path, name):
    config = rings.scenario_with(tmp_path, CONTROLLERS[name], end=END, scale=0.8)
    scenario, shown = sq.load(config), shown_by_sumo(config)
    network = build_network(scenario, [builders.run_here(scenario, measure=True)])
    timing, phases = mean_timing(network), network.signals.programs[0].phases
    ends = [t for (_, a), (t, b) in pairwise(shown) if a[10] == "G" != b[10]][1:]
    assert timing.durations.sum() == pytest.approx(np.diff(ends).mean(), rel=0.15)
    for link in (1, 5, 10, 11):
        green = sum(
            b - a for (a, state), (b, _) in pairwise(shown) if state[link] == "G" and ends[0] <= a < ends[-1]
        )
        ours = timing.durations @ [phase.state[link] == "G" for phase in phases]
        assert ours == pytest.approx(green / (len(ends) - 1), rel=0.2, abs=1)
    if "coordinated" in name or "force" in name:
        last = max(k for k, phase in enumerate(phases) if phase.state[10] == "G")
        late = timing.offsets[0] + timing.durations[: last + 1].sum() - ends[-1]
        assert abs((late + 5) % timing.durations.sum() - 5) <= 1.5


def test_a_fixed_time_signal_keeps_its_own_timing(cross):
    scenario = sq.load(
        builders.write_config(
            cross, builders.CROSS_FLOWS, builders.logic(*builders.CROSS_PHASES, offset=7), end=200
        )
    )
    timing = mean_timing(build_network(scenario, [builders.run_here(scenario, measure=True)]))
    assert (timing.durations.tolist(), timing.offsets.tolist()) == ([27, 3, 27, 3], [7])


def test_with_no_queue_the_extension_is_adams_delay():
    # Ten lanes with short headways among them are nearly one Poisson stream.
    flow, headway = 0.3, 4.0
    lanes = [actuated_green.Approach(0.0, flow / 10, 0.5, headway, 0.0)] * 10
    green = actuated_green.mean(actuated_green.green_time(lanes, 10.0, 200.0))
    assert green - 10 == pytest.approx((exp(flow * headway) - 1) / flow - headway, rel=0.05)


@pytest.mark.parametrize("jam_threshold", [-1, 30])
def test_a_lane_that_is_only_permitted_extends_a_green_only_with_a_jam_threshold(tmp_path, jam_threshold):
    rings.ring_net(tmp_path)
    side = '20 GGgrrrGGgrrr minDur="5" maxDur="30"'
    logic = builders.logic(side, "3 yyyrrryyyrrr", "40 rrrGGgrrrGGg", "3 rrryyyrrryyy", kind="actuated")
    logic = logic.replace("</tl", f'<param key="jam-threshold" value="{jam_threshold}"/></tl')
    lefts = '<flow id="left" from="NC" to="CE" end="600" period="exp(0.12)" departLane="best"/>'
    scenario = sq.load(builders.write_config(tmp_path, lefts, logic, end=600))
    run = builders.run_here(scenario, measure=True)
    greens = [end - start for (start, state), (end, _) in pairwise(run.lights.of("C")) if state[2] == "g"]
    ours = mean_timing(build_network(scenario, [run])).durations[0]
    assert ours == pytest.approx(np.mean(greens[1:]), rel=0.3)
    assert (ours == 5) == (jam_threshold < 0)
