import builders
import pytest
import rings

import sumo_queue as sq
from sumo_queue.report.inspection import signal_table
from sumo_queue.report.results import record_of, report_of
from sumo_queue.studies.inspect import inspect


def record(config, **settings):
    return record_of(report_of(inspect(sq.load(config), **settings)))


@pytest.mark.parametrize(
    ("logic", "cycle", "text"),
    [
        (rings.nema(), None, "free, about"),
        (rings.nema(**rings.COORDINATED), 90, "90"),
        (rings.actuated(), None, "free"),
    ],
    ids=["free", "coordinated", "actuated"],
)
def test_a_controller_shows_its_real_cycle_and_the_rates_of_its_mean_greens(tmp_path, logic, cycle, text):
    found = record(rings.scenario_with(tmp_path, logic, end=300))
    assert found["signals"][0]["cycle"] == cycle
    assert signal_table(found).rows[0][2].startswith(text)
    rates = {lane["id"]: lane["service_rate"] for lane in found["lanes"]}
    # The two conflicting through lanes cannot have more than the hour between them.
    assert rates["NC_0"] < rates["WC_0"] < 1800 - rates["NC_0"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lateral_resolution": 0.8}, "lateral-resolution"),
        ({"mesosim": 1, "meso_junction_control": 1}, "mesoscopic"),
    ],
)
def test_no_rate_is_shown_where_lanes_are_no_single_queues(cross, options, cause):
    found = record(builders.write_config(cross, builders.CROSS_FLOWS, end=200, **options))
    assert {(lane["service_rate"], lane["load"]) for lane in found["lanes"]} == {(None, None)}
    assert cause in found["warnings"][-1]


def test_no_rate_is_shown_under_a_controllers_own_rules(tmp_path):
    found = record(rings.scenario_with(tmp_path, rings.actuated(side='earlyTarget="g:4 > 20"'), end=200))
    assert all((lane["load"] is None) == (lane["signal"] == "C") for lane in found["lanes"])


def test_a_missing_yellow_is_a_warning(cross):
    logic = builders.logic(*builders.CROSS_PHASES[::2])
    assert (
        "no yellow"
        in record(builders.write_config(cross, builders.CROSS_FLOWS, logic, end=200))["warnings"][0]
    )


@pytest.mark.parametrize("name", ["scenario", "min_gap", "vehicle_length", "saturation_flow"])
def test_a_wrong_type_is_an_input_error(arterial, name):
    with pytest.raises(sq.InputError, match="must be"):
        inspect(**{"scenario": sq.load(arterial), name: "5"})
