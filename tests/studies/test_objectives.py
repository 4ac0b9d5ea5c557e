import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import builders
import numpy as np
import pytest
from crossings import crossing, favouring_main, walkways

import sumo_queue as sq
from sumo_queue.cli import main
from sumo_queue.errors import InputError
from sumo_queue.report.findings import finding_of
from sumo_queue.report.study import leading_plan
from sumo_queue.scenario.installation import run_tool

QUICK = {"budget": 1, "replications": 2, "jobs": 1}
DEMO = Path(__file__).parents[2] / "networks/arterial/medium.sumocfg"
CARS = """
    <flow id="we" from="WC" to="CE" end="600" period="exp(0.14)" departSpeed="max"/>
    <flow id="ns" from="NC" to="CS" end="600" period="exp(0.02)" departSpeed="max"/>"""
BUSES = """<vType id="bus" vClass="bus"/>
    <flow id="line" type="bus" from="NC" to="CS" end="600" period="47" personNumber="60"/>"""
WALKERS = """<personFlow id="p" end="600" period="exp(0.4)" departPos="-20">
    <walk from="{}" to="{}" arrivalPos="20"/></personFlow>"""


def pedestrians(folder):
    return walkways(folder, CARS + WALKERS.format("NC", "CS"), end=600)


def full_buses(folder):
    return crossing(folder, flows=BUSES + CARS, end=600)


@pytest.mark.parametrize("case", [pedestrians, full_buses])
def test_person_delay_serves_people_better_than_the_present_and_the_default_plan(tmp_path, case):
    scenario = sq.load(case(tmp_path))
    default = sq.optimize(scenario, vary="splits,cycle", **QUICK).comparison
    result = sq.optimize(scenario, vary="splits,cycle", objective="person-delay", **QUICK)
    present, new = (score.mean("person_delay") for score in result.comparison.scores)
    assert new < min(present, 0.95 * default.plans[0].mean("person_delay"))
    assert result.plan == result.proposal
    finding = finding_of(result)
    assert "the mean delay a person" in finding.sentence
    assert "mean trip time goes from" in finding.notes[1]


def test_at_a_midblock_crossing_the_walkers_shorten_the_cycle_and_lengthen_the_walk(tmp_path):
    nodes = '<node id="W" x="0" y="0"/><node id="E" x="300" y="0"/>'
    nodes += '<node id="C" x="150" y="0" type="traffic_light"/>'
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" sidewalkWidth="2"/>' for a, b in ("WC", "CE", "EC", "CW")
    )
    builders.netconvert(tmp_path, nodes, edges, connections='<crossing node="C" edges="CE EC"/>')
    routes = CARS.splitlines()[1] + WALKERS.format("WC", "CW")
    program = builders.logic("77 GGr", "3 yyr", "5 rrG", "5 rrr")
    scenario = sq.load(builders.write_config(tmp_path, routes, program, end=600))
    shorter = sq.optimize(scenario, objective="person-delay", vary="cycle", **QUICK)
    assert shorter.plan.programs[0].cycle < 50
    assert shorter.comparison.plans[0].objective < 0.75 * shorter.comparison.present.objective
    longer = sq.optimize(scenario, objective="person-delay", **QUICK | {"replications": 0})
    _, yellow, walk, red = (phase.duration for phase in longer.plan.programs[0].phases)
    assert (yellow, red) == (3, 5)
    assert walk > 15


def test_a_plan_for_stops_has_fewer_in_plain_sumo_than_one_for_trip_time(arterial, tmp_path):
    scenario, stops = sq.load(arterial), {}
    for name in ("trip-time", "stops"):
        result = sq.optimize(
            scenario, vary="splits,offsets,cycle", objective=name, **QUICK | {"replications": 0}
        )
        result.plan.write(tmp_path / "plan.add.xml")
        trips = builders.plain_sumo(arterial, 1, "-a", tmp_path / "plan.add.xml")
        stops[name] = np.mean([int(trip["waitingCount"]) for trip in trips])
    assert stops["stops"] < 0.95 * stops["trip-time"]


