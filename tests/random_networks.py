"""Seeded scenarios as other people make them: a random street map, under any of netconvert's layouts."""

import random
from itertools import pairwise
from xml.etree import ElementTree

import builders
import sumolib

from sumo_queue.scenario.installation import run_tool

SECONDS = 240
#: Each is given to netconvert with a chance of one in four.
FEATURES = (
    "--lefthand",
    "--sidewalks.guess --crossings.guess",
    "--bikelanes.guess",
    "--tls.join --tls.join-dist=70",
    "--junctions.join --junctions.join-dist=45",
    "--tls.group-signals",
    "--tls.allred.time=2",
    "--tls.left-green.time=0",
    "--tls.minor-left.max-speed=5",
    "--no-turnarounds",
    "--no-internal-links",
    "--tls.yellow.time=5",
)
TYPES = "".join(f'<vType id="{kind}" vClass="{kind}"/>' for kind in ("passenger", "bicycle", "tram", "rail"))


def random_scenario(folder, seed):
    """The config, and in words what was drawn."""
    chance = random.Random(seed)
    folder.mkdir(parents=True, exist_ok=True)
    options = [option for feature in FEATURES if chance.random() < 0.25 for option in feature.split()]
    if "--crossings.guess" in options and "--no-internal-links" in options:
        options.remove("--no-internal-links")
    kind = chance.choice(["static", "static", "actuated", "delay_based", "NEMA"])
    options.append(f"--tls.default-type={kind}")
    options.append(f"--tls.layout={chance.choice(['opposites', 'opposites', 'incoming', 'alternateOneWay'])}")
    nodes, edges = _street_map(folder, chance)
    (folder / "map.nod.xml").write_text(f"<nodes>{nodes}</nodes>", encoding="utf-8")
    (folder / "map.edg.xml").write_text(f"<edges>{edges}</edges>", encoding="utf-8")
    run_tool("netconvert", ["-n", "map.nod.xml", "-e", "map.edg.xml", "-o", "test.net.xml", *options], folder)

    logics, edits = "", [edit for edit in EDITS if kind != "NEMA" and chance.random() < 0.2]
    for logic in ElementTree.parse(folder / "test.net.xml").iter("tlLogic"):
        logic.attrib |= {"programID": "city", "offset": str(chance.randrange(30))}
        for edit in edits:
            edit(logic, chance)
        logics += ElementTree.tostring(logic, "unicode")
    begin, step = chance.choice([0, 0, 25200]), chance.choice([1, 1, 0.5])
    demand = _demand(sumolib.net.readNet(str(folder / "test.net.xml")), begin, chance)
    clock = {"begin": begin, "end": begin + SECONDS, "step_length": step}
    config = builders.write_config(folder, demand, logics, ignore_route_errors="true", **clock)
    return config, " ".join([*options, *(edit.__name__ for edit in edits)])


def _street_map(folder, chance):
    """Nodes and edges. One node in two is a signal, even on a straight road. Trams or trains may cross."""
    arguments = ["--rand", f"--seed={chance.randrange(10**6)}", f"--rand.iterations={chance.randint(7, 12)}"]
    arguments += ["--rand.min-distance=40", "--rand.max-distance=160", "--rand.bidi-probability=0.85"]
    arguments += ["--rand.min-angle=50", "--plain-output-prefix=map", "-o", "map.net.xml"]
    run_tool("netgenerate", arguments, folder)
    nodes = [node.attrib for node in ElementTree.parse(folder / "map.nod.xml").iter("node")]
    edges = [edge.attrib for edge in ElementTree.parse(folder / "map.edg.xml").iter("edge")]
    busiest = max(nodes, key=lambda node: sum(edge["to"] == node["id"] for edge in edges))
    text = ""
    for node in nodes:
        signal = chance.choice(["traffic_light"] * 4 + ["traffic_light_right_on_red"])
        kind = signal if node is busiest or chance.random() < 0.5 else "priority"
        text += f'<node id="{node["id"]}" x="{node["x"]}" y="{node["y"]}" type="{kind}"/>'
    roads = "".join(
        f'<edge id="{e["id"]}" from="{e["from"]}" to="{e["to"]}" numLanes="{chance.choice([1, 1, 2, 3])}" '
        'speed="13.89" disallow="tram rail"/>'
        for e in edges
    )
    if chance.random() < 0.35:
        x, y = float(busiest["x"]), float(busiest["y"])
        text += f'<node id="depot" x="{x - 97}" y="{y - 113}"/><node id="park" x="{x + 97}" y="{y + 113}"/>'
        for k, (start, end) in enumerate(pairwise(["depot", busiest["id"], "park"])):
            roads += f'<edge id="track{k}" from="{start}" to="{end}" allow="tram" speed="11"/>'
    if chance.random() < 0.25:
        # A level crossing, on a road of its own that leads to the busiest junction.
        x, y = float(busiest["x"]) - 60, float(busiest["y"]) + 37
        text += f'<node id="gate" x="{x}" y="{y}" type="rail_crossing"/>'
        for name, east, north in (("farm", -50, 30), ("up", 90, 150), ("down", -90, -150)):
            text += f'<node id="{name}" x="{x + east}" y="{y + north}"/>'
        for k, (start, end) in enumerate(pairwise(["up", "gate", "down"])):
            roads += f'<edge id="rail{k}" from="{start}" to="{end}" allow="rail" speed="20"/>'
        for k, (start, end) in enumerate(pairwise(["farm", "gate", busiest["id"]])):
            roads += f'<edge id="lane{k}" from="{start}" to="{end}" disallow="tram rail"/>'
    return text, roads


