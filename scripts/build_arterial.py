"""Rebuild networks/arterial, the paper's case study, from sumo_queue/examples/arterial.py."""

import shutil
import tempfile
from pathlib import Path

from sumo_queue.examples import write_example

if __name__ == "__main__":
    target = Path(__file__).resolve().parent.parent / "networks" / "arterial"
    with tempfile.TemporaryDirectory() as scratch:
        write_example("arterial", scratch)
        target.mkdir(parents=True, exist_ok=True)
        for file in Path(scratch).iterdir():
            shutil.copyfile(file, target / file.name)
    print(target)
