"""What every run records of its lights, errors and trips, against plain SUMO."""

from xml.etree import ElementTree

import numpy as np
import pytest
from builders import CROSS_FLOWS, CROSS_PHASES, logic, plain_sumo, rows_of, run_here, write_config
from crossings import walkways

from sumo_queue.scenario import load

STARVED = logic("60 GGgrrrGGgrrr")
EVERYTHING = {"measure": True, "movements": True, "stops": True, "collisions": True}


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


@pytest.mark.parametrize("name", ["EB &amp; WB", "a &lt;b&gt; &quot;c&quot;", "Süd -- 007"])
def test_the_changes_of_lights_are_recorded_whatever_the_names(cross, name):
    phases = [f'{phase} name="{name}"' for phase in CROSS_PHASES]
    run = run_here(load(write_config(cross, CROSS_FLOWS, logic(*phases, name=name), end=70)), **EVERYTHING)
    states = [phase.split()[1] for phase in CROSS_PHASES]
    assert run.lights.of("C") == list(zip([0, 27, 30, 57, 60], [*states, states[0]], strict=True))
    assert run.errors == ()


def test_names_in_the_demand_stay_text(tmp_path):
    odd = "A &amp; B &lt;1&gt; -- &quot;x&quot;"
    routes = f"""<vehicle id="007" depart="0" line="{odd}"><route edges="WC CE"/>
            <stop busStop="s" duration="2" actType="{odd}" tripId="{odd}"/><param key="{odd}" value="{odd}"/>
        </vehicle>
        <person id="p" depart="0"><stop busStop="s" duration="2" actType="{odd}"/><walk to="CN"/></person>"""
    config = walkways(tmp_path, routes, additional=f'<busStop id="s" lane="CE_1" name="{odd}"/>', end=200)
    run = run_here(load(config), **EVERYTHING)
    assert list(run.trip_table()["id"]) == ["007"]
    assert run.trips.finished.all()


def test_ids_in_the_network_stay_text(cross):
    net = cross / "test.net.xml"
    text = net.read_text().replace("CE", "C&amp;E").replace('tl="C"', 'tl="1st &amp; Main"')
    net.write_text(text.replace('<tlLogic id="C"', '<tlLogic id="1st &amp; Main"'))
    config = write_config(cross, CROSS_FLOWS.replace("CE", "C&amp;E"), end=70)
    run = run_here(load(config), **EVERYTHING)
    assert len(run.lights.of("1st & Main")) == 5
    assert ("WC", "C&E") in run.traffic.routes
    assert "C&E_0" in run.traffic.lanes


def test_an_error_that_sumo_survives_is_kept_for_that_run_only(cross):
    loop = '<inductionLoop id="loop" lane="NC_0" pos="-10" file="NUL"/>'
    program = logic('27 GGgrrrGGgrrr minDur="5" maxDur="30"', *CROSS_PHASES[1:], kind="delay_based")
    program = program.replace("</tlLogic>", '<param key="NC_0" value="loop"/></tlLogic>')
    (error,) = run_here(load(write_config(cross, CROSS_FLOWS, loop + program, end=30))).errors
    assert "loop" in error
    assert run_here(load(write_config(cross, CROSS_FLOWS, end=30))).errors == ()


def test_stops_and_emissions_are_sumos_with_a_charge_for_waiting_to_enter(cross):
    flows = '<flow id="w" from="WC" to="CE" begin="0.5" end="150" period="2"/>'
    config = write_config(
        cross, flows, end=150, device__rerouting__probability=0.5, emissions__volumetric_fuel=1
    )
    run, table = (run_here(load(config), emissions=flag) for flag in (False, True))
    assert rows_of(run) == rows_of(table)
    assert np.isnan(run.trips.co2).all()
    table = table.trip_table()
    rows = plain_sumo(config, 1)
    held = np.floor(column(rows, "departDelay"))
    assert 0 < (held > 0).sum() < len(rows)
    assert list(table.stops) == list(column(rows, "waitingCount") + (held > 0))
    assert list(table.route_length) == pytest.approx(column(rows, "routeLength").clip(0), abs=0.011)
    assert list(run.trips.stood) == list(column(rows, "waitingTime") + held)

    options = ["--device.emissions.probability=1", "--emissions.volumetric-fuel=false"]
    plain_sumo(config, 1, *options, "--emission-output=each-step.xml")
    steps = [row.attrib for row in ElementTree.parse(cross / "each-step.xml").iter("vehicle")]
    for ours, theirs in (("co2", "CO2"), ("fuel", "fuel")):
        idling = np.median([float(row[theirs]) for row in steps if float(row["waiting"]) > 2])
        assert table[ours].sum() == pytest.approx(
            (column(steps, theirs).sum() + idling * held.sum()) / 1000, rel=0.02
        )
        assert table[ours].iloc[-1] == pytest.approx(idling * held[-1] / 1000, rel=1e-3)


def test_a_jam_shows_in_the_trips(cross):
    cars = "".join(f'<trip id="{k}" depart="{k}" from="WC" to="CE"/>' for k in range(40))
    run = run_here(load(write_config(cross, cars, STARVED, end=150, time_to_teleport=100)))
    trips = run.trips
    assert list(trips.id[trips.teleported]) == [b"0"]
    assert trips.stood[trips.teleported] >= 100
    assert not trips.standing[trips.finished].any()
    assert (trips.standing[~trips.finished] > 0).all()
    assert (trips.standing <= trips.stood).all()


def test_a_window_is_sumos_begin_and_end(cross):
    config = write_config(cross, CROSS_FLOWS, end=300)
    run = run_here(load(config), window=(100, 200))
    assert (run.begin, run.end) == (100, 200)
    assert rows_of(run) == rows_of(plain_sumo(config, 1, "-b", 100, "-e", 200))
