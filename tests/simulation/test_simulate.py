from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest
from builders import CROSS_FLOWS, cross_net, logic, plain_sumo, retimed, rows_of, run_here, write_config

from sumo_queue.errors import InputError
from sumo_queue.scenario import limits, load, read_plan
from sumo_queue.scenario.in_force import overrides, taking_over
from sumo_queue.simulation import seeds

STARVED = logic("60 GGgrrrGGgrrr")


def test_measuring_changes_no_trip_and_the_lanes_add_up_to_the_trips(town):
    run = run_here(load(town), measure=True, watch=True)
    rows = plain_sumo(town, 1)
    assert rows_of(run) == rows_of(rows)
    assert run.delay == pytest.approx(np.mean([float(r["departDelay"]) + float(r["timeLoss"]) for r in rows]))
    assert list(run.trips.finished) == [float(row["arrival"]) >= 0 for row in rows]
    traffic = run.traffic
    assert len(traffic.route) == 450
    assert traffic.time_spent.sum() == pytest.approx(run.trips.duration.sum(), rel=0.02)
    assert traffic.time_loss.sum() == pytest.approx(run.trips.time_loss.sum(), rel=0.02)
    assert run.queues.halting.shape == (120, len(run.queues.lanes))


def test_a_starved_road_still_counts_and_has_routes(cross):
    routes = '<flow id="w" from="WC" to="CE" end="200" period="2"/>'
    routes += '<flow id="n" from="NC" to="CS" end="200" period="9"/>'
    config = write_config(cross, routes, STARVED, end=200)
    run = run_here(load(config), measure=True, watch=True)
    assert rows_of(run) == rows_of(plain_sumo(config, 1))
    traffic = run.traffic
    assert Counter(traffic.routes[k] for k in traffic.route) == {("WC", "CE"): 100, ("NC", "CS"): 23}
    assert sorted(traffic.due[traffic.route == traffic.routes.index(("WC", "CE"))]) == list(range(0, 200, 2))
    assert (run.trips.duration == 0).sum() > 70
    lane = run.queues.lanes.index("WC_0")
    # 142.8 m hold 19 cars of 5 m with gaps of 2.5 m.
    assert run.queues.halting[-1, lane] in (18, 19)
    assert run.queues.reach[-1, lane] == pytest.approx(140, abs=7.5)
    assert run.queues.halting[:, run.queues.lanes.index("NC_0")].max() == 0


def test_trips_that_never_enter_are_routed(town, tmp_path):
    trips = "".join(f'<trip id="{k}" depart="{k / 10}" from="xmy1_x0y1" to="x2y1_x3y1"/>' for k in range(300))
    config = write_config(tmp_path, trips, net_file=town.with_name("test.net.xml"), end=30)
    traffic = run_here(load(config), measure=True).traffic
    assert len(traffic.route) == 300
    assert min(map(len, traffic.routes)) >= 5


VEHICLES = "".join(f'<vehicle id="{k}" depart="{5 * k}" route="r"/>' for k in range(20))
ROUTE = '<route id="r" edges="WC CE"/>'
DISTRICTS = '<taz id="w" edges="WC"/><taz id="e" edges="CE"/>'


@pytest.mark.parametrize(
    ("routes", "additional"),
    [
        (ROUTE + VEHICLES, None),
        (VEHICLES.replace("vehicle", "trip").replace('route="r"', 'from="WC" to="CE"'), None),
        ('<interval begin="0" end="100"><flow id="f" from="WC" to="CE" vehsPerHour="720"/></interval>', None),
        (
            f'<routeDistribution id="d">{ROUTE}</routeDistribution>'
            '<flow id="f" route="d" number="20" period="5"/>',
            None,
        ),
        (None, ROUTE + VEHICLES),
        ('<flow id="f" fromTaz="w" toTaz="e" end="100" number="20"/>', DISTRICTS),
    ],
)
def test_every_form_of_demand_reads_the_same(cross, routes, additional):
    scenario = load(write_config(cross, routes, additional))
    assert scenario.inputs.stop == pytest.approx(100 + limits.DRAIN_SECONDS, abs=5)
    run = run_here(scenario, measure=True)
    assert run.traffic.routes == (("WC", "CE"),)
    assert sorted(run.traffic.due) == list(range(0, 100, 5))
    assert run.trips.finished.all()
    assert run.end < 200
    assert run.traffic.left[run.traffic.lanes.index("WC_0")] == 20


