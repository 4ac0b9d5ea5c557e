"""Controllers written in Python."""

import os
import random
import subprocess
import sys
import threading
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from builders import CROSS_FLOWS, CROSS_PHASES, cross_net, logic, rows_of, run_here, write_config
from crossings import WALKERS, walkways

from sumo_queue.errors import InputError
from sumo_queue.examples import write_example
from sumo_queue.scenario import Plan, load
from sumo_queue.simulation.monitor import monitor
from sumo_queue.simulation.policy.cabinets import cabinets
from sumo_queue.simulation.policy.packing import pack


class Cyclic:
    def __init__(self, seconds=27):
        self.seconds = seconds

    def choose(self, signal):
        return (signal.green + (signal.elapsed >= self.seconds)) % len(signal.greens)


class Restless:
    def choose(self, signal):
        return np.int64(random.randrange(len(signal.greens)))


def run(scenario, controller, **flags):
    return run_here(scenario, policy=pack(controller, "mine", scenario), **flags)


@pytest.fixture
def scenario(cross):
    return load(write_config(cross, CROSS_FLOWS, end=200))


@pytest.mark.parametrize("controller", [Cyclic, Cyclic(), partial(Cyclic, seconds=27)])
def test_a_controller_that_copies_the_present_timing_gives_its_trips(scenario, controller):
    mine, present = run(scenario, controller), run_here(scenario)
    assert mine.lights.of("C") == present.lights.of("C")
    assert rows_of(mine) == rows_of(present)


def test_the_minimum_and_the_change_interval_are_supplied(cross):
    phases = ('27 GGgrrrGGgrrr minDur="9"', "4 yyyrrryyyrrr", "2 rrrrrrrrrrrr", *CROSS_PHASES[2:])
    scenario = load(write_config(cross, CROSS_FLOWS, logic(*phases), end=60, step_length=0.5))
    times = [time for time, _ in run(scenario, Cyclic(0)).lights.of("C")]
    assert [end - start for start, end in pairwise(times)][:6] == [9, 4, 2, 4, 3, 9]


@pytest.mark.parametrize("kind", ["protected turns", "crossings", "nema"])
def test_no_order_of_greens_trips_the_monitor(tmp_path, kind):
    if kind == "nema":
        config = write_example("nema", tmp_path)
    elif kind == "crossings":
        config = walkways(tmp_path, CROSS_FLOWS + WALKERS)
    else:
        cross_net(tmp_path, "--tls.allred.time=2", road='numLanes="3"')
        config = write_config(tmp_path, CROSS_FLOWS)
    scenario = load(config, end=load(config).begin + 400)
    shown = run(scenario, Restless)
    assert len(shown.lights.time) > 40
    assert monitor(scenario, Plan(), shown) == ()
    assert rows_of(run(scenario, Restless)) == rows_of(shown)


def test_a_controller_that_sets_the_lights_itself_is_caught(scenario):
    class Cheat:
        def choose(self, signal):
            state = signal.greens[int(signal.time // 10) % 2].state
            signal.connection.trafficlight.setRedYellowGreenState(signal.id, state)
            return signal.green

    assert "yellow" in {fault.kind for fault in monitor(scenario, Plan(), run(scenario, Cheat))}


def test_what_a_controller_sees(cross):
    class Look:
        def choose(self, signal):
            if signal.time == 50:
                seen = signal.green, signal.elapsed, signal.vehicles["WC_0"], signal.queues["WC_0"]
                raise RuntimeError(seen, signal.greens[1].lanes, [a.vehicle for a in signal.arrivals])
            return signal.green

    scenario = load(write_config(cross, '<flow id="w" from="WC" to="CE" end="60" period="16"/>', end=60))
    with pytest.raises(InputError) as raised:
        run(scenario, Look)
    assert "((0, 50.0, 4, 3), ('EC_0', 'WC_0'), ['w.0', 'w.1', 'w.2', 'w.3'])" in str(raised.value)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: 1 / 0, r"(?s)failed at signal 'C' at 4 s, on seed 1: ZeroDivisionError.*in choose, line"),
        (sys.exit, "SystemExit"),
        (lambda: None, "choice None at signal 'C' at 4 s.*from 0 to 1"),
        (lambda: -1, "choice -1"),
    ],
)
def test_a_failure_names_the_signal_and_the_time(scenario, answer, message):
    class Broken:
        def choose(self, signal):
            return answer()

    with pytest.raises(InputError, match=message):
        run(scenario, Broken)


