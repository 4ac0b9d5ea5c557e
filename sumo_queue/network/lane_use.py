"""From flows between edges to flows between lanes.

A vehicle belongs to the lane by which it leaves an edge, since that is where it queues. SUMO counts
the vehicles on each link, and the routes give the flows from edge to edge to edge. Iterative
proportional fitting (Deming and Stephan 1940) finds the flows from link to link that agree with
both, with as few lane changes as they allow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import exp

import numpy as np

from sumo_queue.network.demand import Passage
from sumo_queue.network.timing import Floats
from sumo_queue.scenario.roads import Roads
from sumo_queue.simulation.runs import Run

#: Flows under this share of their stream are noise, and would only slow the models.
NEGLIGIBLE = 0.02
#: Metres of road in which one lane change becomes likely.
CHANGE_DISTANCE = 40.0


@dataclass(frozen=True)
class LaneUse:
    """Vehicles a second in each period. A link is a position in `Roads.links`."""

    #: From a link to the lane by which they leave its edge. The link is None where trips start.
    joining: dict[tuple[int | None, str], Floats]
    #: From a lane over a link. The link is None where trips end.
    leaving: dict[tuple[str, int | None], Floats]


def lane_counts(runs: Sequence[Run]) -> dict[str, float]:
    """The vehicles that left each lane, in all the runs."""
    left: dict[str, float] = defaultdict(float)
    for traffic in (run.traffic for run in runs if run.traffic):
        for lane, count in zip(traffic.lanes, traffic.left.tolist(), strict=True):
            left[lane] += count
    return left


def assign_lanes(roads: Roads, passages: Mapping[Passage, Floats], left: Mapping[str, float]) -> LaneUse:
    """Spread the passages over lanes. `left` counts the vehicles that left each lane."""
    shares = {pair: link_shares(roads, turn.links, left) for pair, turn in roads.turns.items()}
    busiest = {
        lane.edge: lane.id
        for lane in sorted(roads.lanes.values(), key=lambda lane: (lane.for_vehicles, left.get(lane.id, 0)))
    }
    cells: list[tuple[int | None, str, int | None]] = []
    passage_of, spread, ease = [], [], []
    by_period = np.array(list(passages.values()))
    mean = by_period.mean(axis=1)
    for number, ((before, edge, after), flow) in enumerate(zip(passages, mean.tolist(), strict=True)):
        for entry, entry_share in shares[before, edge] if before else [(None, 1.0)]:
            arrives = roads.lanes[busiest[edge] if entry is None else roads.links[entry].to_lane]
            for exit_, exit_share in shares[edge, after] if after else [(None, 1.0)]:
                leaves = arrives if exit_ is None else roads.lanes[roads.links[exit_].from_lane]
                changes = 0 if entry is None else abs(leaves.index - arrives.index)
                cells.append((entry, leaves.id, exit_))
                passage_of.append(number)
                spread.append(flow * entry_share * exit_share)
                ease.append(exp(-changes * (1 + min(CHANGE_DISTANCE / max(leaves.length, 1.0), 4.0))))
    margins = [
        np.array(passage_of),
        _numbered([lane if exit_ is None else exit_ for _, lane, exit_ in cells]),
        _numbered([lane if entry is None else entry for entry, lane, _ in cells]),
    ]
    wanted = [np.bincount(margin, spread) for margin in margins]
    flows = np.array(spread) * ease
    for _ in range(60):
        for margin, totals in zip(margins, wanted, strict=True):
            flows *= (totals / np.bincount(margin, flows))[margin]

    joining: dict[tuple[int | None, str], Floats] = {}
    leaving: dict[tuple[str, int | None], Floats] = {}
    for (entry, lane, exit_), flow in zip(
        cells, flows[:, None] * (by_period / mean[:, None])[passage_of], strict=True
    ):
        joining[entry, lane] = joining.get((entry, lane), 0) + flow
        leaving[lane, exit_] = leaving.get((lane, exit_), 0) + flow
    return LaneUse(joining, leaving)


def link_shares(roads: Roads, links: Sequence[int], left: Mapping[str, float]) -> list[tuple[int, float]]:
    """How the vehicles between two edges share the links. Without internal lanes, the lanes' counts tell."""
    counts = [left.get((*roads.links[i].via, roads.links[i].from_lane)[0], 0.0) for i in links]
    if not any(counts):
        counts = [left.get(roads.links[i].from_lane, 0.0) + 1e-6 for i in links]
    used = [(i, count) for i, count in zip(links, counts, strict=True) if count >= NEGLIGIBLE * max(counts)]
    total = sum(count for _, count in used)
    return [(i, count / total) for i, count in used]


def _numbered(keys: Sequence[Hashable]) -> np.ndarray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