def _demand(net, begin, chance):
    edges, flows = net.getEdges(), []
    wanted = [("passenger", chance.choice([0.01, 0.04, 0.08])) for _ in range(14)] + [("bicycle", 0.02)] * 2
    for k, (kind, rate) in enumerate(wanted):
        start, end = chance.choices([edge for edge in edges if edge.allows(kind)], k=2)
        if route := net.getShortestPath(start, end, vClass=kind)[0]:
            flows.append(
                f'<flow id="f{k}" type="{kind}" begin="{begin}" end="{begin + SECONDS}" period="exp({rate})" '
                f'departLane="best"><route edges="{" ".join(edge.getID() for edge in route)}"/></flow>'
            )
    walkways = [edge.getID() for edge in edges if edge.getLanes()[0].getPermissions() == {"pedestrian"}]
    for k in range(3 if walkways else 0):
        start, end = chance.choices(walkways, k=2)
        flows.append(
            f'<personFlow id="p{k}" begin="{begin}" end="{begin + SECONDS}" period="20">'
            f'<walk from="{start}" to="{end}"/></personFlow>'
        )
    if net.hasEdge("track0") and net.hasEdge("track1"):
        flows.append(
            f'<flow id="line" type="tram" from="track0" to="track1" begin="{begin}" end="{begin + SECONDS}" '
            'period="100"><stop edge="track0" endPos="-2" duration="20"/></flow>'
        )
    if net.hasEdge("rail0") and net.hasEdge("rail1"):
        flows.append(f'<trip id="train" type="rail" from="rail0" to="rail1" depart="{begin + 60}"/>')
    return TYPES + "\n".join(flows)


def with_red_yellow(logic, chance):
    phases = logic.findall("phase")
    for before, phase in pairwise([phases[-1], *phases]):
        old, new = before.get("state"), phase.get("state")
        state = "".join(
            "u" if a == "r" and b in "Gg" else "r" if a == "y" else a for a, b in zip(old, new, strict=True)
        )
        if "y" in old and "u" in state:
            logic.insert(list(logic).index(phase), ElementTree.Element("phase", duration="1", state=state))


def with_a_stray_yellow(logic, chance):
    phase = logic.findall("phase")[-1]
    phase.set("state", phase.get("state").replace("r", "y", 1))


def with_a_green_in_two_pieces(logic, chance):
    first = logic.find("phase")
    logic.insert(0, ElementTree.Element("phase", duration="3", state=first.get("state")))


def with_unused_letters(logic, chance):
    for phase in logic.findall("phase"):
        phase.set("state", phase.get("state") + "rO")


def with_fractions(logic, chance):
    for phase in logic.findall("phase"):
        phase.set("duration", f"{float(phase.get('duration')) + chance.choice([0, 0.2, 0.5]):g}")


def starting_anywhere(logic, chance):
    for phase in logic.findall("phase")[: chance.randrange(4)]:
        logic.remove(phase)
        logic.append(phase)


def joined_by_next(logic, chance):
    """An actuated green may also rest."""
    phases = logic.findall("phase")
    if logic.get("type") != "delay_based":
        written = chance.sample(phases, len(phases))
        for phase, following in pairwise([*phases, phases[0]]):
            rests = phase.get("maxDur") and chance.random() < 0.3
            targets = [phase, following] if rests else [following]
            phase.set("next", " ".join(str(written.index(target)) for target in targets))
        logic[:] = [*written, *logic.findall("param")]


#: What people do to netconvert's programs.
EDITS = (
    with_red_yellow,
    with_a_stray_yellow,
    with_a_green_in_two_pieces,
    with_unused_letters,
    with_fractions,
    starting_anywhere,
    joined_by_next,
)
