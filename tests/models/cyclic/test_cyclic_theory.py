"""The cyclic model on tiny roads, against traffic theory and against SUMO."""

from dataclasses import replace

import builders
import numpy as np
import pytest
from roadways import capacities, lane_index, measured, street, with_demand
from scipy.stats import poisson

from sumo_queue.models.cyclic import Cyclic
from sumo_queue.models.parameters import Parameters
from sumo_queue.network import Timing, build_network
from sumo_queue.scenario import Plan, load
from sumo_queue.studies.predict.result import observe

#: One departure in each 2 s slot of green, and an effective green as long as the displayed one.
IDEAL = Parameters(
    defaults={"saturation_flow": 0.5, "lost_time": 1.0, "running_loss": 0.0},
    assumed={"saturation_flow": 0.45},
)


@pytest.fixture(scope="module")
def one_signal(tmp_path_factory):
    return measured(street(tmp_path_factory.mktemp("one"), [400]))[2]


@pytest.fixture(scope="module")
def two_signals(tmp_path_factory):
    return measured(street(tmp_path_factory.mktemp("two"), [400, 650], flow=0.15))


def green(seconds, cycle=60):
    return Timing(np.array([seconds, 3.0, cycle - 3.0 - seconds]), np.zeros(1))


def delay(network, timing, parameters=IDEAL):
    return Cyclic(network, parameters).trip_time(timing) - network.free_trip_time


@pytest.mark.parametrize(
    ("flow", "seconds", "cycle"), [(0.1, 30, 60), (0.2, 30, 60), (0.1, 30, 90), (0.25, 28, 40)]
)
def test_websters_delay(one_signal, flow, seconds, cycle):
    split = seconds / cycle
    x = flow / (0.5 * split)
    webster = (
        cycle * (1 - split) ** 2 / (2 * (1 - split * x))
        + x**2 / (2 * flow * (1 - x))
        - 0.65 * (cycle / flow**2) ** (1 / 3) * x ** (2 + 5 * split)
    )
    assert delay(with_demand(one_signal, [flow], 3600), green(seconds, cycle)) == pytest.approx(
        webster, rel=0.1
    )