def test_stops_and_emissions_are_plain_sumos_and_a_penalty_adds_seconds(cross, tmp_path):
    config = builders.write_config(cross, CARS, end=300)
    scenario, options = sq.load(config), {"replications": 2, "jobs": 1, "output": tmp_path / "out"}
    co2, stops, penalised = (
        sq.evaluate(scenario, **objective, **options).comparison.present.replications[0]
        for objective in ({"objective": "co2"}, {"objective": "stops"}, {"stop_penalty": 20})
    )
    path = tmp_path / "trips.xml"
    arguments = ["-c", config.name, f"--seed={co2.seed}", f"--tripinfo-output={path}"]
    run_tool(
        "sumo", [*arguments, "--tripinfo-output.write-unfinished", "--device.emissions.probability=1"], cross
    )
    trips = list(ElementTree.parse(path).iter("tripinfo"))
    assert stops.objective == pytest.approx(np.mean([int(t.get("waitingCount")) for t in trips]), abs=0.1)
    assert co2.objective == pytest.approx(
        np.mean([float(t[0].get("CO2_abs")) for t in trips]) / 1000, rel=0.03
    )
    assert penalised.objective == pytest.approx(penalised.trip_time + 20 * stops.objective)


def test_no_movement_of_the_demo_exceeds_the_limit(tmp_path):
    flags = [
        "--end=1800",
        "--max-delay=40",
        "--budget=1",
        "--replications=2",
        "--jobs=1",
        "-o",
        str(tmp_path),
    ]
    assert main(["optimize", str(DEMO), *flags]) == 0
    with (tmp_path / "movements.csv").open(encoding="utf-8") as file:
        assert 25 < max(float(row["delay"]) for row in csv.DictReader(file) if row["plan"] == "new") <= 40
    record = json.loads((tmp_path / "result.json").read_bytes())
    (plan,) = record["comparison"]["plans"]
    assert (plan["meets_max_delay"], record["kept_present"]) == (True, False)


def test_a_limit_that_no_plan_meets_gives_the_nearest_and_opens_with_the_misses(cross):
    phases = ["5 GGgrrrGGgrrr", "3 yyyrrryyyrrr", "49 rrrGGgrrrGGg", "3 rrryyyrrryyy"]
    scenario = sq.load(builders.write_config(cross, CARS, builders.logic(*phases), end=600))
    result = sq.optimize(scenario, max_delay=5, **QUICK | {"budget": 4})
    present, new = result.comparison.scores
    assert 0 < result.comparison.excess(new) < 0.7 * result.comparison.excess(present)
    assert new.trip_time > present.trip_time
    assert result.plan == result.proposal
    assert finding_of(result).sentence.startswith("The new plan misses the limit of 5 s of delay at 2")


def test_evaluate_judges_the_same_runs_by_any_objective(tmp_path):
    config = crossing(tmp_path / "scenario")
    scenario = sq.load(config)
    plans = {"main": favouring_main(scenario, 15), "side": favouring_main(scenario, -8)}

    def evaluate(**options):
        return sq.evaluate(
            scenario, plans, replications=5, warmup=60, jobs=1, output=tmp_path / "out", **options
        )

    def side_road(trips):
        return trips.delay[trips.id.str.startswith("side")].mean() / 3600

    assert leading_plan(evaluate().comparison).name == "main"
    own = evaluate(objective=side_road)
    assert own.comparison.verdict("main") == "worse"
    assert own.comparison.score("main").trip_time < own.comparison.present.trip_time
    assert leading_plan(own.comparison).name == "side"
    assert "your objective" in " ".join(finding_of(own).notes)
    assert own.comparison.present.objective < 0.01
    first = evaluate(objective="reliability").comparison.present.replications[0]
    rows = builders.plain_sumo(config, first.seed)
    due = [(float(r["depart"]) if float(r["depart"]) >= 0 else 300) - float(r["departDelay"]) for r in rows]
    times = np.array(builders.rows_of(rows))[np.array(due) >= 60, :2].sum(axis=1)
    assert first.objective == pytest.approx(times.mean() + times.std())
    limited = finding_of(evaluate(max_delay=1))
    assert "misses the limit of 1 s" in limited.sentence


@pytest.mark.parametrize("limit", [0, -5, float("nan"), float("inf"), "40"])
@pytest.mark.parametrize("study", [sq.optimize, sq.evaluate])
def test_a_useless_limit_is_refused_before_any_run(arterial, study, limit):
    with pytest.raises(InputError, match=r"(maximum delay|max_delay) must be"):
        study(sq.load(arterial), max_delay=limit)
