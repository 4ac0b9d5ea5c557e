"""Any scenario that SUMO runs, we run."""

import builders
import pytest
from random_networks import random_scenario

import sumo_queue as sq
from sumo_queue.baselines import actuated, webster
from sumo_queue.simulation.monitor import long_waits, monitor

EVERYTHING = "splits,offsets,cycle,phases,groups"
SEARCHES = {
    "default": {},
    "keep": {"vary": "splits,offsets,cycle"},
    "fixed": {"control": "fixed", "vary": EVERYTHING},
    "actuated": {"control": "actuated", "vary": EVERYTHING},
    "papers": {"model": "transient-joint"},
}


def plan_of(scenario, job):
    if job in SEARCHES:
        return sq.optimize(scenario, budget=1, replications=0, jobs=1, **SEARCHES[job]).plan
    return webster(scenario) if job == "webster" else actuated(scenario, job)


def assert_is_sound(config, plan):
    """It passes `check` as a file, and in SUMO it trips no monitor and keeps nobody at red for minutes."""
    scenario, path = sq.load(config), config.with_name("plan.add.xml")
    plan.write(path)
    assert sq.check(scenario, path).faults == ()
    run = builders.run_here(scenario, plan, movements=True)
    assert monitor(scenario, plan, run) == () and not run.errors
    for program in plan.programs:
        assert max(long_waits(scenario, run, program.signal).values(), default=0) <= 180


@pytest.mark.parametrize(("seed", "job"), list(enumerate([*SEARCHES, "webster", "skipping", "delay"])))
def test_every_method_gives_a_sound_plan_on_a_random_network(tmp_path, seed, job):
    config, drawn = random_scenario(tmp_path, seed)
    plan = plan_of(sq.load(config), job)
    assert plan.programs, drawn
    assert_is_sound(config, plan)
