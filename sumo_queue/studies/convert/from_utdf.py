"""A UTDF model as a whole scenario, on a network of its own or on the user's."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from sumo_queue.scenario import Plan, Roads
from sumo_queue.scenario.compass import BEARINGS
from sumo_queue.scenario.files import read_bytes
from sumo_queue.scenario.names import Names
from sumo_queue.scenario.net import read_roads
from sumo_queue.sheets.controllers import Built, Note, Wiring, build, wirings
from sumo_queue.sheets.counts import Match, Movement, given_names, match_movements, read_mapping
from sumo_queue.sheets.counts.records import HOUR
from sumo_queue.sheets.utdf.export import as_text
from sumo_queue.sheets.utdf.model import EXTERNAL, ROUNDABOUT, SIGNAL, Model
from sumo_queue.sheets.utdf.network import Network
from sumo_queue.sheets.utdf.origin import MODEL_COPY, marked
from sumo_queue.sheets.utdf.tables import SECTIONS
from sumo_queue.sheets.utdf.timing import Controller, read_controllers, wired
from sumo_queue.studies.convert import volumes
from sumo_queue.studies.convert.result import (
    CONFIG,
    NET,
    ROUTES,
    SIGNALS,
    STEP,
    Conversion,
    Junction,
    signals_file,
)

#: Rows of which SUMO is told nothing: the section, the row, its value where it means nothing, and what it is.
_UNUSED = (
    ("lanes", "Peds", 0, "pedestrian volumes"),
    ("phases", "PedCalls", 0, "pedestrian calls"),
    ("lanes", "Bicycles", 0, "bicycle volumes"),
    ("lanes", "BusStops", 0, "buses that stop in the lane"),
    ("lanes", "ParkingManeuvers", 0, "parking manoeuvres"),
    ("lanes", "Midblock", 0, "shares of traffic from mid-block"),
    ("lanes", "PHF", 1, "peak hour factors: the flow is even over the hour"),
    ("lanes", "IdealFlow", 1900, "ideal saturation flows other than 1,900"),
    ("links", "Grade", 0, "grades"),
    ("lanes", "Add Lanes", 0, "lanes that a channelised turn adds"),
    ("lanes", "SwitchPhase", 0, "detectors that switch phase"),
    ("lanes", "DetectDelay1", 0, "detector delays"),
    ("lanes", "DetectExtend1", 0, "detector extensions"),
    ("phases", "TimeToReduce", 0, "gap reduction"),
)
_CONFIG = f"""\
<configuration>
    <input>
        <net-file value="{NET}"/>
        <route-files value="{ROUTES}"/>
        <additional-files value="{SIGNALS}"/>
    </input>
    <time>
        <begin value="0"/>
        <end value="{HOUR:g}"/>
        <step-length value="{STEP}"/>
    </time>
