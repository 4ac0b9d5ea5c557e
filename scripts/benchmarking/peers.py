"""The other tools' plans, which the benchmark sets beside ours."""

import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import cma
import numpy as np

import sumo_queue as sq
from sumo_queue.network.build import signal_table
from sumo_queue.scenario import Phase, signal_rules
from sumo_queue.scenario.installation import environment, sumo_home
from sumo_queue.search.space import Space
from sumo_queue.search.variables.cycle import usual_cycle_range
from sumo_queue.signals.actuation import skipping
from sumo_queue.simulation import Request, seeds


class PeerError(Exception):
    """One of SUMO's tools failed on the scenario."""


def actuated(scenario, design):
    """SUMO's own control on the present phases, with greens from minDur to maxDur, or 5 to 50 s.

    `design` is "default", "tuned", "skipping" (tuned, and any green may follow any other) or "delay".
    """
    gaps = {"max-gap": "2", "detector-gap": "1"} if design in ("tuned", "skipping") else {}
    programs = []
    for rule in (rule for rule in signal_rules(scenario) if rule.reason is None):
        phases = [
            replace(phase, min_duration=phase.min_duration or 5, max_duration=phase.max_duration or 50)
            if k in rule.adjustable
            else Phase(phase.duration, phase.state)
            for k, phase in enumerate(rule.program.phases)
        ]
        kind = "delay_based" if design == "delay" else "actuated"
        program = replace(rule.program, phases=tuple(phases), kind=kind).with_parameters(gaps)
        if design == "skipping":
            program = skipping(program, rule.retiming, rule.safety) or program
            program = program.with_parameters({"jam-threshold": "10", "inactive-threshold": "90"})
        programs.append(program)
    return sq.Plan(programs)


def webster(scenario, runner, folder, coordinate):
    """tlsCycleAdaptation.py with the present cycles, or with a common one and then tlsCoordinator.py.

    The tools ignore trips and flows, so they are given the routes of one run.
    """
    (run,) = runner.run([Request(sq.Plan(), seeds(0, "peer", 1)[0], measure=True)])
    root = ElementTree.Element("routes")
    for k in np.argsort(run.traffic.due):
        vehicle = ElementTree.SubElement(root, "vehicle", id=str(k), depart=f"{run.traffic.due[k]:.2f}")
        ElementTree.SubElement(vehicle, "route", edges=" ".join(run.traffic.routes[run.traffic.route[k]]))
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(folder / "routes.xml")

    def tool(name, *arguments):
        inputs = ["-n", str(scenario.inputs.files["net-file"][0]), "-r", "routes.xml"]
        command = [sys.executable, str(sumo_home() / "tools" / name), *inputs, *arguments]
        done = subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True)
        if done.returncode:
            raise PeerError(f"{name}: {done.stderr.strip().splitlines()[-1]}")

    cycle = "-u" if coordinate else "-e"
    tool("tlsCycleAdaptation.py", cycle, "-y", "3", "-b", f"{scenario.begin:.0f}", "-o", "plan.add.xml")
    if coordinate:
        tool("tlsCoordinator.py", "-a", "plan.add.xml", "-o", "offsets.add.xml")
        plan = ElementTree.parse(folder / "plan.add.xml")
        plan.getroot().extend(ElementTree.parse(folder / "offsets.add.xml").iter("tlLogic"))
        plan.write(folder / "plan.add.xml")
    return sq.read_plan(folder / "plan.add.xml", scenario)


def cma_es(scenario, runner, vary, budget):
    """The best plan after a third of the budget, and after all of it.

    One untuned search under our safety rules. It starts at the present plan with step 0.5 on log green
    shares, and uses one seed a generation.
    """
    rules = [rule for rule in signal_rules(scenario) if rule.reason is None]
    cycles = usual_cycle_range(rule.program.cycle for rule in rules)
    space = Space(signal_table(scenario), rules, vary, cycles, scenario.step)
    present, parts = space.point(space.present), space.parts

    def plan(x):
        point = present.copy()
        point[parts["splits"]] = np.maximum(present[parts["splits"]], 1) * np.exp(x[parts["splits"]])
        if "cycle" in vary:
            point[parts["cycle"]] = space.cycle.whole(present[parts["cycle"]] * np.exp(x[parts["cycle"]] / 2))
            point[parts["offsets"]] += x[parts["offsets"]] * point[parts["cycle"]] / 2
        return space.plan(space.rounded(point))

    search = cma.CMAEvolutionStrategy(np.zeros(len(present)), 0.5, {"seed": 1, "verbose": -9})
    tried = []
    for seed in seeds(0, "peer", budget):
        points = search.ask()
        plans = [plan(x) for x in points[: budget - len(tried)]]
        delays = [run.delay for run in runner.run([Request(p, seed) for p in plans])]
        tried += zip(delays, plans, strict=True)
        if len(tried) == budget:
            break
        search.tell(points, delays)
    return {spent: min(tried[:spent], key=lambda pair: pair[0])[1] for spent in (budget // 3, budget)}
