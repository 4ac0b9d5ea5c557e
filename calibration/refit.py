"""Refit the calibration of every example: python calibration/refit.py"""

from pathlib import Path

import sumo_queue as sq

HERE = Path(__file__).resolve().parent

if __name__ == "__main__":
    for config in sorted((HERE.parent / "networks" / "arterial").glob("*.sumocfg")):
        result = sq.calibrate(sq.load(config))
        result.parameters.write(HERE / f"{config.parent.name}-{config.stem}.json")
        print(f"{config.name}: {result.before} before, {result.after} after")
