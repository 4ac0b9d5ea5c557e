"""The predictive controller, in SUMO."""

import numpy as np
import pytest
from builders import CROSS_FLOWS, cross_net, netconvert, rows_of, run_here, write_config
from crossings import walkways

import sumo_queue as sq
from sumo_queue.cli import main
from sumo_queue.examples import write_example
from sumo_queue.simulation.monitor import monitor
from sumo_queue.simulation.policy.packing import pack

#: More than one green can serve, so that it would never end by itself.
STREAM = '<flow id="main" from="WC" to="CE" end="300" period="1.5" departSpeed="max"/>'


def run(scenario, controller=sq.Predictive, seed=1):
    done = run_here(scenario, seed=seed, policy=pack(controller, "mine", scenario))
    assert monitor(scenario, sq.Plan(), done) == ()
    return done


def stood(done, vehicle):
    return done.trips.stood[done.trips.id == vehicle.encode()].item()


@pytest.mark.parametrize("sight", ["routes", "lanes"])
def test_it_has_less_delay_than_max_pressure_on_the_arterial(arterial, sight):
    scenario = sq.load(arterial)
    assert (
        run(scenario, sq.Predictive(sight=sight)).delay < 0.9 * run(scenario, sq.baselines.MaxPressure).delay
    )


def test_it_beats_the_present_timing_at_a_dual_ring_and_with_short_steps(tmp_path):
    config = write_example("nema", tmp_path / "nema")
    cross_net(tmp_path, road='numLanes="2"')
    short_steps = sq.load(write_config(tmp_path, CROSS_FLOWS, end=200, step_length=0.2))
    for scenario in (sq.load(config, end=sq.load(config).begin + 300), short_steps):
        assert run(scenario).delay < 0.8 * run_here(scenario).delay


def test_lone_vehicles_get_their_green_before_they_come(cross):
    trips = "".join(
        f'<trip id="{k}" depart="{30 * k}" from="{a}C" to="C{b}" departSpeed="max"/>'
        for k, (a, b) in enumerate(["WE", "NS", "EW", "SN"])
    )
    done = run(sq.load(write_config(cross, trips, end=130)))
    assert done.trips.stops.sum() == 0
    assert done.delay < 3


@pytest.mark.parametrize("sight", ["routes", "lanes"])
def test_nobody_waits_beyond_the_longest_red_and_one_change(cross, sight):
    routes = STREAM + '<trip id="side" depart="40" from="NC" to="CS"/>'
    scenario = sq.load(write_config(cross, routes, end=200))
    waits = [stood(run(scenario, sq.Predictive(sight=sight, longest_red=red)), "side") for red in (10, 1000)]
    assert waits[0] <= 10 + 3 + 1 < waits[1]


def test_nor_does_a_pedestrian(tmp_path):
    walker = (
        '<person id="walker" depart="40" departPos="-5"><walk from="NC" to="CS" arrivalPos="5"/></person>'
    )
    scenario = sq.load(walkways(tmp_path, STREAM + walker, end=200))
    waits = [run(scenario, sq.Predictive(longest_red=red)).persons.walk_delay.item() for red in (10, 1000)]
    assert waits[0] < 30 < waits[1]


def test_a_walk_that_nobody_is_seen_to_want_still_gets_a_turn(tmp_path):
    walker = '<person id="walker" depart="0"><walk edges="WC" arrivalPos="5"/></person>'
    scenario = sq.load(walkways(tmp_path, STREAM + walker, end=260))
    shown = [state for time, state in run(scenario).lights.of("C") if time > 100]
    assert all(any(state[link] == "G" for state in shown) for link in scenario.junctions["C"].crossings)


def test_a_full_bus_is_not_stopped_where_an_empty_one_is(cross):
    def bus_stood(riders):
        bus = '<trip id="bus" type="bus" depart="60" from="NC" to="CS" departSpeed="max"'
        bus += f' personNumber="{riders}"/>'
        routes = f'<vType id="bus" vClass="bus"/>{STREAM}{bus}'
        return stood(run(sq.load(write_config(cross, routes, end=150))), "bus")

    assert bus_stood(60) == 0 < bus_stood(0)


