"""Small junctions, each with one signal C, and the lights that SUMO shows at them."""

import contextlib
import itertools
import multiprocessing
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import libsumo

import sumo_queue as sq
from sumo_queue.scenario import Scenario
from sumo_queue.scenario.installation import run_tool

ARMS = {"N": (0, 80), "E": (80, 0), "S": (0, -80), "W": (-80, 0)}
#: The arms, the lanes of each road, and netconvert's options.
LAYOUTS = {
    "four arms": ("NESW", 2, []),
    "crossings": ("NESW", 2, ["--sidewalks.guess", "--crossings.guess"]),
    "three arms": ("NEW", 1, ["--lefthand"]),
    "cycle lanes": ("NEW", 1, ["--bikelanes.guess"]),
}


@dataclass(frozen=True)
class Site:
    folder: Path
    scenario: Scenario

    @property
    def junction(self):
        return self.scenario.junctions["C"]

    @property
    def links(self):
        return len(self.scenario.programs[0].phases[0].state)

    def turning(self, arm, directions):
        """The link indices from an arm in any of SUMO's directions s, l and r."""
        lanes = self.scenario.roads.lanes
        own = (link for link in self.scenario.roads.links if lanes[link.from_lane].edge == f"{arm}C")
        return [link.link_index for link in own if link.direction in directions]


def build(folder, layout):
    arms, lanes, options = LAYOUTS[layout]
    folder.mkdir(parents=True)
    nodes = "".join(f'<node id="{arm}" x="{ARMS[arm][0]}" y="{ARMS[arm][1]}"/>' for arm in arms)
    ends = [pair for arm in arms for pair in ((arm, "C"), ("C", arm))]
    edges = "".join(f'<edge id="{a}{b}" from="{a}" to="{b}" numLanes="{lanes}" speed="13"/>' for a, b in ends)
    (folder / "n.xml").write_text(f'<nodes><node id="C" x="0" y="0" type="traffic_light"/>{nodes}</nodes>')
    (folder / "e.xml").write_text(f"<edges>{edges}</edges>")
    run_tool(
        "netconvert", ["-n", "n.xml", "-e", "e.xml", "-o", "net.xml", "--no-turnarounds", *options], folder
    )
    return Site(folder, sq.load(net=folder / "net.xml", needs_demand=False))


def write_scenario(site, today, clock, chance):
    """The config of the site under a program's XML, with random traffic on every movement."""
    arms = [arm for arm in ARMS if site.turning(arm, "slr")]
    scale = chance.choice([0.005, 0.02, 0.05])
    flows = "".join(
        f'<flow id="{a}{b}" from="{a}C" to="C{b}" begin="{clock.begin}" end="{clock.end}" departLane="best" '
        f'departSpeed="max" period="exp({scale * chance.uniform(0.3, 1.5):.4f})"/>'
        for a, b in itertools.permutations(arms, 2)
    )
    (site.folder / "routes.xml").write_text(f"<routes>{flows}</routes>")
    (site.folder / "today.xml").write_text(f"<additional>{today}</additional>")
    options = {"net-file": "net.xml", "route-files": "routes.xml", "additional-files": "today.xml"}
    options |= {
        "begin": clock.begin,
        "end": clock.end,
        "step-length": clock.step,
        "seed": chance.randrange(999),
    }
    lines = "".join(f'<{name} value="{value}"/>' for name, value in options.items())
    (config := site.folder / "trial.sumocfg").write_text(f"<configuration>{lines}</configuration>")
    return config


def shown(config, end, *plans):
    """The time and the state of each change of the lights, and by link the longest that a vehicle which is
    first in its lane has stood by the end. None if SUMO gives an error, or crashes.
    """
    try:
        seen = _worker().submit(_shown, config, end, *plans).result()
    except BrokenProcessPool:
        seen = None
    # libsumo keeps parts of a scenario that it failed to load, and they spoil the next.
    if seen is None:
        _worker().shutdown()
        _worker.cache_clear()
    return seen


@cache
def _worker():
    return ProcessPoolExecutor(1, multiprocessing.get_context("fork"))


def _shown(config, end, *plans):
    save, lights, log = (config.with_name(name) for name in ("save.xml", "lights.xml", "errors.txt"))
    save.write_text('<a><timedEvent type="SaveTLSStates" source="C" dest="lights.xml"/></a>')
    files = ",".join(map(str, [config.with_name("today.xml"), *plans, save]))
    quiet = ["-W", "--no-step-log", "--error-log", str(log), "--precision", "3", "--xml-validation", "never"]
    try:
        libsumo.start(["sumo", "-c", str(config), "-a", files, "--time-to-teleport=-1", *quiet])
        libsumo.simulationStep(end)
        waits = {
            link: libsumo.vehicle.getWaitingTime(vehicle)
            for vehicle in libsumo.vehicle.getIDList()
            for _, link, distance, _ in libsumo.vehicle.getNextTLS(vehicle)
            if distance < 3
        }
    except (libsumo.TraCIException, libsumo.FatalTraCIError):
        return None
    finally:
        with contextlib.suppress(libsumo.FatalTraCIError):
            libsumo.close()
    if "Error" in log.read_text():
        return None
    rows = [(float(row.get("time")), row.get("state")) for row in ElementTree.parse(lights).iter("tlsState")]
    changes = [next(same) for _, same in itertools.groupby(rows, key=lambda row: row[1])]
    went = {link: max((t for t, state in rows if state[link] in "GgsoO"), default=0) for link in waits}
    return changes, {link: min(seconds, end - went[link]) for link, seconds in waits.items()}
