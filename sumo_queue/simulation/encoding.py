"""A run as a .npz file: arrays as they are, and all the rest as one JSON text. Nothing is pickled."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from sumo_queue.simulation.movements.records import LightChanges, Passages, RouteTimes, Stops
from sumo_queue.simulation.runs import Persons, QueueTrace, Run, Traffic, Trips, VehicleMix

#: Format 2 added people, collisions, and the trips' ids and types.
#: Format 3 added the lights of every run, SUMO's errors, route times, and the trips' stops and emissions.
FORMAT = 3
FORMATS = (1, 2, 3)
_PARTS = {
    "trips": Trips,
    "traffic": Traffic,
    "queues": QueueTrace,
    "persons": Persons,
    "passages": Passages,
    "stops": Stops,
    "lights": LightChanges,
    "route_times": RouteTimes,
}


def to_json(value: object) -> object:
    """For `json.dumps`: numpy's values as Python's, and anything else as text."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def encode_run(run: Run) -> bytes:
    header: dict[str, Any] = {"format": FORMAT}
    arrays: dict[str, Any] = {}
    for name, part in vars(run).items():
        if name not in _PARTS or part is None:
            header[name] = part
            continue
        header[name] = {}
        for field, value in vars(part).items():
            if isinstance(value, np.ndarray):
                arrays[f"{name}.{field}"] = value
            else:
                header[name][field] = astuple(value) if isinstance(value, VehicleMix) else value
    buffer = io.BytesIO()
    text = json.dumps(header, default=to_json).encode()
    np.savez_compressed(buffer, header=np.frombuffer(text, np.uint8), **arrays)
    return buffer.getvalue()


def read_run(path: Path) -> Run | None:
    """The run in a file, or None if the file is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return _decode(arrays)
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        NotImplementedError,
        zipfile.BadZipFile,
        zlib.error,
    ):
        return None


def _decode(arrays: Mapping[str, Any]) -> Run | None:
    header = json.loads(arrays["header"].tobytes())
    if header.pop("format") not in FORMATS:
        return None
    for key in arrays:
        if key != "header":
            name, field = key.split(".")
            header[name][field] = arrays[key]
    if traffic := header["traffic"]:
        traffic["vehicles"] = VehicleMix(*traffic["vehicles"])
    for name, kind in _PARTS.items():
        if header.get(name):
            header[name] = kind(**{field: _frozen(value) for field, value in header[name].items()})
    for name in ("errors", "warnings"):
        header[name] = _frozen(header.get(name, []))
    return Run(**header)


def _frozen(value: Any) -> Any:
    """JSON's lists as the tuples that they were."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
