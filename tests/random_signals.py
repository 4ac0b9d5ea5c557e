"""Random junctions and programs, and the lights that SUMO's own binary shows at them."""

import itertools
import tempfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import builders
import sumolib

from sumo_queue.scenario.installation import run_tool

FLOW = '<flow id="f" from="WC" to="CE" end="9" period="5"/>'


@dataclass
class Layout:
    """By sumolib's reading of the network, not ours."""

    folder: Path
    links: int
    foes: set
    gives_way: set
    crossings: dict
    near_side_turns: set


def random_junction(folder, chance):
    arms = {"W": (-150, 0), "E": (150, chance.uniform(-40, 40)), "N": (chance.uniform(-50, 50), 150)}
    arms |= {"S": (0, -150)} if chance.random() < 0.7 else {}
    nodes = '<node id="C" x="0" y="0" type="traffic_light"/>'
    nodes += "".join(f'<node id="{arm}" x="{x}" y="{y}"/>' for arm, (x, y) in arms.items())
    lanes = {arm: chance.choice([1, 2]) for arm in arms}
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" numLanes="{lanes[arm]}" speed="13"/>'
        for arm in arms
        for a, b in ((arm, "C"), ("C", arm))
    )
    lefthand, walkways = chance.random() < 0.5, chance.random() < 0.6
    builders.netconvert(
        folder,
        nodes,
        edges,
        *["--lefthand"] * lefthand,
        *["--sidewalks.guess", "--crossings.guess"] * walkways,
    )
    net = sumolib.net.readNet(str(folder / "test.net.xml"), withInternal=True, withPedestrianConnections=True)
    node = net.getNode("C")
    links = {c.getTLLinkIndex(): c for c in node.getConnections() if c.getTLSID() and c.getTLLinkIndex() >= 0}
    pairs = list(itertools.permutations(links, 2))
    return Layout(
        folder,
        len(links),
        {(i, j) for i, j in pairs if node.areFoes(links[i].getJunctionIndex(), links[j].getJunctionIndex())},
        {(i, j) for i, j in pairs if node.forbids(links[j], links[i])},
        {i: c.getTo().getLength() for i, c in links.items() if c.getTo().getFunction() == "crossing"},
        {i for i, c in links.items() if c.getDirection() == "rl"[lefthand]},
    )


def random_phases(layout, chance):
    """(seconds, state, whether it is a green) for overlapping greens that serve every link."""
    every, greens = list(range(layout.links)), []
    while unserved := [i for i in every if not any(i in green for green in greens)]:
        green = {}
        for i in [chance.choice(unserved), *chance.sample(every, len(every))]:
            foes = [j for j in green if (i, j) in layout.foes]
            if not foes:
                green[i] = "G"
            elif i not in layout.crossings and all((i, j) in layout.gives_way for j in foes):
                green |= {i: "g"} if chance.random() < 0.4 else {}
        greens.append(green)
    red = {i: "s" if i in layout.near_side_turns and chance.random() < 0.5 else "r" for i in every}
    fraction = chance.choice([[0], [0, 0.5], [0, 0.25, 0.3, 0.5, 0.87]])

    def phase(least, most, lights, is_green=False):
        seconds = chance.randint(least, most) + chance.choice(fraction)
        return [(seconds, "".join(lights.get(i, red[i]) for i in every), is_green)] * (seconds > 0)

    phases = []
    for green, following in zip(greens, greens[1:] + greens[:1], strict=True):
        kept = {i: letter for i, letter in green.items() if i in following}
        walks_end = {i for i in green if i in layout.crossings and i not in following}
        phases += phase(5, 25, green, True)
        if walks_end and chance.random() < 0.7:
            phases += phase(2, 12, {i: letter for i, letter in green.items() if i not in walks_end}, True)
        phases += phase(3, 4, {i: "y" for i in green if i not in layout.crossings} | kept)
        phases += phase(0, 5, kept)
    return phases


def shown_by_sumo(config, *plans):
    """(time, state) at each change of signal C's lights."""
    with tempfile.TemporaryDirectory() as scratch:
        save = Path(scratch, "save.xml")
        save.write_text('<additional><timedEvent type="SaveTLSStates" source="C" dest="o.xml"/></additional>')
        files = ",".join(map(str, [config.with_suffix(".add.xml"), *plans, save]))
        run_tool("sumo", ["-c", str(config), "-a", files, "--no-step-log", "-W", "--precision=3"])
        rows = ElementTree.parse(Path(scratch, "o.xml")).iter("tlsState")
        lights = [(float(row.get("time")), row.get("state")) for row in rows]
    return [next(same) for _, same in itertools.groupby(lights, key=lambda row: row[1])]


def shortest_intervals(shown):
    """The least seconds of ("green", i), ("yellow", i) and (i, j), from i's green to j's protected one."""
    least, began, ended = {}, {}, {}

    def note(key, seconds):
        least[key] = min(least.get(key, 1e9), round(seconds, 3))

    for (_, old), (now, new) in itertools.pairwise(shown):
        for i, (a, b) in enumerate(zip(old, new, strict=True)):
            if a in "Gg" and b not in "Gg":
                ended[i] = now
                if i in began:
                    note(("green", i), now - began[i])
            if a not in "Gg" and b in "Gg":
                began[i] = now
                ended.pop(i, None)
            if a in "Ggy" and b in "rs" and i in ended:
                note(("yellow", i), now - ended[i])
        for j in (j for j in range(len(new)) if new[j] == "G" != old[j]):
            for i, since in ended.items():
                note((i, j), now - since)
    return least
