"""The turn-lane model against SUMO, on the pockets of networks/pocket.

The model's figures are those that `sumo-queue turn-lane` gives for the scenario. In SUMO, blockage is the
share of seconds in which a vehicle stands on the shared lane while its own lane is empty, and overflow is the
share in which any vehicle stands there: the adjusted queue is then longer than the pocket.
A cell is model / SUMO, in percent.
"""

from dataclasses import replace

import libsumo
import numpy as np
from build_pocket import FOLDER, METRES

from sumo_queue.scenario import load
from sumo_queue.studies.turn_lane import size_pockets

HOURS = 12
CASES = {
    "Priority, light": ("priority", "light", None),
    "Priority, heavy": ("priority", "heavy", None),
    "60 s cycle, light": ("signal", "light", None),
    "60 s cycle, heavy": ("signal", "heavy", None),
    "120 s cycle, heavy": ("signal", "heavy", "cycle-120s.add.xml"),
}
OWN_LANE = {"through": "pocket_0", "turning": "pocket_1"}


def simulated(net, routes, additional):
    files = ["-n", net, "-r", routes, *(["-a", additional] if additional else [])]
    libsumo.start(["sumo", *map(str, files), "--no-warnings", "--no-step-log", "--seed=1"])
    lane, vehicle, blocked, overflowing = libsumo.lane, libsumo.vehicle, 0, 0
    for _ in range(HOURS * 3600):
        libsumo.simulationStep()
        if lane.getLastStepHaltingNumber("shared_0"):
            standing = [
                name for name in lane.getLastStepVehicleIDs("shared_0") if vehicle.getSpeed(name) < 0.1
            ]
            blocked += any(
                not lane.getLastStepVehicleNumber(OWN_LANE[name.split(".")[0]]) for name in standing
            )
            overflowing += 1
    libsumo.close()
    return blocked / (HOURS * 3600), overflowing / (HOURS * 3600)


def modelled(approach):
    lane = approach.solve(approach.vehicles)
    return (lane.blockage, lane.adjusted_tail(lane.length)) if lane else (np.nan, np.nan)


def main():
    print("| Case | Figure |", *(f"{metres} m |" for metres in METRES))
    for name, (control, level, programs) in CASES.items():
        routes, additional = FOLDER / f"{control}-{level}.rou.xml", programs and FOLDER / programs
        nets = [FOLDER / f"{control}-{metres}m.net.xml" for metres in METRES]
        (sizing,) = size_pockets(load(net=nets[-1], routes=routes, additional=additional, end=4 * 3600))
        model = 100 * np.array([modelled(replace(sizing.approach, metres=metres)) for metres in METRES])
        sumo = 100 * np.array([simulated(net, routes, additional) for net in nets])
        for figure, ours, seen in zip(("blockage", "overflow"), model.T, sumo.T, strict=True):
            cells = (f"{a:.1f} / {b:.1f} |" for a, b in zip(ours, seen, strict=True))
            print(f"| {name} | {figure} |", *cells, flush=True)


if __name__ == "__main__":
    main()
