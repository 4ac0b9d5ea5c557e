import json
from pathlib import Path

import pytest
from roadways import lane_index, measured

from sumo_queue.errors import InputError
from sumo_queue.models import make_model
from sumo_queue.models.parameters import headway, read_parameters
from sumo_queue.simulation import VehicleMix

#: As a user would type it. Every later release has to read this.
FORMAT_1 = """{
  "format": 1,
  "saturation_flow": {"unit": "veh/h", "assumed": 2000, "default": 1980, "by_movement": {"2_0 6_0": 1440}},
  "jam_spacing": {"by_lane": {"6_0": 10, "straße_0": 6}}
}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_opens_and_survives_saving(tmp_path, encoding):
    (tmp_path / "typed.json").write_text(FORMAT_1, encoding=encoding, newline="\r\n")
    parameters = read_parameters(tmp_path / "typed.json")
    assert parameters.defaults == {"saturation_flow": 0.55}
    assert parameters.values["saturation_flow"] == {"2_0 6_0": 0.4}
    assert parameters.values["jam_spacing"] == {"6_0": 10, "straße_0": 6}
    parameters.write(tmp_path / "saved.json")
    assert read_parameters(tmp_path / "saved.json") == parameters


def test_a_stored_gap_is_kept_whatever_the_model_now_assumes(tmp_path):
    (tmp_path / "old.json").write_text(
        '{"format": 1, "yield_gap": {"assumed": 8, "default": 8.4}}', encoding="utf-8"
    )
    parameters = read_parameters(tmp_path / "old.json").completed(VehicleMix(5, 2.5, 1, 2.6, 0.5))
    assert (parameters.assumed["yield_gap"], parameters.defaults["yield_gap"]) == (8, 8.4)


def test_the_examples_calibrations_open():
    files = list((Path(__file__).parents[3] / "calibration").glob("*.json"))
    assert files
    for path in files:
        assert 1800 < read_parameters(path).defaults["saturation_flow"] * 3600 < 2400


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({}, 'no "format"'),
        ({"format": 2}, "has format 2"),
        ({"format": 1, "lost_tme": {}}, "Expected lost_time"),
        ({"format": 1, "lost_time": 2}, "must be an object"),
        ({"format": 1, "lost_time": {"default": "2,5"}}, "'2,5'. It must be a number"),
        ({"format": 1, "saturation_flow": {"default": 0.5}}, "from 50 to 7200"),
        ({"format": 1, "saturation_flow": {"unit": "veh/s"}}, "must be in veh/h"),
        ({"format": 1, "jam_spacing": {"by_lane": {"a_0": float("nan")}}}, "of 'a_0' is nan"),
        ('{"format": 1,\n}', "line 2"),
        ('{"format": 1, "format": 1}', "twice"),
    ],
)
def test_mistakes_are_named(tmp_path, content, message):
    path = tmp_path / "calibration.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_parameters(path)


def test_every_model_uses_a_calibration(arterial, tmp_path):
    (tmp_path / "typed.json").write_text(FORMAT_1, encoding="utf-8")
    parameters, (scenario, _, network) = read_parameters(tmp_path / "typed.json"), measured(arterial)
    timing, averaged = network.signals.timing(), make_model("stationary-marginal", network, parameters)
    assert averaged.service_rates(timing)[lane_index(network, "2_0")] == pytest.approx(0.45 * 0.4)
    assert averaged.network.queues[lane_index(network, "6_0")].capacity == 8
    cyclic = make_model("cyclic", network, parameters)
    flows = dict(zip(cyclic.places["saturation_flow"].ids, cyclic.values["saturation_flow"], strict=True))
    assert (flows["2_0 6_0"], flows["6_0 12_0"]) == pytest.approx((0.4, 0.55))
    assert parameters.unknown_places(scenario.roads) == ["straße_0"]


@pytest.mark.parametrize(("tau", "sigma", "flow"), [(1, 0.5, 1830), (1, 0, 2110), (1.5, 0.5, 1510)])
def test_the_assumed_saturation_flow_is_sumos(tau, sigma, flow):
    assert 3600 / headway(VehicleMix(5, 2.5, tau, 2.6, sigma), 13.89) == pytest.approx(flow, rel=0.01)
