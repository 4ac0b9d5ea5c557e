"""Counting the collisions inside junctions, without changing a trip.

SUMO looks for them only when asked, and then teleports the vehicles unless it is told only to warn. That
also stops the teleport after a collision on a lane, so a run that has one is repeated for its trips.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from sumo_queue.scenario.config import is_set
from sumo_queue.simulation.outputs import COLLISIONS, stream

_ONLY_WARN = {
    "collision.action": "warn",
    "collision.stoptime": "0",
    "intermodal-collision.action": "warn",
    "intermodal-collision.stoptime": "0",
}
#: The kinds of collision that SUMO finds only with collision.check-junctions.
_CHECKED = {"junction", "junctionPedestrian", "crossing", "walkingarea"}


@dataclass(frozen=True)
class Collisions:
    in_junctions: int
    #: Whether the trips may differ from those of the scenario as it is.
    changed_trips: bool


def collision_options(options: Mapping[str, str]) -> dict[str, str]:
    """What to add to a scenario's options."""
    added = {} if _checks_junctions(options) else {"collision.check-junctions": "true", **_ONLY_WARN}
    return {"collision-output": COLLISIONS, **added}


def read_collisions(folder: Path, options: Mapping[str, str]) -> Collisions:
    found: list[dict[str, str]] = []
    stream(folder / COLLISIONS, lambda tag, row: found.append(row) if tag == "collision" else None)
    return Collisions(
        in_junctions=sum(row["lane"].startswith(":") or row["type"] in _CHECKED for row in found),
        changed_trips=not _checks_junctions(options) and any(row["type"] not in _CHECKED for row in found),
    )


def _checks_junctions(options: Mapping[str, str]) -> bool:
    return is_set(options, "collision.check-junctions") and options.get("collision.action") != "none"
