"""What the user is told of SUMO's warnings, and of the trips that it ignores."""

import json

import pytest
from builders import CROSS_FLOWS, CROSS_PHASES, logic, plain_sumo, run_here, write_config

import sumo_queue as sq
from sumo_queue.cli import main
from sumo_queue.simulation.outputs import logged_warnings

#: The main road's trips for ten minutes, and then the side street's.
UNSORTED = "".join(
    f'<trip id="{start}{k}" depart="{10 * k}" from="{start}" to="{end}"/>'
    for start, end in (("WC", "CE"), ("NC", "CS"))
    for k in range(60)
)
NO_ROUTE = "".join(f'<trip id="lost{k}" depart="{20 + k}" from="CE" to="WC"/>' for k in range(3))


@pytest.mark.parametrize(("end", "ignored"), [(600, 59), (100, 10)])
def test_trips_out_of_order_are_counted_even_if_sumo_never_reads_them(cross, end, ignored):
    config = write_config(cross, UNSORTED, end=end)
    (warning,) = sq.load(config).warnings
    assert f"SUMO ignores {ignored} trips for being out of departure order, starting with 'NC0'" in warning
    assert len(plain_sumo(config, 1, "--route-steps=0")) - len(plain_sumo(config, 1)) in (
        ignored,
        ignored + 1,
    )
    assert not sq.load(write_config(cross, UNSORTED, end=end, route_steps=0)).warnings


def test_a_plan_that_starves_unsorted_trips_is_worse_on_other_days_too(cross):
    scenario = sq.load(write_config(cross, UNSORTED, end=600, route_steps=0))
    phases = ("5 GGgrrrGGgrrr", CROSS_PHASES[1], "150 rrrGGgrrrGGg", CROSS_PHASES[3])
    (cross / "starve.xml").write_text(f"<additional>{logic(*phases)}</additional>")
    days = sq.evaluate(scenario, cross / "starve.xml", replications=1, other_days=3, jobs=1).other_days
    assert days.present.mean("vehicles") == pytest.approx(120, rel=0.2)
    assert days.plans[0].delay > 2 * days.present.delay


@pytest.mark.parametrize(("scale", "late"), [(0.5, None), (0.5, 100), (2, None)])
def test_vehicles_that_a_type_scales_away_are_not_dropped(cross, scale, late):
    routes = f'<vType id="DEFAULT_VEHTYPE" scale="{scale}"/>{UNSORTED}'
    run = run_here(sq.load(write_config(cross, routes, end=600, route_steps=0, max_depart_delay=late)))
    assert (len(run.trips.due), run.dropped) == (120 * scale, 0)


@pytest.mark.parametrize(
    "command",
    [
        "evaluate --replications 2 --other-days 1 -o",
        "optimize --budget 2 --replications 2 --model none -o",
        "predict --model stationary-marginal -o",
        "experiment --methods none --budget 2 --replications 2 -o",
        "inspect",
    ],
)
def test_each_command_passes_a_warning_on_once(cross, tmp_path, capsys, command):
    config = write_config(cross, CROSS_FLOWS + NO_ROUTE, end=60, ignore_route_errors="true")
    name, *flags = command.split()
    said = "no way to the destination for 3 vehicles (such as 'lost0')"
    if not flags:
        assert main([name, str(config)]) == 0
        assert " ".join("".join(capsys.readouterr()).split()).count(said) == 1
        return
    assert main([name, str(config), *flags, str(tmp_path / "out")]) == 0
    assert " ".join("".join(capsys.readouterr()).split()).count(said) == 1
    assert (
        sum(said in text for text in json.loads((tmp_path / "out/result.json").read_bytes())["warnings"]) == 1
    )


def test_a_stored_run_keeps_its_warnings(cross, tmp_path):
    starved = logic("60 GGgrrrGGgrrr")
    scenario = sq.load(write_config(cross, CROSS_FLOWS, starved, end=100, time_to_teleport=20))
    first, again = (sq.evaluate(scenario, replications=1, output=tmp_path / "out") for _ in range(2))
    assert first.warnings == again.warnings
    assert f"teleported {first.comparison.present.replications[0].teleports} vehicles" in " ".join(
        again.warnings
    )
    assert "At signal 'C', a movement never has a green." in again.warnings


def test_a_harmless_warning_is_left_out_and_an_unknown_one_is_quoted():
    log = """Warning: Vehicle 'a' performs emergency braking on lane 'x' with decel=9.00, time=3.00.
Warning: Vehicle 'a' skips stop on lane 'x' time=4.000000.
Warning: Vehicle 'b' skips stop on lane 'y' time=15.00."""
    ((_, sentence),) = logged_warnings(log)
    assert sentence == "SUMO warned: Vehicle 'a' skips stop on lane 'x' time=4.00. (And 1 more of the kind.)"
