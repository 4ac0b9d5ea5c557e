"""The model and the objective of docs/architecture.md, added from outside the package as a reader would."""

import re
from pathlib import Path

import builders
import pytest

import sumo_queue as sq

PAGE = Path(__file__).parent.parent / "docs" / "architecture.md"
#: Vehicles an hour on the main street and on the side street. Their greens share 54 s of a 60 s cycle.
MAIN, SIDE = 720, 180


def from_the_page(name):
    blocks = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    (code,) = [block for block in blocks if re.search(rf"^(class|def) {name}\b", block, re.MULTILINE)]
    namespace = {}
    exec(code, namespace)
    return namespace[name]


def crossing_flows(cross, main, side):
    """The side street's buses drive as cars do, so only their cost sets them apart."""
    flows = '<vType id="bus"/>'
    flows += f'<flow id="main" from="WC" to="CE" end="600" vehsPerHour="{main}" departSpeed="max"/>'
    flows += (
        f'<flow id="side" type="bus" from="NC" to="CS" end="600" vehsPerHour="{side}" departSpeed="max"/>'
    )
    return builders.write_config(cross, flows, end=600)


def side_green(plan):
    (program,) = plan.programs
    return program.phases[0].duration


def websters_delay(side):
    """The mean over both streets, from the flow ratios y = q/s, with s = 1,800 vehicles an hour."""
    total = 0.0
    for volume, green in ((MAIN, 54 - side), (SIDE, side)):
        y, capacity = volume / 1800, 0.5 * green / 60
        x = volume / 3600 / capacity
        total += volume * 0.9 * ((60 - green) ** 2 / (120 * (1 - y)) + x / (2 * capacity * (1 - x)))
    return total / (MAIN + SIDE)


def test_the_model_gives_websters_delay_and_its_best_split(cross):
    config = crossing_flows(cross, MAIN, SIDE)
    result = sq.optimize(sq.load(config), model=from_the_page("Webster"), budget=1, replications=0, jobs=1)

    # By hand, at 27 s each: 0.9 (15.125 + 17.778) s on the main street, and 0.9 (10.083 + 0.635) s beside it.
    delay = result.history[0].predicted - result.network.free_trip_time
    assert delay == pytest.approx(0.8 * 29.613 + 0.2 * 9.646, rel=0.01)
    assert side_green(result.plan) == min(range(7, 30), key=websters_delay)


def test_the_objective_finds_the_cheapest_split_in_plain_sumo(cross, tmp_path):
    # Headways that divide the cycle would bring every bus at the same point of it.
    config = crossing_flows(cross, 530, 220)
    scenario = sq.load(config)
    result = sq.optimize(scenario, objective=from_the_page("cost_of_delay"), budget=1, replications=1, jobs=1)
    (seed,), (present,) = result.comparison.seeds, scenario.programs

    def cost(side):
        sq.Plan([present.with_durations([side, 3, 54 - side, 3])]).write(tmp_path / "plan.add.xml")
        trips = builders.plain_sumo(config, seed, "-a", tmp_path / "plan.add.xml")
        seconds = [(row["vType"], float(row["departDelay"]) + float(row["timeLoss"])) for row in trips]
        return sum((200 if kind == "bus" else 20) * lost for kind, lost in seconds) / 3600

    costs = {side: cost(side) for side in range(14, 39, 4)}
    found = result.comparison.score("new").objective
    assert found == pytest.approx(cost(side_green(result.proposal)))
    assert found < 1.05 * min(costs.values())
    # Shared out by the flows alone, the side street would get 16 s.
    assert min(costs[14], costs[18]) > 1.3 * found
