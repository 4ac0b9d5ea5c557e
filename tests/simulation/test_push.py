import random
from dataclasses import replace

import libsumo
import pytest
from builders import CROSS_FLOWS, plain_sumo, retimed, rows_of, run_here, write_config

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


def test_a_running_simulation_takes_one_plan_after_another_or_none_of_a_bad_one(arterial):
    scenario = load(arterial)
    lights = libsumo.trafficlight
    libsumo.start(["sumo", "-c", str(arterial), "--no-step-log", "--no-warnings"])
    try:
        libsumo.simulationStep(100)
        first, *_ = retimed(scenario).programs
        with pytest.raises(InputError, match="no signal 'J9'"):
            apply_plan(Plan((first, replace(first, signal="J9"))), libsumo)
        assert lights.getProgram("J1") == "0"
        # With greens of 34 and 20 s, time 100 is 27 s into the cycle, then 50 s.
        for offset, phase, switch in ((13, 0, 107), (50, 2, 107), (45, 2, 102)):
            apply_plan(Plan((replace(first, offset=offset),)), libsumo)
            assert (lights.getPhase("J1"), lights.getNextSwitch("J1")) == (phase, switch)
    finally:
        libsumo.close()
