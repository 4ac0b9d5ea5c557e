"""A lone junction whose best plan is obvious, and plans for it."""

from dataclasses import replace

import builders

from sumo_queue import Plan

FLOWS = """
    <flow id="main" from="WC" to="CE" end="300" period="exp(0.25)" departSpeed="max"/>
    <flow id="side" from="NC" to="CS" end="300" period="exp(0.04)" departSpeed="max"/>
"""


def crossing(folder, *options, flows=FLOWS, **config):
    """The config of a junction with 27 s of green each way, and most of its traffic from the west."""
    builders.cross_net(folder, *options)
    return builders.write_config(folder, flows, **{"end": 300, **config})


def favouring_main(scenario, seconds):
    """The plan that moves green from each signal's first phase to its third, here the main road's."""

    def moved(program):
        phases = list(program.phases)
        phases[0] = replace(phases[0], duration=phases[0].duration - seconds)
        phases[2] = replace(phases[2], duration=phases[2].duration + seconds)
        return replace(program, phases=tuple(phases), kind="static")

    return Plan(tuple(map(moved, scenario.programs)))


WALKERS = """
    <personFlow id="walker" end="200" period="10" departPos="-20">
        <walk from="NC" to="CS" arrivalPos="20"/>
    </personFlow>
"""


def walkways(folder, routes, **options):
    """The config of `builders.cross_net` with footways and a signalised crossing over each arm."""
    builders.cross_net(folder, "--sidewalks.guess", "--crossings.guess")
    return builders.write_config(folder, routes, **options)