def exact_queue(rates, period):
    """The mean queue in each period, with Poisson arrivals and a departure in 15 slots of 2 s out of 30."""
    queue, means = np.eye(700)[0], []
    for slot, rate in enumerate(np.repeat(rates, period // 2)):
        queue = np.convolve(queue, poisson.pmf(np.arange(12), 2 * rate))[:700]
        if slot % 30 < 15:
            queue = np.concatenate([[queue[0] + queue[1]], queue[2:], [0]])
        means.append(queue @ np.arange(700))
    return np.reshape(means, (len(rates), -1)).mean(axis=1)


def model_queue(network, rates, period):
    forecast = Cyclic(with_demand(network, rates, period), IDEAL).forecast(green(30), period)
    return forecast.mean_queue[:, lane_index(network, "e0_0")]


@pytest.mark.parametrize("flow", [0.08, 0.15, 0.2])
def test_the_exact_fixed_cycle_queue(one_signal, flow):
    assert model_queue(one_signal, [flow] * 6, 600)[-1] == pytest.approx(
        exact_queue([flow] * 6, 600)[-1], rel=0.04
    )


def test_above_capacity_the_line_to_enter_grows_by_the_excess(one_signal):
    """0.35 arrive and 0.25 leave a second. The 30 s that vehicles take to reach the queue cost 1.7%."""
    assert np.diff(model_queue(one_signal, [0.35] * 6, 600)) == pytest.approx(60, rel=0.02)
    exact = exact_queue([0.35], 3600)[0] / 0.35
    assert delay(with_demand(one_signal, [0.35], 3600), green(30)) == pytest.approx(exact, rel=0.03)


def test_a_peak_builds_a_queue_that_outlasts_it(one_signal):
    """The exact chain's vehicles join the queue at once, so its peak comes 30 s later to match."""
    rates = [0.1, 0.35, 0.1, 0.1, 0.1]
    exact = exact_queue([0, *np.repeat(rates, 10)[:-1]], 30).reshape(5, 10).mean(axis=1)
    assert model_queue(one_signal, rates, 300) == pytest.approx(exact, rel=0.08, abs=0.25)


def test_the_best_offset_is_the_travel_time(two_signals):
    network = two_signals[2]
    model, durations = Cyclic(network, IDEAL), network.signals.timing().durations
    second = [model.delays(Timing(durations, np.array([0.0, offset])))[1] for offset in range(60)]
    assert np.argmin(second) == pytest.approx(250 / 13.89 / 0.9, abs=2.5)
    assert max(second) > 10 * min(second)


@pytest.mark.parametrize("offset", [20, 35, 50])
def test_a_good_and_a_bad_wave_against_sumo(two_signals, offset):
    scenario, _, network = two_signals
    plan = Plan((replace(scenario.programs[1], offset=offset),))
    sumo = np.mean([builders.run_here(scenario, plan, seed).delay for seed in range(3)])
    assert delay(network, network.signals.timing(plan), None) == pytest.approx(sumo, rel=0.2)


def test_known_departures_meet_the_green_or_the_red_as_in_sumo(tmp_path):
    """Three cars leave together once a cycle. Steady demand would see no effect of the offset."""
    config = street(tmp_path, [400], seconds=600)
    cars = "".join(
        f'<trip id="{t}" depart="{t}" from="e0" to="e1" departSpeed="max"/>'
        for t in range(540)
        if t % 60 in (0, 3, 6)
    )
    (tmp_path / "test.rou.xml").write_text(f"<routes>{cars}</routes>")
    scenario, _, network = measured(config)
    for offset, low, high in ((22, 0, 8), (52, 20, 45)):
        plan = Plan((replace(scenario.programs[0], offset=offset),))
        in_sumo = builders.run_here(scenario, plan).delay
        assert low < in_sumo < high
        assert delay(network, network.signals.timing(plan), None) == pytest.approx(in_sumo, abs=4)


def test_a_queue_is_followed_past_the_end_of_the_demand(tmp_path):
    """In 300 s twice the capacity arrives, so half of the delay falls after the last departure."""
    street(tmp_path, [400])
    cars = '<flow id="f" from="e0" to="e1" end="300" period="2" departSpeed="max"/>'
    program = builders.logic("27 G", "3 y", "30 r", signal="s0")
    _, run, network = measured(builders.write_config(tmp_path, cars, program))
    assert run.end > 600
    assert delay(network, network.signals.timing(), None) == pytest.approx(run.delay, rel=0.25)


def test_a_full_short_lane_holds_up_the_signal_behind_it(tmp_path):
    """With greens out of step, a link of 30 m passes only what it can store."""
    scenario, run, network = measured(street(tmp_path, [400, 430], flow=0.15, seconds=900))
    plan = Plan((replace(scenario.programs[1], offset=30),))
    blocked = builders.run_here(scenario, plan, measure=True, watch=True)
    model, link = Cyclic(network), lane_index(network, "e1_0")
    free, full = (model.forecast(network.signals.timing(p), 900) for p in (None, plan))
    assert free.spillback[0, link] < 0.05
    in_sumo = observe(network, full, [blocked]).spillback[0, link]
    assert full.spillback[0, link] == pytest.approx(in_sumo, abs=0.15)
    assert blocked.delay > 4 * run.delay
    assert delay(network, network.signals.timing(plan), None) == pytest.approx(blocked.delay, rel=0.25)


@pytest.mark.parametrize(
    ("junction", "turns", "stream", "opposing", "road"),
    [
        ("priority", {"WE": 0.45}, "NS", 0.1, ""),
        ("priority", {"NE": 0.45}, "SN", 0.1, ""),
        ("traffic_light", {"NE": 0.33}, "SN", 0.05, ""),
        ("traffic_light", {"NE": 0.33}, "SN", 0.15, ""),
        ("traffic_light", {"NE": 0.1, "NS": 0.3}, "SN", 0.1, ""),
        # On wide roads, a vehicle can wait inside the junction.
        ("traffic_light", {"NE": 0.33}, "SN", 0.15, 'numLanes="2"'),
    ],
)
def test_the_capacity_of_a_turn_that_gives_way_is_sumos(tmp_path, junction, turns, stream, opposing, road):
    sumo, served, by_saturation = capacities(tmp_path, junction, turns, stream, opposing, road)
    assert (served, by_saturation) == pytest.approx((sumo, sumo), rel=0.15)


def test_a_minor_road_also_waits_for_the_left_turners_who_stand_on_the_major_one(tmp_path):
    builders.cross_net(tmp_path, centre='type="priority"')
    flows = "".join(
        f'<flow id="{a}{b}" from="{a}C" to="C{b}" end="1800" period="exp({rate})"/>'
        for (a, b), rate in {"NE": 0.05, "NS": 0.05, "SN": 0.16, "WE": 0.08}.items()
    )
    scenario = load(builders.write_config(tmp_path, flows, end=1800))
    # Near capacity, one seed's delay is anything from a third of the mean to twice it.
    runs = [builders.run_here(scenario, seed=seed, measure=True) for seed in range(6)]
    network = build_network(scenario, runs)
    assert delay(network, network.signals.timing(), None) == pytest.approx(
        np.mean([r.delay for r in runs]), rel=0.35
    )
