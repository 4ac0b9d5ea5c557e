import json
from pathlib import Path

import pytest

from sumo_queue.cli import main

POCKETS = Path(__file__).parents[2] / "networks" / "pocket"


def typed(turning, through, *more):
    capacities = ["--turning-capacity", "350", "--through-capacity", "700"]
    return ["turn-lane", "--turning", str(turning), "--through", str(through), *capacities, *more]


def test_the_papers_case_in_vehicles_an_hour(capsys):
    assert main(typed(200, 300, "--length", "20", "--json")) == 0
    (approach,) = json.loads(capsys.readouterr().out)["approaches"]
    assert (approach["needed"]["vehicles"], approach["needed"]["metres"]) == (5, 37.5)
    assert approach["needed"]["blockage"] == pytest.approx(0.0334, abs=5e-5)
    assert approach["needed"]["delay"] == pytest.approx(2.258 * 3600 / 500, abs=0.01)
    assert approach["today"]["vehicles"] == 2


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (typed(200, 300, "--length", "40"), "Today's 40.0 m is enough"),
        (typed(200, 300, "--length", "20", "--signal"), "at a signal: only as a first guess"),
        (typed(280, 500, "--length", "10"), "Overloaded with today's 10.0 m, and a longer lane would help"),
        (typed(400, 300), "no length would help: the turning flow is 114%"),
        (typed(300, 300, "--queue", "5"), "even on two full lanes"),
        (typed(349, 698), "No turn lane of up to 100"),
        (typed(0, 300), "One shared lane"),
        (["turn-lane", str(POCKETS / "signal-15m.sumocfg")], "Today's 15.0 m is too short"),
    ],
)
def test_the_verdict(arguments, said, capsys):
    assert main(arguments) == 0
    assert said in capsys.readouterr().out


def test_a_scenario_without_pockets_says_so(arterial, capsys):
    assert main(["turn-lane", str(arterial)]) == 0
    assert "no turn pocket" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["turn-lane", "--turning", "100"], "--through, --turning-capacity"),
        (typed(100, 100, "city.sumocfg"), "own flows"),
        (typed(100, 100, "--risk", "0.1"), "--queue"),
        (typed(100, 100, "--blockage", "5"), "such as 0.05"),
    ],
)
def test_bad_input(arguments, said, capsys):
    assert main(arguments) == 2
    assert said in capsys.readouterr().err
