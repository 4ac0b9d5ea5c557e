import random
from dataclasses import replace

import libsumo
import pytest
from builders import CROSS_FLOWS, logic, plain_sumo, retimed, rows_of, run_here, write_config

from sumo_queue.errors import InputError
from sumo_queue.scenario import Plan, load
from sumo_queue.scenario.installation import sumo_home
from sumo_queue.simulation import Request, apply_plan, open_runner


def test_libsumo_a_socket_and_the_plan_file_give_identical_trips(town, tmp_path):
    scenario = load(town, begin=47, end=260)
    plan = retimed(scenario)
    plan.write(tmp_path / "plan.add.xml")
    loaded = rows_of(plain_sumo(town, 7, "-b", 47, "-e", 260, "-a", tmp_path / "plan.add.xml"))
    runs = []
    for sumo in (None, sumo_home() / "bin" / "sumo"):
        with open_runner(scenario, jobs=1, sumo=sumo) as runner:
            pushed, present = runner.run([Request(plan, 7, measure=True), Request(Plan(), 7)])
        assert rows_of(pushed) == loaded != rows_of(present)
        runs.append(pushed)
    assert runs[0].traffic.routes == runs[1].traffic.routes


@pytest.mark.parametrize("step", [1, 0.5, 0.2])
def test_random_plans_are_pushed_as_they_are_loaded(cross, step):
    chance = random.Random(step)
    for _ in range(3):
        config = write_config(cross, CROSS_FLOWS, begin=chance.randrange(90), end=220, step_length=step)
        scenario = load(config)
        (program,) = scenario.programs
        # Durations and offsets that are not whole steps are the hard case.
        phases = tuple(replace(phase, duration=chance.randrange(30, 250) / 10) for phase in program.phases)
        plan = Plan((replace(program, phases=phases, offset=chance.randrange(-900, 900) / 10),))
        plan.write(cross / "plan.xml")
        assert rows_of(run_here(scenario, plan)) == rows_of(plain_sumo(config, 1, "-a", "plan.xml"))


def lights_with_pushes(config, pushes, end):
    """Signal C's state in each second, with each plan applied at its time."""
    libsumo.start(["sumo", "-c", str(config), "--no-step-log", "--no-warnings"])
    try:
        shown = []
        for time in range(end):
            if time in pushes:
                apply_plan(pushes[time], libsumo)
            libsumo.simulationStep()
            shown.append(libsumo.trafficlight.getRedYellowGreenState("C"))
        return shown
    finally:
        libsumo.close()


TWO_GREENS = (
    "20 GGgrrrGGgrrr",
    "4 yyyrrryyyrrr",
    "2 rrrrrrrrrrrr",
    "15 rrrGGgrrrGGg",
    "4 rrryyyrrryyy",
    "2 rrrrrrrrrrrr",
)
ARM_BY_ARM = tuple(
    f"{seconds} {'r' * 3 * arm}{letter * 3}{'r' * (9 - 3 * arm)}"
    for arm in range(4)
    for seconds, letter in ((9, "G"), (4, "y"), (2, "r"))
)


@pytest.mark.parametrize("kind", ["static", "actuated"])
@pytest.mark.parametrize("phases", [TWO_GREENS, ARM_BY_ARM], ids=["the same greens", "other greens"])
def test_a_plan_that_is_applied_later_cuts_nothing_short_and_gets_in_step(cross, kind, phases):
    config = write_config(cross, CROSS_FLOWS, logic(*TWO_GREENS, kind=kind), end=400)
    scenario = load(config)
    (program,) = load(write_config(cross, CROSS_FLOWS, logic(*phases), name="new")).programs
    chance = random.Random(1)
    for _ in range(6):
        first, plan = (Plan((replace(program, offset=chance.randrange(60)),)) for _ in range(2))
        time = chance.randrange(1, 60)
        shown = lights_with_pushes(config, {time: first, time + chance.randrange(1, 40): plan}, 400)
        changes = [(time, state) for time, state in enumerate(shown) if not time or state != shown[time - 1]]
        assert scenario.safety("C").faults_shown(changes, scenario.control["C"], {}) == []
        assert shown[300:] == lights_with_pushes(config, {0: plan}, 400)[300:]


def test_the_plan_in_force_can_be_applied_again_and_nothing_changes(cross):
    config = write_config(cross, CROSS_FLOWS)
    plan = Plan(load(config).programs)
    assert lights_with_pushes(config, dict.fromkeys((5, 27, 28, 90), plan), 200) == lights_with_pushes(
        config, {}, 200
    )


def test_none_of_a_bad_plan_is_applied(arterial):
    first, *_ = retimed(load(arterial)).programs
    libsumo.start(["sumo", "-c", str(arterial), "--no-step-log", "--no-warnings"])
    try:
        with pytest.raises(InputError, match="no signal 'J9'"):
            apply_plan(Plan((first, replace(first, signal="J9"))), libsumo)
        assert libsumo.trafficlight.getProgram("J1") == "0"
    finally:
        libsumo.close()
