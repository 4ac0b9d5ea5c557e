"""What a UTDF model states of each movement's capacity, for the capacity manual's figures."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence

from sumo_queue.sheets.counts import Match
from sumo_queue.sheets.utdf.model import LaneGroup, Model
from sumo_queue.sheets.utdf.timing import Controller

#: The manual's factors for a turn from lanes of its own, and for the uneven use of 1, 2, 3 or more lanes.
_TURNING = {"U": 0.95, "L": 0.95, "T": 1.0, "R": 0.85}
_LANE_USE = {
    "U": (1.0, 0.97, 0.94),
    "L": (1.0, 0.97, 0.94),
    "T": (1.0, 0.95, 0.91, 0.86),
    "R": (1.0, 0.88, 0.76),
}
#: What each row may hold, if it is not 0.
_RANGES = {"SatFlow": (10, 10_000), "LostTime": (-10, 60), "Lost Time Adjust": (-30, 60)}
#: Metres from which a lane is of usual width, and wide; and the factors for the three kinds.
_WIDTHS, _BY_WIDTH = (3.04, 3.94), (0.96, 1.0, 1.04)


def check_cells(model: Model) -> None:
    """Note the bad cells among those read here, so that their nodes are known before controllers are."""
    for movement in model.lanes:
        table = model.tables["lanes"][movement.junction]
        for row, (low, high) in _RANGES.items():
            if table.number(row, movement.label, low=-30):
                table.number(row, movement.label, low, high)


def stated_capacities(
    model: Model, controllers: Sequence[Controller], matches: Sequence[Match]
) -> dict[str, dict[str, float]]:
    """As `Names.stated` has it. A way across a joined signal is held to its first stop line."""
    phases = {node: model.tables["phases"].get(one.id) for one in controllers for node in one.nodes}
    found: dict[str, dict[str, float]] = {}
    for match in (match for match in matches if match.movement in model.lanes):
        movement, host = match.movement, model.host(match.movement)
        table, figures = model.tables["lanes"][movement.junction], {}
        if table.is_bad:
            continue
        if timing := phases.get(movement.junction):
            # The lane group's own figure already allows for the turns that share it.
            whole = table.number("SatFlow", host.movement.label)
            figures["saturation-flow"] = (
                whole / host.lanes if whole else _adjusted(model, model.groups[movement], host)
            )
            lost = table.number("LostTime", host.movement.label, low=-30)
            column = f"D{next(iter(host.protected + host.permitted), 0)}"
            change = sum(timing.number(row, column) or 0.0 for row in ("Yellow", "AllRed"))
            adjust = table.number("Lost Time Adjust", host.movement.label, low=-30) or 0.0
            figures["lost-time"] = round(lost - change, 2) if lost is not None and change else adjust
        found.setdefault(" ".join(match.edges[:2]), figures)
    return found


def _adjusted(model: Model, group: LaneGroup, host: LaneGroup) -> float:
    """Vehicles an hour of green in one of the host's lanes, where the file gives only the ideal flow."""
    lane_use = _LANE_USE[host.movement.turn[0]]
    width = _BY_WIDTH[bisect(_WIDTHS, model.lane_width)]
    factors = width * lane_use[min(host.lanes, len(lane_use)) - 1] * _TURNING[group.movement.turn[0]]
    return host.ideal_flow * factors / (1 + group.trucks)