@pytest.mark.parametrize("ends", ['fromTaz="w" toTaz="e"', 'fromJunction="W" toJunction="E"'])
def test_waiting_trips_between_districts_are_routed_on_roads(cross, ends):
    trips = "".join(f'<trip id="{k}" depart="{k / 2 + 0.3}" {ends}/>' for k in range(60))
    traffic = run_here(
        load(write_config(cross, trips, DISTRICTS, end=30, junction_taz="true")), measure=True
    ).traffic
    assert (traffic.routes, len(traffic.route)) == ((("WC", "CE"),), 60)


def test_only_the_driven_part_of_a_route_counts(cross):
    routes = ROUTE + '<vehicle id="a" depart="0" route="r" departEdge="1"/>'
    routes += '<vehicle id="b" depart="0" route="r" arrivalEdge="0"/>'
    assert set(run_here(load(write_config(cross, routes)), measure=True).traffic.routes) == {("WC",), ("CE",)}


def test_trips_with_no_route_do_not_stop_the_measuring(cross):
    trips = '<trip id="good" depart="0" from="WC" to="CE"/>'
    trips += "".join(f'<trip id="{t}" depart="{t}" from="CE" to="WC"/>' for t in (5, 29.5))
    config = write_config(cross, trips, end=30, ignore_route_errors="true")
    run = run_here(load(config), measure=True)
    assert rows_of(run) == rows_of(plain_sumo(config, 1))
    # SUMO lets the first drive as far as it can. The second has not entered, and has no route.
    assert (len(run.trips.due), list(run.traffic.due)) == (3, [0, 5])


def test_late_short_demand_with_no_end_runs_until_empty(cross):
    config = write_config(cross, '<flow id="f" from="WC" to="CE" begin="8:00:00" end="29127" period="9"/>')
    scenario = load(config)
    assert "from 28800 s to 29127 s" in " ".join(scenario.warnings)
    assert rows_of(run_here(scenario)) == rows_of(plain_sumo(config, 1))
    with pytest.raises(InputError, match="no demand between 0 s and 60 s"):
        run_here(load(config, end=60))


def test_a_flow_of_one_moment_counts_for_the_horizon(cross):
    flow = '<flow id="f" from="WC" to="CE" begin="9000" end="9000" number="3"/>'
    assert load(write_config(cross, flow)).inputs.stop == 9000 + limits.DRAIN_SECONDS


def test_an_endless_flow_has_a_stated_horizon(cross):
    scenario = load(write_config(cross, '<flow id="f" from="WC" to="CE" period="3000"/>'))
    assert "24 hours" in scenario.warnings[-1]
    assert len(run_here(scenario).trips.due) == 29


def test_gridlock_with_no_end_is_a_bad_run_that_ends(cross):
    flow = '<flow id="w" from="WC" to="CE" end="20" period="5"/>'
    run = run_here(load(write_config(cross, flow, STARVED, time_to_teleport=-1)))
    assert run.end == 20 + limits.DRAIN_SECONDS
    assert not run.trips.finished.any()
    assert run.delay > 7000


@pytest.mark.parametrize(("scale", "due"), [(1, 100), (0.5, 50)])
def test_teleports_and_dropped_vehicles_are_counted(cross, scale, due):
    cars = "".join(f'<vehicle id="{k}" depart="{k}" route="r"/>' for k in range(100))
    late = '<vehicle id="late" depart="310" route="r"/>'
    options = {"end": 300, "time_to_teleport": 100, "scale": scale}
    run = run_here(load(write_config(cross, ROUTE + cars + late, STARVED, max_depart_delay=5, **options)))
    assert run.teleports == 2
    assert run.dropped == due - len(run.trips.due) > 20
    assert run_here(load(write_config(cross, ROUTE + cars + late, STARVED, **options))).dropped == 0


def test_a_configs_output_and_seed_options_do_not_reach_the_scores(cross):
    expected = plain_sumo(write_config(cross, CROSS_FLOWS, end=120), 1)
    options = {
        "human_readable_time": "true",
        "precision": 0,
        "output__format": "csv",
        "output_prefix": "TIME",
    }
    options |= {"device__tripinfo__probability": 0.5, "random": "true", "seed": 3, "remote_port": 1}
    scenario = load(write_config(cross, CROSS_FLOWS, end=120, **options))
    assert rows_of(run_here(scenario)) == rows_of(expected) != rows_of(run_here(scenario, seed=2))