</configuration>
"""

Notes = dict[str, list[Note]]


def from_utdf(model: Model, net: Path | None, mapping: Path | None, *, unlock: bool) -> Conversion:
    controllers, warnings = read_controllers(model), list(_doubts(model))
    if unlock:
        if not any(one.settings and one.settings.lock for one in controllers):
            warnings.append("No controller of the file is locked, so there is nothing to unlock.")
        controllers = [replace(c, settings=c.settings and replace(c.settings, lock="")) for c in controllers]
    with tempfile.TemporaryDirectory() as scratch:
        path = net or Path(scratch, NET)
        if net is None:
            matches = _build_network(model, controllers, path)
        roads = read_roads(path)
        network = b"".join(read_bytes(path))
    if net is not None:
        movements = [m for m, group in model.groups.items() if m in model.lanes or group.volume]
        matches, doubts = match_movements(movements, roads, read_mapping(mapping) if mapping else ())
        warnings += doubts
    if left_out := sorted({m.junction for m in model.lanes} - {match.movement.junction for match in matches}):
        warnings.append(f"These junctions are not in the network, and are left out: {', '.join(left_out)}.")
    notes: Notes = defaultdict(list)
    built = _programs(model, controllers, matches, wirings(roads), notes)
    if kept := sorted(roads.dark_states.keys() - built.keys() - notes.keys()):
        warnings.append(f"The file has no timing for these signals, which keep SUMO's: {', '.join(kept)}.")
    if net is None:
        for node in (node for node in model.nodes.values() if node.kind == ROUNDABOUT):
            said = "The roundabout is a plain junction, at which drivers give way to those from the left."
            notes[node.id].append(Note("change", said))
    plan = Plan(
        [one.program for one in built.values()], detectors=(d for b in built.values() for d in b.detectors)
    )
    routes, imbalances = volumes.flows(model, roads, matches)
    titles = {signal: model.title(signal) for signal in dict.fromkeys([*built, *notes])}
    names = replace(given_names(roads, matches), roads=_names(model, matches, roads).roads if net else {})
    return Conversion(
        name=model.path.name if net is None else f"{model.path.name} on {net.name}",
        inputs=tuple(filter(None, (model.path, net, mapping))),
        files={
            CONFIG: _CONFIG.encode(),
            NET: network,
            ROUTES: routes.encode(),
            SIGNALS: signals_file(plan, names, "utdf"),
            MODEL_COPY: as_text(model.sheet),
        },
        plan=plan,
        junctions=tuple(
            Junction(key, title, tuple(dict.fromkeys(notes[key]))) for key, title in titles.items()
        ),
        warnings=tuple(warnings),
        movements={match.movement: (match.edges, model.groups[match.movement].volume) for match in matches},
        impossible=tuple(volumes.impossible(model, controllers, {match.movement for match in matches})),
        unbalanced=tuple(
            (one.upstream, one.downstream, int(one.sent.sum()), int(one.received.sum())) for one in imbalances
        ),
        unused=tuple(_unused(model)),
    )


def _build_network(model: Model, controllers: Sequence[Controller], path: Path) -> tuple[Match, ...]:
    """It takes two passes. The first shows where the stop lines fall, and which link has which index."""
    signals = {node.id: node.id for node in model.nodes.values() if node.kind == SIGNAL}
    signals |= {
        node: controller.id for controller in controllers for node in controller.nodes if node in signals
    }
    network = Network(model, signals)
    path.write_text(network.text(), encoding="utf-8")
    roads = read_roads(path)
    undecided = {signal: replace(wiring, yields=None) for signal, wiring in wirings(roads).items()}
    built = _programs(model, controllers, _matches(network), undecided, defaultdict(list))
    network = network.measured(roads)
    path.write_text(network.text(one.pretimed for one in built.values()), encoding="utf-8")
    return _matches(network)


def _matches(network: Network) -> tuple[Match, ...]:
    return tuple(
        Match(m, m.junction, (m.junction,), edges, BEARINGS[m.approach], "edge ids")
        for m, edges in network.paths.items()
    )


def _programs(
    model: Model,
    controllers: Sequence[Controller],
    matches: Sequence[Match],
    signals: Mapping[str, Wiring],
    notes: Notes,
) -> dict[str, Built]:
    """By signal. On the user's network, the nodes of one controller may be several signals."""
    at_edge = {
        wiring.lanes[link.from_lane].edge: name for name, wiring in signals.items() for link in wiring.links
    }
    at_node: dict[str, list[Match]] = defaultdict(list)
    for match in matches:
        at_node[match.movement.junction].append(match)
    built: dict[str, Built] = {}
    for controller in controllers:
        links: dict[str, dict[Movement, frozenset[int]]] = defaultdict(dict)
        for match in (match for node in controller.nodes for match in at_node[node]):
            for signal in dict.fromkeys(at_edge[edge] for edge in match.edges[:-1] if edge in at_edge):
                if own := signals[signal].along(match.edges):
                    links[signal][match.movement] = own
        if not links and controller.settings:
            notes[controller.id].append(
                Note("change", "The network has no signal here, so its timing is left out.")
            )
        for signal, own_links in links.items():
            if signal in built:
                said = f"Controller {controller.id} is left out, since another runs this signal."
                notes[signal].append(Note("change", said))
                continue
            if controller.settings is None:
                notes[signal].append(
                    Note("change", "It has no timed phase, and keeps the network's program.")
                )
                continue
            settings, more = wired(controller, model, own_links, signals[signal])
            one = build(replace(settings, signal=signal), signals[signal], STEP)
            built[signal] = replace(one, program=marked(one.program, controller.id))
            notes[signal] += [*controller.notes, *more, *one.notes]
    return built


def _names(model: Model, matches: Sequence[Match], network: Roads) -> Names:
    """The file's street names, for the roads that the user's network leaves unnamed."""
    names = {(road.node, road.approach): road.name for road in model.roads.values()}
    roads = {}
    for match in matches:
        movement, group = match.movement, model.groups[match.movement]
        leaving = model.roads.get((movement.junction, group.end))
        roads[match.edges[0]] = names.get((movement.junction, movement.approach), "")
        roads.setdefault(match.edges[-1], leaving.name if leaving else "")
    return Names(roads={edge: name for edge, name in roads.items() if name and not network.edges[edge].name})


def _doubts(model: Model) -> Iterator[str]:
    network = next(iter(model.tables["network"].values()), None)
    if network and (version := network.text("UTDFVERSION")) and network.number("UTDFVERSION") != 8:
        yield f"The file is of UTDF version {version}, and is read as version 8."
    if model.nodes and not (network and network.text("Metric")):
        yield "The file does not say whether it is metric, and is read as feet and miles an hour."
    for road in model.roads.values():
        lanes = sum(group.lanes for group in model.approaches.get((road.node, road.approach), ()))
        if road.node in model.tables["lanes"] and lanes != road.lanes:
            yield (
                f"The {road.approach} approach of node {road.node} has {road.lanes} lanes in [Links], and "
                f"{lanes} in [Lanes]. The lane table holds."
            )
    counted = {movement.junction for movement, group in model.groups.items() if group.volume}
    inner = [n for n in model.tables["lanes"] if n not in model.nodes or model.nodes[n].kind != EXTERNAL]
    if not counted:
        yield "The file has no volumes, so the scenario has no traffic. Make some with `sumo-queue demand`."
    elif bare := [node for node in inner if node not in counted]:
        yield (
            f"{len(bare):,} of the file's junctions have no volumes, so traffic only passes straight through "
            f"them: {', '.join(bare)}."
        )


def _unused(model: Model) -> Iterator[str]:
    for section, row, usual, meaning in _UNUSED:
        nodes = [
            node
            for node, table in model.tables[section].items()
            for columns in [table.columns.keys() - {"recordname", "intid"}]
            if any(table.number(row, column, -1e6) not in (None, usual) for column in columns)
        ]
        if nodes:
            yield f"{row}, at {len(nodes):,} node{'s' if nodes[1:] else ''}: {meaning}."
    for section in sorted(model.tables.keys() - set(SECTIONS)):
        yield f"The whole section [{section}]."