def test_it_does_not_hold_a_green_for_a_lane_that_is_full(cross):
    block = (
        '<trip id="block" depart="0" from="CE" to="CE"><stop lane="CE_0" endPos="30" duration="999"/></trip>'
    )
    side = '<flow id="side" from="NC" to="CS" begin="60" end="200" period="20" departSpeed="max"/>'
    done = run(sq.load(write_config(cross, block + STREAM + side, end=240)))
    is_side = np.char.startswith(done.trips.id, b"side")
    assert done.trips.finished[is_side].all()
    assert done.trips.time_loss[is_side].mean() < 8


def test_a_vehicle_gets_through_both_stop_lines_of_a_joined_signal(tmp_path):
    places = {"W": (-150, 0), "E": (175, 0), "N": (0, 150), "S": (25, -150)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    nodes += "".join(
        f'<node id="{n}" x="{x}" y="0" type="traffic_light" tl="C"/>' for n, x in (("A", 0), ("B", 25))
    )
    pairs = [pair for road in ("WA", "AB", "BE", "NA", "SB") for pair in (road, road[::-1])]
    netconvert(tmp_path, nodes, "".join(f'<edge id="{a}{b}" from="{a}" to="{b}"/>' for a, b in pairs))
    ways = (("WA", "BE"), ("EB", "AW"), ("NA", "BS"), ("SB", "AN"))
    flows = "".join(f'<flow id="{a}" from="{a}" to="{b}" end="200" period="exp(0.05)"/>' for a, b in ways)
    scenario = sq.load(write_config(tmp_path, flows, end=300))
    done = run(scenario)
    assert done.trips.finished.all()
    assert done.delay < 0.7 * run_here(scenario).delay


def test_a_session_gives_the_same_run_and_the_measured_headway_is_that_of_the_drivers(cross):
    flows = STREAM + STREAM.replace("main", "side").replace("WC", "NC").replace("CE", "CS")
    routes = '<vType id="slow" tau="1.8"/>' + flows.replace("<flow", '<flow type="slow"')
    scenario, controller = sq.load(write_config(cross, routes, end=300)), sq.Predictive()
    with sq.Session(scenario) as session:
        while not session.done:
            session.step({"C": controller.choose(session.signals["C"])})
    assert rows_of(session.result().run) == rows_of(run(scenario, controller))
    layout = controller._run._layout
    # A queue of these drivers leaves at about 1,350 an hour.
    assert layout.lanes["headway"][layout.lane_number["WC_0"]] == pytest.approx(2.65, abs=0.4)


def test_bad_settings_are_named():
    for settings, message in (({"sight": "radar"}, "routes, lanes"), ({"reach": 0}, "metres above 0")):
        with pytest.raises(sq.InputError, match=message):
            sq.Predictive(**settings)


def test_the_command_takes_ours_and_the_users_own(cross, tmp_path, capsys):
    config, folder = write_config(cross, CROSS_FLOWS, end=60), tmp_path / "code"
    folder.mkdir()
    (folder / "seconds_a_green.py").write_text("SECONDS = 9")
    (folder / "mine.py").write_text(
        "from seconds_a_green import SECONDS\n"
        "class Mine:\n    def choose(self, signal):\n        return int(signal.time // SECONDS) % 2\n"
    )
    command = [
        "evaluate",
        str(config),
        "-o",
        str(tmp_path / "out"),
        "--replications=1",
        "-j1",
        "--controllers",
    ]
    assert main([*command, f"predictive,{folder}/mine.py:Mine"]) == 0
    rows = (tmp_path / "out" / "replications.csv").read_text("utf-8-sig").splitlines()
    assert [row.split(",")[0] for row in rows] == ["plan", "present", "predictive", "Mine"]
    assert len(list(folder.iterdir())) == 2
    for name, message in (("psychic", "Choose from predictive"), (f"{folder}/mine.py:Other", "It has Mine")):
        assert main([*command, name]) == 2
        assert message in capsys.readouterr().err
