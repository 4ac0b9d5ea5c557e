"""Queue networks from small SUMO scenarios, for tests of the network and the models."""

from dataclasses import replace

import builders
import numpy as np

from sumo_queue.network import build_network
from sumo_queue.scenario import load


def measured(config, plan=None, seed=1, **settings):
    """The scenario, one measured run and the queue network."""
    scenario = load(config)
    run = builders.run_here(scenario, plan, seed, measure=True)
    return scenario, run, build_network(scenario, [run], **settings)


def street(folder, signals, flow=0.1, seconds=1800):
    """One lane, edges e0, e1, ... between x = 0, each signal's x, and 300 m on. Signals are s0, s1, ..."""
    places = [0, *signals, signals[-1] + 300]
    names = ["in", *(f"s{k}" for k in range(len(signals))), "out"]
    nodes = "".join(
        f'<node id="{name}" x="{x}" y="0" type="{"traffic_light" if name[0] == "s" else "priority"}"/>'
        for name, x in zip(names, places, strict=True)
    )
    edges = "".join(
        f'<edge id="e{k}" from="{names[k]}" to="{names[k + 1]}" speed="13.89"/>'
        for k in range(len(names) - 1)
    )
    builders.netconvert(folder, nodes, edges)
    route = f'<flow id="f" from="e0" to="e{len(signals)}" end="{seconds}" period="exp({flow})"/>'
    programs = "".join(builders.logic("27 G", "3 y", "30 r", signal=name) for name in names[1:-1])
    return builders.write_config(folder, route, programs, end=seconds)


def with_demand(network, rates, period):
    """A single-entry network with these arrival rates in place of the measured ones."""
    scale = np.mean(rates) / network.arrivals.mean(axis=0).sum()
    return replace(
        network,
        arrivals=np.outer(rates, network.arrivals.mean(axis=0) > 0),
        period=period,
        queues=tuple(replace(queue, flow=queue.flow * scale) for queue in network.queues),
        movements=tuple(replace(movement, flow=movement.flow * scale) for movement in network.movements),
    )


def lane_index(network, lane):
    return next(i for i, queue in enumerate(network.queues) if queue.lane.id == lane)
