"""Validation and the fit of the drivers, on a twin: a "street" that is plain SUMO with other drivers."""

import json
import shutil
from xml.etree import ElementTree

import builders
import numpy as np
import pandas as pd
import pytest

import sumo_queue as sq
from sumo_queue.cli import main
from sumo_queue.scenario.drivers import Drivers, write_with_drivers

STREET = '<vType tau="1.3" speedFactor="0.8" '
#: The arterial both ways, and two side streets.
ROUTES = (("2", "20"), ("19", "1"), ("10", "8"), ("3", "4"))


def trips(config, seeds, *options):
    return pd.DataFrame(row for seed in seeds for row in builders.plain_sumo(config, seed, *options))


@pytest.fixture(scope="module")
def twin(arterial, tmp_path_factory):
    """The street's drivers, and its travel times."""
    folder = tmp_path_factory.mktemp("twin")
    routes = arterial.with_name("medium.rou.xml").read_text("utf-8")
    (folder / "street.rou.xml").write_text(routes.replace("<vType ", STREET), "utf-8")
    rows = trips(arterial, range(6), "-r", folder / "street.rou.xml").query("arrival != '-1.00'")
    times = rows.duration.astype(float).groupby([rows.departLane.str[:-2], rows.arrivalLane.str[:-2]]).mean()
    lines = "".join(f"{first},{last},{times[first, last]:.1f},,,\n" for first, last in ROUTES)
    text = f"from,to,travel_time,signal,direction,queue\n{lines},,,J1,EB,60\n"
    (folder / "observed.csv").write_text(text, "utf-8")
    return folder


def test_the_fit_finds_the_street_and_predicts_another_plan(arterial, twin, tmp_path, capsys):
    before, out = builders.contents(arterial.parent), tmp_path / "fitted"
    observed = ["--observed", str(twin / "observed.csv"), "-j", "1"]
    assert main(["calibrate", str(arterial), *observed, "--budget", "10", "-o", str(out)]) == 0
    assert "cannot tell" in capsys.readouterr().out
    record = json.loads((out / "result.json").read_bytes())
    assert (record["before"]["passes"], record["after"]["passes"]) == (False, True)
    assert record["drivers"] == {
        "headway": pytest.approx(0.3, abs=0.15),
        "speed": pytest.approx(0.8, abs=0.06),
    }
    assert builders.contents(arterial.parent) == before

    plan = tmp_path / "plan.add.xml"
    builders.retimed(sq.load(arterial), shift=-8).write(plan)
    moved = shutil.move(out, tmp_path / "elsewhere")
    street = trips(arterial, range(6, 12), "-r", twin / "street.rou.xml", "-a", plan)
    fitted = trips(moved / "scenario.sumocfg", range(6, 12), "--no-warnings=true", "+a", plan)
    truth, predicted = (
        rows[["duration", "departDelay"]].astype(float).mean().sum() for rows in (street, fitted)
    )
    assert predicted == pytest.approx(truth, rel=0.05)


def test_evaluate_says_that_the_base_model_fails_and_times_the_corridor(arterial, twin, tmp_path, capsys):
    plan, out = tmp_path / "plan.add.xml", tmp_path / "out"
    builders.retimed(sq.load(arterial)).write(plan)
    flags = [
        "--observed",
        str(twin / "observed.csv"),
        "--corridor",
        "J1,J3",
        "--replications",
        "2",
        "-j",
        "1",
    ]
    assert main(["evaluate", str(arterial), str(plan), *flags, "-o", str(out)]) == 0
    assert "The base model fails validation" in " ".join(capsys.readouterr().out.split())
    validation = json.loads((out / "result.json").read_bytes())["validation"]
    assert all(route["simulated"] < route["observed"] for route in validation["routes"])
    assert 5 < validation["queues"][0]["simulated"] < 200

    table = pd.read_csv(out / "corridors.csv")
    assert len(table) == 4
    assert set(zip(table.direction, table.last_signal, strict=True)) == {
        ("eastbound", "J3"),
        ("westbound", "J1"),
    }
    assert np.allclose(table.speed, 3.6 * table.length / table.travel_time, rtol=0.001)
    assert table.arrivals_on_green.between(0.05, 0.95).all()
    assert (table.travel_time_low < table.travel_time).all()
    present, new = (rows.reset_index() for _, rows in table.groupby(table.plan != "present"))
    assert np.allclose(new.travel_time_change, new.travel_time - present.travel_time, atol=0.01)


def test_every_road_vehicle_changes_and_no_other(cross, tmp_path):
    types = """
        <vTypeDistribution id="mix">
            <vType id="car" speedFactor="normc(1.2,0.1,0.2,2)" tau="1.5"/>
            <vType id="lorry" vClass="truck" sigma="0.4"/>
        </vTypeDistribution>
        <vType id="bike" vClass="bicycle"/>
        <vehicle id="own" type="car" depart="0" speedFactor="1"><route edges="WC CE"/></vehicle>
        <flow id="default" from="NC" to="CS" end="20" period="10"/>
    """
    config = write_with_drivers(sq.load(builders.write_config(cross, types)), Drivers(-0.124, 0.5), tmp_path)
    files = [ElementTree.parse(path) for path in (tmp_path / "fitted-files").glob("*.xml")]
    found = {e.get("id"): e.attrib for file in files for e in file.iter() if e.tag in ("vType", "vehicle")}
    assert (found["car"]["tau"], found["car"]["speedFactor"]) == ("1.376", "normc(0.6,0.05,0.1,1)")
    # tau cannot go under the step, so these drivers dawdle less.
    assert (found["lorry"]["tau"], found["lorry"]["sigma"]) == ("1", "0.2")
    assert found["bike"] == {"id": "bike", "vClass": "bicycle"}
    assert all(0.2 < float(row["speedFactor"]) < 0.8 for row in builders.plain_sumo(config, 1))
