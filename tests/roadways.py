"""Queue networks from small SUMO scenarios, for tests of the network and the models."""

from dataclasses import replace

import builders
import numpy as np

from sumo_queue.models.cyclic import Cyclic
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


def capacities(folder, junction, turns, stream, opposing, road=""):
    """An oversaturated lane's vehicles an hour: in SUMO, by the growth of the model's queue, and by its v/c.

    `turns` has the lane's vehicles a second, as {"NE": 0.3}. They give way to `opposing` on the `stream`.
    """
    builders.cross_net(folder, centre=f'type="{junction}"', road=road)
    flows = "".join(
        f'<flow id="{a}{b}" from="{a}C" to="C{b}" end="{1800}" period="{period}" departSpeed="max"/>'
        for (a, b), period in ({k: 1 / v for k, v in turns.items()} | {stream: f"exp({opposing})"}).items()
    )
    scenario = load(builders.write_config(folder, flows, end=1800, time_to_teleport=-1))
    run, edge = builders.run_here(scenario, seed=1, measure=True), next(iter(turns))[0] + "C"
    left, lanes = dict(zip(run.traffic.lanes, run.traffic.left, strict=True)), scenario.roads.lanes
    served = sum(left.get(k.via[-1], 0) for k in scenario.roads.links if lanes[k.from_lane].edge == edge)
    network, demand = build_network(scenario, [run]), sum(turns.values())
    queue = next(i for i, q in enumerate(network.queues) if q.lane.edge == edge)
    forecast = Cyclic(network).forecast(network.signals.timing(), 360)
    growth = (forecast.mean_queue[4, queue] - forecast.mean_queue[1, queue]) / 1080
    return 3600 * np.array([served / 1800, demand - growth, demand / forecast.load[:, queue].mean()])