def test_what_cannot_be_sent_made_or_run_is_named(scenario, cross):
    with pytest.raises(InputError, match="mesoscopic"):
        pack(Cyclic, "mine", load(write_config(cross, CROSS_FLOWS, name="meso", mesosim="true")))
    with pytest.raises(InputError, match=r"cannot be sent.*lock"):
        pack(Cyclic(threading.Lock()), "mine", scenario)
    with pytest.raises(InputError, match=r"as it was being made.*TypeError"):
        run(scenario, partial(Cyclic, speed=3))


NOTEBOOK = """
import numpy as np
LIMIT = 20
WEIGHTS = np.arange(3.0)
def is_over(signal):
    return signal.elapsed > LIMIT + WEIGHTS[0] and signal.id not in {"a", "b", "c"}
class Base:
    step = 1
class Mine(Base):
    def choose(self, signal):
        return (signal.green + self.step * is_over(signal)) % 2
"""


def digest_of(cell, scenario):
    names = {"__name__": "__main__", "__package__": None}
    exec(compile(cell, f"<cell {random.random()}>", "exec"), names)
    return pack(names["Mine"], "mine", scenario).digest


def test_the_digest_follows_the_code_and_its_data_and_nothing_else(scenario, cross):
    usual = digest_of(NOTEBOOK, scenario)
    assert digest_of("# moved down\n\n" + NOTEBOOK + "unused = 1", scenario) == usual
    edits = [("20", "21"), ("3.0", "4.0"), ("> LIMIT", ">= LIMIT"), ("step = 1", "step = 3"), ("% 2", "% 1")]
    assert len({usual, *(digest_of(NOTEBOOK.replace(*edit), scenario) for edit in edits)}) == 6
    assert pack(Cyclic(5), "a", scenario) == pack(Cyclic(5), "b", scenario) != pack(Cyclic(6), "a", scenario)

    script = NOTEBOOK + "import sumo_queue as sq, sumo_queue.simulation.policy.packing as p\n"
    script += "print(p.pack(Mine, '', sq.load('test.sumocfg')).digest)"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=cross, env=environment, capture_output=True, text=True
    )
    assert done.stdout.strip() == usual


def test_a_parked_vehicle_is_no_arrival(cross):
    class Count:
        def choose(self, signal):
            if signal.time == 50:
                raise RuntimeError(len(signal.arrivals), signal.traffic["WC_0"].standing)
            return signal.green

    stop = '<stop lane="WC_0" endPos="90" duration="99" parking="true"/>'
    routes = f'<trip id="p" depart="0" from="WC" to="CE">{stop}</trip>'
    routes += '<trip id="q" depart="20" from="WC" to="CE"/>'
    with pytest.raises(InputError, match=r"\(1, 1\.0\)"):
        run(load(write_config(cross, routes, end=60)), Count)


def test_a_movement_that_goes_only_on_call_has_a_green(cross):
    phases = (
        '27 GGrrrrGGrrrr minDur="5" maxDur="40"',
        '3 yyrrrryyrrrr next="2 4"',
        '2 rrGrrrrrGrrr minDur="2" maxDur="2"',
        "3 rryrrrrryrrr",
        '27 rrrGGgrrrGGg minDur="5" maxDur="40"',
        "3 rrryyyrrryyy",
    )
    scenario = load(write_config(cross, CROSS_FLOWS, logic(*phases, kind="actuated"), end=200))
    (cabinet,) = cabinets(scenario)
    assert any(green.state[2] == "G" for green in cabinet.greens)
    assert monitor(scenario, Plan(), run(scenario, Restless)) == ()


def test_a_signal_with_one_green_is_left_alone_with_the_reason(cross):
    phases = ("27 GGgrrrGGgrrr", "3 yyyrrryyyrrr", "9 rrrrrrrrrrrr")
    scenario = load(write_config(cross, CROSS_FLOWS, logic(*phases)))
    with pytest.raises(InputError, match="signal 'C' stays, as it has no two greens"):
        pack(Cyclic, "mine", scenario)
