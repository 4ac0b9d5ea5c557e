import csv

import builders
import pytest
from crossings import FLOWS, favouring_main

import sumo_queue as sq
from sumo_queue.network import build_network
from sumo_queue.report.findings import evaluation_finding
from sumo_queue.simulation import open_runner
from sumo_queue.studies.comparison import compare
from sumo_queue.studies.evaluate import Evaluation


def test_a_starved_street_is_named_first_and_tabled_by_period(tmp_path):
    builders.cross_net(tmp_path, road='name="=Mill &lt;Lane&gt;"')
    routes = FLOWS.replace("300", "1200").replace("0.04", "0.06")
    scenario = sq.load(builders.write_config(tmp_path, routes, end=1200))
    with open_runner(scenario, jobs=1) as runner:
        plans = {"starving": favouring_main(scenario, 22)}
        comparison = compare(runner, scenario, plans, replications=2, seed=0, breaks=[600])
    network = build_network(scenario, comparison.measured)
    result = Evaluation(scenario, comparison, network, {})
    (sentence,) = [note for note in evaluation_finding(result).notes if "level of service" in note]
    assert "=Mill <Lane> southbound through at signal C in 00:10-00:20 (from B to F" in sentence
    assert "eastbound" not in sentence

    sq.write_results(result, tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "=Mill &lt;Lane&gt; (signal C), 00:00-00:10" in page
    assert page.count("Whole junction") == 2
    with (tmp_path / "out" / "movements.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert " ".join(rows[0]).startswith(
        "plan signal approach turn volume delay los v_c queue_95 stops period"
    )
    assert [(row["plan"], row["period"], row["approach"], row["turn"]) for row in rows] == [
        (plan, period, approach, "through")
        for plan in ("present", "starving")
        for period in ("00:00-00:10", "00:10-00:20")
        for approach in ("NC", "WC")
    ]
    assert float(rows[1]["volume"]) == pytest.approx(900, rel=0.15)
    assert rows[0]["street"] == "'=Mill <Lane>"
