import pytest
from builders import plain_sumo, rows_of
from crossings import FLOWS, crossing, favouring_main

import sumo_queue as sq
from sumo_queue.simulation import Request, open_runner


def test_signals_that_do_nothing_are_not_retimed(tmp_path):
    scenario = sq.load(crossing(tmp_path, mesosim="true"))
    assert scenario.ignores_signals
    assert "meso-junction-control" in scenario.warnings[0]
    with pytest.raises(sq.InputError, match="meso-junction-control"):
        sq.optimize(scenario)
    with pytest.raises(sq.InputError, match="meso-junction-control"):
        sq.evaluate(scenario, favouring_main(scenario, 10))


@pytest.mark.parametrize("option", ["meso_junction_control", "meso_tls_penalty", "meso_tls_flow_penalty"])
def test_a_plan_acts_as_its_file_does_where_the_model_heeds_signals(tmp_path, option):
    config = crossing(tmp_path / "in", mesosim="true", **{option: 1})
    scenario = sq.load(config)
    plan = favouring_main(scenario, 15)
    plan.write(tmp_path / "plan.add.xml")
    from_file = rows_of(plain_sumo(config, 1, "-a", tmp_path / "plan.add.xml"))
    assert not scenario.ignores_signals
    # In a worker, since libsumo keeps mesoscopic settings for the rest of its process.
    with open_runner(scenario, jobs=1) as runner:
        planned, present = runner.run([Request(plan, 1), Request(sq.Plan(), 1)])
    assert rows_of(planned) == from_file != rows_of(present)


def test_a_mesoscopic_scenario_with_junction_control_is_improved(tmp_path):
    options = {"mesosim": "true", "meso_junction_control": "true", "end": 1800}
    scenario = sq.load(crossing(tmp_path / "in", flows=FLOWS.replace("300", "1800"), **options))
    result = sq.optimize(scenario, budget=2, replications=4, jobs=1)
    assert result.comparison.verdict("new") == "better"
    assert result.comparison.present.replications[0].collisions is None
    assert sq.write_results(result, tmp_path / "out")
