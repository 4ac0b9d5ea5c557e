"""Running the written scenario in SUMO, and counting its turns as a surveyor would."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sumo_queue.scenario import load
from sumo_queue.scenario.inputs import copy_inputs
from sumo_queue.scenario.installation import run_tool
from sumo_queue.sheets.counts import Counts, Match
from sumo_queue.sheets.counts.records import Floats
from sumo_queue.simulation.folder import scratch_folder
from sumo_queue.simulation.outputs import ROUTES, STATISTICS, read_statistics
from sumo_queue.studies.demand.scenario_files import CONFIG
from sumo_queue.writing import write_atomic


@dataclass(frozen=True, eq=False)
class Recount:
    #: (movement, interval): the vehicles that crossed the stop line.
    vehicles: Floats
    teleports: int
    #: Vehicles that were due and had found no room to enter by the end.
    waiting: int


def recount(files: Mapping[str, bytes], counts: Counts, matches: Sequence[Match], seed: int) -> Recount:
    with scratch_folder() as folder:
        for name, content in files.items():
            write_atomic(folder / name, content)
        inputs = load(folder / CONFIG).inputs
        # The copies write none of the outputs that the user's additional files ask for.
        copies = copy_inputs(inputs, folder).files
        options = {**inputs.options, **{option: ",".join(names) for option, names in copies.items()}}
        options |= {"seed": str(seed), "vehroute-output": ROUTES, "statistic-output": STATISTICS}
        arguments = [f"--{option}={value}" for option, value in options.items()]
        arguments += ["--vehroute-output.exit-times", "--vehroute-output.write-unfinished"]
        arguments += ["--vehroute-output.last-route", "--no-step-log", "--no-warnings"]
        # Validation may fetch schemas over the network.
        arguments += ["--xml-validation=never", "--xml-validation.routes=never"]
        run_tool("sumo", arguments, folder, timeout=None)
        crossings, statistics = _crossings(folder / ROUTES, matches), read_statistics(folder)
    times = np.array([counts.begins, counts.ends])
    vehicles = np.array([np.diff(np.searchsorted(np.sort(row), times), axis=0)[0] for row in crossings])
    teleports, waiting = int(statistics["teleports"]["total"]), int(statistics["vehicles"]["waiting"])
    return Recount(vehicles.astype(float), teleports, waiting)


def _crossings(path: Path, matches: Sequence[Match]) -> list[list[float]]:
    """For each movement, the times at which vehicles left its approach."""
    starting = defaultdict(list)
    for k, match in enumerate(matches):
        starting[match.edges[:2]].append(k)
    times: list[list[float]] = [[] for _ in matches]
    for _, element in ElementTree.iterparse(path):
        if element.tag == "route":
            edges = tuple(element.attrib["edges"].split())
            for place, time in enumerate(element.get("exitTimes", "").split()):
                for k in starting.get(edges[place : place + 2], ()):
                    if edges[place : place + len(matches[k].edges)] == matches[k].edges:
                        times[k].append(float(time))
        element.clear()
    return times