def test_one_seed_gives_the_same_demand_under_any_plan(arterial):
    scenario = load(arterial, end=200)
    present, other = (
        run_here(scenario, plan, seed=seeds(0, "other", 1)[0]) for plan in (None, retimed(scenario))
    )
    assert sorted(present.trips.due) == sorted(other.trips.due)
    assert present.delay != other.delay


def test_bicycles_trams_buses_and_people_in_left_hand_traffic(tmp_path):
    cross_net(tmp_path, "--lefthand", "--sidewalks.guess", "--bikelanes.guess", "--crossings.guess")
    routes = """<vType id="bike" vClass="bicycle" length="2"/><vType id="tram" vClass="tram" length="30"/>
        <vType id="bus" vClass="bus" length="12" carFollowModel="IDM"/>
        <flow id="bike" type="bike" from="WC" to="CE" end="60" number="5"/>
        <flow id="tram" type="tram" from="NC" to="CS" end="60" number="1"/>
        <flow id="bus" type="bus" from="EC" to="CW" end="60" number="2">
            <stop busStop="s" duration="30"/></flow>
        <personFlow id="p" end="60" number="4"><walk from="WC" to="CE"/></personFlow>"""
    stop = '<busStop id="s" lane="CW_2" startPos="40" endPos="80"/>'
    config = write_config(tmp_path, routes, stop, step_length=0.5)
    scenario = load(config)
    retimed(scenario).write(tmp_path / "plan.xml")
    run = run_here(scenario, read_plan(tmp_path / "plan.xml", scenario), measure=True, watch=True)
    assert rows_of(run) == rows_of(plain_sumo(config, 1, "-a", "test.add.xml,plan.xml"))
    assert run.traffic.vehicles.length == (5 * 2 + 30 + 2 * 12) / 8
    assert min(astuple(run.traffic.vehicles)) > 0
    assert "WC_1" in run.traffic.lanes


def test_the_use_of_two_turn_lanes_is_measured(tmp_path):
    turns = "".join(f'<connection from="WC" to="CN" fromLane="{k}" toLane="{k}"/>' for k in (0, 1))
    cross_net(tmp_path, road='numLanes="2"', connections=turns)
    routes = '<vType id="t" lcSpeedGain="0" lcKeepRight="0"/>' + "".join(
        f'<flow id="{k}" type="t" from="WC" to="CN" end="200" number="{n}" departLane="{k}"/>'
        for k, n in enumerate((20, 2))
    )
    traffic = run_here(load(write_config(tmp_path, routes)), measure=True).traffic
    assert [traffic.left[traffic.lanes.index(lane)] for lane in ("WC_0", "WC_1")] == [20, 2]


def test_a_saved_state_sets_the_begin_and_only_a_waut_takes_over_from_it(cross):
    plain_sumo(
        write_config(cross, CROSS_FLOWS, end=101), 1, "--save-state.times=100", "--save-state.files=s.xml"
    )
    config = write_config(cross, CROSS_FLOWS, end=250, load_state="s.xml")
    scenario = load(config)
    assert scenario.begin == 100
    assert "load-state" in scenario.warnings[0]
    assert rows_of(run_here(scenario, measure=True)) == rows_of(plain_sumo(config, 1))
    assert run_here(scenario, retimed(scenario)).delay == run_here(scenario).delay
    assert "load-state overrides" in next(overrides(scenario, retimed(scenario)))
    plan = taking_over(scenario, retimed(scenario))
    plan.write(cross / "plan.xml")
    assert rows_of(run_here(scenario, plan)) == rows_of(plain_sumo(config, 1, "-a", "plan.xml"))
    assert run_here(scenario, plan).delay != run_here(scenario).delay


def test_a_mesoscopic_scenario_runs(cross):
    config = write_config(cross, CROSS_FLOWS, end=200, mesosim="true", meso_junction_control="true")
    run = run_here(load(config), measure=True, watch=True)
    assert rows_of(run) == rows_of(plain_sumo(config, 1))
    assert len(run.traffic.route) == len(run.trips.due)


def test_seeds_are_distinct_repeatable_and_kept_apart():
    drawn = [seeds(seed, purpose, 2000) for purpose in ("search", "comparison", "verify") for seed in (0, -1)]
    assert all(len(set(some)) == 2000 and min(some) >= 100_000 and max(some) < 2**31 for some in drawn)
    assert not {*drawn[0], *drawn[1]} & {*drawn[2], *drawn[3], *drawn[4]}
    assert seeds(0, "search", 3) == drawn[0][:3] != drawn[1][:3]
