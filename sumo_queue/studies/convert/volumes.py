"""A UTDF model's volumes: as SUMO's flows, and those that cannot be right."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from xml.sax.saxutils import quoteattr

import numpy as np

from sumo_queue.scenario.roads import Roads
from sumo_queue.sheets.counts import Match, Movement
from sumo_queue.sheets.counts.records import HOUR
from sumo_queue.sheets.utdf.model import Model
from sumo_queue.sheets.utdf.timing import Controller
from sumo_queue.studies.convert.result import Volume
from sumo_queue.studies.demand.flows import Imbalance, fit_flows
from sumo_queue.studies.demand.roads import CountedRoads

#: Metres between two vehicles in a queue, as SUMO has it.
_GAP = 2.5
#: A protected green is called too short for its volume beyond this ratio, which no street sustains.
_OVERLOAD = 1.5


def flows(model: Model, roads: Roads, matches: Sequence[Match]) -> tuple[str, tuple[Imbalance, ...]]:
    """The route file. Cars and trucks are fitted each to their own volumes."""
    counted = {m.movement.junction for m in matches if model.groups[m.movement].volume}
    matches = [match for match in matches if match.movement.junction in counted]
    groups = [model.groups[match.movement] for match in matches]
    vehicles = np.array([[g.volume * (1 - g.trucks), g.volume * g.trucks] for g in groups])
    routes, imbalances = fit_flows(CountedRoads(roads, matches), vehicles) if matches else ((), ())
    lines = [
        f'<vType id="car" length="{model.car_length - _GAP:.1f}"/>',
        f'<vType id="truck" vClass="truck" length="{model.truck_length - _GAP:.1f}"/>',
    ]
    lines += [
        f'<route id="r{k}" edges={quoteattr(" ".join(route.edges))}/>' for k, route in enumerate(routes)
    ]
    for k, route in enumerate(routes):
        leaves = "" if route.leaves_at is None else f' arrivalPos="{route.leaves_at:.2f}"'
        lines += [
            f'<flow id="r{k}_{kind}" type="{kind}" route="r{k}" begin="0" end="{HOUR:g}" '
            f'period="exp({hourly / HOUR:.7f})" departLane="best" departSpeed="max"{leaves}/>'
            for kind, hourly in zip(("car", "truck"), route.vehicles, strict=True)
            if hourly
        ]
    return "<routes>\n" + "".join(f"    {line}\n" for line in lines) + "</routes>\n", imbalances


def impossible(model: Model, controllers: Sequence[Controller], matched: set[Movement]) -> Iterator[Volume]:
    timing = {node: controller.settings for controller in controllers for node in controller.nodes}
    left_out = {movement.junction for movement in model.lanes} - {movement.junction for movement in matched}
    for movement, group in model.groups.items():
        if not group.volume or movement.junction in left_out:
            continue
        if movement not in matched:
            cause = "no road to go to" if movement in model.lanes else "no lane"
            yield Volume(movement, group.volume, f"It has {cause} in the network, and is left out.")
            continue
        if movement not in model.lanes:
            continue
        lanes, host = len(model.lanes[movement]), model.host(movement)
        most, named = lanes * host.ideal_flow, f"{lanes} lane{'s' if lanes > 1 else ''}"
        settings = timing.get(movement.junction)
        if group.volume > most:
            yield Volume(movement, group.volume, f"{named} can carry {most:,.0f} if the light is never red.")
        elif settings and settings.control != "actuated" and not group.permitted and not group.turn_on_red:
            share = sum(p.split for p in settings.phases if p.number in group.protected) / settings.cycle
            if 0 < share * most * _OVERLOAD < group.volume:
                yield Volume(movement, group.volume, f"{named} can carry {share * most:,.0f} in the split.")
        if not (group.lanes or movement.turn == "U" or host.shares_left or host.shares_right):
            said = f"It has no lane, and none is shared with it. It uses that of {host.movement.label}."
            yield Volume(movement, group.volume, said)
