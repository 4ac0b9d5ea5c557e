"""Max-pressure control (Varaiya 2013) through libsumo, with the clearances that our own plans keep."""

import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

import sumo_queue as sq
from sumo_queue.scenario import signal_rules
from sumo_queue.scenario.inputs import copy_inputs
from sumo_queue.signals.sequencing import change_interval, greens_of

#: Seconds between decisions, and the metres before the stop line in which vehicles count.
HOLD, REACH = 10.0, 200.0


def score(config, seeds):
    """Each seed's mean delay and teleports. libsumo holds one simulation a process."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(run, [config] * len(seeds), seeds))


def run(config, seed):
    import libsumo

    scenario = sq.load(config)
    with tempfile.TemporaryDirectory() as scratch:
        files = copy_inputs(scenario.inputs, Path(scratch)).files
        options = {option: ",".join(f"{scratch}/{name}" for name in names) for option, names in files.items()}
        options |= {**scenario.inputs.options, "seed": seed, "tripinfo-output": f"{scratch}/trips.xml"}
        flags = [
            "--tripinfo-output.write-unfinished",
            "--tripinfo-output.write-undeparted",
            "-W",
            "--no-step-log",
        ]
        libsumo.start(["sumo", *(f"--{option}={value}" for option, value in options.items()), *flags])
        signals = [control(libsumo, scenario, rule) for rule in signal_rules(scenario) if not rule.reason]
        due, teleports = [0.0] * len(signals), 0
        while (now := libsumo.simulation.getTime()) < scenario.inputs.stop:
            due = [
                now + next(signal) if time <= now else time for signal, time in zip(signals, due, strict=True)
            ]
            libsumo.simulationStep()
            teleports += libsumo.simulation.getStartingTeleportNumber()
            if scenario.end is None and not libsumo.simulation.getMinExpectedNumber():
                break
        libsumo.close()
        trips = ElementTree.parse(f"{scratch}/trips.xml").iter("tripinfo")
        return float(
            np.mean([float(t.get("departDelay")) + float(t.get("timeLoss")) for t in trips])
        ), teleports


def control(sumo, scenario, rule):
    """Shows the green with the most pressure, and yields each wait.

    A link's pressure is its share of the vehicles on its lane, less that share of the queue beyond it.
    """
    signal, greens = rule.program.signal, greens_of(rule.retiming)
    links = [link for link in scenario.roads.links if link.signal == signal]
    sharing = Counter(link.from_lane for link in links)

    def approaching(lane):
        places = np.array([sumo.vehicle.getLanePosition(v) for v in sumo.lane.getLastStepVehicleIDs(lane)])
        return np.sum(places > scenario.roads.lanes[lane].length - REACH)

    def pressure(green):
        return sum(
            (approaching(link.from_lane) - sumo.lane.getLastStepHaltingNumber(link.to_lane))
            / sharing[link.from_lane]
            for link in links
            if green.state[link.link_index] in "Gg"
        )

    shown = greens[0]
    sumo.trafficlight.setRedYellowGreenState(signal, shown.state)
    while True:
        chosen = max(greens, key=lambda green: (pressure(green), green is shown))
        if chosen is not shown:
            for phase in (*change_interval(shown.state, chosen.state, rule.program, rule.safety), chosen):
                sumo.trafficlight.setRedYellowGreenState(signal, phase.state)
                if phase is not chosen:
                    yield phase.duration
        yield max(HOLD, chosen.min_duration or 0) if chosen is not shown else HOLD
        shown = chosen
