"""Fit the law by which `convert` sets its drivers' tau, in sumo_queue/studies/convert/traffic.py.

Saturated lanes with random greens, speeds, trucks and drivers run side by side in plain SUMO.
"""

import tempfile
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sumo_queue.scenario.installation import run_tool

ROADS, END, RED, YELLOW = 140, 1200, 40, 4
#: Metres that a car takes in a queue.
SPACING = 7.6


def road(k, green, speed, limit, trucks, tau, lanes):
    """By file, one road's elements. `limit` is the speed across the junction."""
    y, lanes = 50 * k, int(lanes)
    joined = (
        f'<connection from="i{k}" to="o{k}" fromLane="{n}" toLane="{n}" speed="{limit}"/>'
        for n in range(lanes)
    )
    lights = {"r": RED, "G": green, "y": YELLOW}
    phases = (f'<phase duration="{time}" state="{light * lanes}"/>' for light, time in lights.items())
    return {
        "nodes": f'<node id="a{k}" x="0" y="{y}"/><node id="c{k}" x="600" y="{y}"/>'
        f'<node id="b{k}" x="290" y="{y}" type="traffic_light" '
        f'shape="280,{y - 5} 305,{y - 5} 305,{y + 5} 280,{y + 5}"/>',
        "edges": f'<edge id="i{k}" from="a{k}" to="b{k}" speed="{speed}" numLanes="{lanes}"/>'
        f'<edge id="o{k}" from="b{k}" to="c{k}" speed="{speed}" numLanes="{lanes}"/>',
        "connections": "".join(joined),
        "additional": f'<tlLogic id="b{k}" programID="x" type="static">{"".join(phases)}</tlLogic>'
        f'<vTypeDistribution id="d{k}">'
        f'<vType id="car{k}" length="5.1" tau="{tau}" probability="{1 - trucks}"/>'
        f'<vType id="truck{k}" vClass="truck" length="11.2" tau="{tau}" probability="{trucks}"/>'
        "</vTypeDistribution>",
        "routes": f'<flow id="{k}" type="d{k}" from="i{k}" to="o{k}" end="{END}" departSpeed="max" '
        f'departLane="best" period="{(RED + green + YELLOW) / green * (0.7 + 0.7 * tau) / lanes}"/>',
    }


def discharged(roads, folder):
    """For each road, the vehicles of a green in one lane, and the share of trucks among them."""
    parts = [road(k, *row) for k, row in enumerate(roads)]
    for tag in parts[0]:
        (folder / f"{tag}.xml").write_text(f"<{tag}>{''.join(part[tag] for part in parts)}</{tag}>")
    files = ["-n", "nodes.xml", "-e", "edges.xml", "-x", "connections.xml"]
    run_tool("netconvert", [*files, "--no-turnarounds"], folder)
    files = ["-n", "net.net.xml", "-r", "routes.xml", "-a", "additional.xml", "--vehroute-output", "v.xml"]
    options = ["-e", str(END), "--step-length=0.5", "--max-depart-delay=8", "--vehroute-output.exit-times"]
    run_tool("sumo", [*files, *options], folder)
    cycles = RED + YELLOW + roads[:, 0]
    first, last = 300 // cycles, (END - 60) // cycles
    vehicles, trucks = Counter(), Counter()
    for vehicle in ElementTree.parse(folder / "v.xml").iter("vehicle"):
        k, left = int(float(vehicle.get("id"))), float(vehicle.find(".//route").get("exitTimes").split()[0])
        if first[k] <= (left - 5) // cycles[k] < last[k]:
            vehicles[k] += 1
            trucks[k] += vehicle.get("type").startswith("truck")
    counts = np.array([[vehicles[k], trucks[k]] for k in range(len(roads))]).T
    return counts[0] / (last - first) / roads[:, 5], counts[1] / counts[0]


def main():
    chance = np.random.default_rng(1)
    green, speed = np.round(8 * 7 ** chance.random(ROADS)), chance.uniform(11, 22, ROADS)
    limit = np.where(chance.random(ROADS) < 0.55, speed, chance.uniform(6, 11, ROADS))
    trucks, tau = chance.choice([0, 0.03, 0.1, 0.2], ROADS), chance.uniform(0.7, 2.3, ROADS)
    lanes = chance.integers(1, 3, ROADS)
    with tempfile.TemporaryDirectory() as scratch:
        count, trucks = discharged(np.column_stack([green, speed, limit, trucks, tau, lanes]), Path(scratch))
    terms = {
        "each vehicle: tau": count * tau,
        "each vehicle: spacing / limit": count * SPACING / limit,
        "each vehicle: trucks": count * trucks,
        "each vehicle": count,
        "each green: limit": limit,
        "each green: tau": tau,
        "each green": np.ones(ROADS),
    }
    shares = np.column_stack(list(terms.values())) / green[:, None]
    fitted = np.linalg.lstsq(shares, np.ones(ROADS))[0]
    for name, value in zip(terms, fitted, strict=True):
        print(f"{name}: {value:.3f}")
    errors = np.abs(shares @ fitted - 1)
    print(f"Mean size of the error: {errors.mean():.1%}. Over 5%: {(errors > 0.05).sum()} of {ROADS} roads.")


if __name__ == "__main__":
    main()
