"""A scenario made from counts, and how well SUMO reproduces them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sumo_queue.scenario.roads import Roads
from sumo_queue.sheets.counts import Counts, Match, Movement
from sumo_queue.sheets.counts.records import HOUR, Floats
from sumo_queue.studies.demand.detectors import Mask, Outage
from sumo_queue.studies.demand.flows import Imbalance, Route
from sumo_queue.studies.demand.peaks import PeakHour
from sumo_queue.studies.demand.recount import Recount
from sumo_queue.studies.demand.road_users import Walk

#: The usual acceptance is a GEH under 5 for 85% of the counts. Light movements pass whatever happens, so
#: only those of 30 vehicles an hour or more are judged.
GOOD_GEH, ACCEPTED, LEAST_VOLUME = 5.0, 0.85, 30.0


@dataclass(frozen=True)
class MovementHour:
    """Volumes in vehicles an hour, over the part of the hour for which the movement has a count."""

    match: Match
    begin: float
    counted: float
    #: NaN without a run.
    simulated: float
    #: Whether a count in this hour looks like a dead detector's.
    suspect: bool

    @property
    def geh(self) -> float:
        """√(2 (m − c)² / (m + c)), of the simulated volume m and the counted c."""
        total = self.simulated + self.counted
        return math.sqrt(2 * (self.simulated - self.counted) ** 2 / total) if total else 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Demand:
    name: str
    #: The files that were read.
    inputs: tuple[Path, ...]
    roads: Roads
    #: The counts as read, of the movements in `matches`, and which of them look like a dead detector's.
    counts: Counts
    suspect: Mask
    matches: tuple[Match, ...]
    #: Movements with traffic that the network lacks or the mapping leaves out, and their vehicles.
    left_out: Mapping[Movement, float]
    outages: tuple[Outage, ...]
    #: Counts that are too high to believe, and which of `counts` those are. The flows always follow them.
    spikes: tuple[Outage, ...]
    spiked: Mask
    routes: tuple[Route, ...]
    imbalances: tuple[Imbalance, ...]
    #: The scenario: each file's content by its name.
    files: Mapping[str, bytes]
    run: Recount | None
    settings: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    peaks: tuple[PeakHour, ...] = ()
    #: The pedestrians who have a crossing to use. They are in the scenario only with `classes`.
    walks: tuple[Walk, ...] = ()

    @property
    def trips(self) -> int:
        """The mean number in a run."""
        return sum(int(route.vehicles.sum()) for route in self.routes)

    @cached_property
    def hours(self) -> tuple[MovementHour, ...]:
        """Every movement in every hour. Counts that were missing or replaced are not compared."""
        counts, rows = self.counts, []
        used = ~np.isnan(counts.vehicles) & ~(self.suspect & (self.settings["dead"] == "fill"))
        simulated: Floats = self.run.vehicles if self.run else np.full(used.shape, np.nan)
        for k, match in enumerate(self.matches):
            for hour in np.unique(counts.hours[used[k]]).tolist():
                within = used[k] & (counts.hours == hour)
                share = float((counts.ends - counts.begins)[within].sum()) / HOUR
                counted, seen = (float(x[k, within].sum()) / share for x in (counts.vehicles, simulated))
                rows.append(
                    MovementHour(
                        match, hour, counted, seen, bool(self.suspect[k, counts.hours == hour].any())
                    )
                )
        return tuple(rows)

    @property
    def judged(self) -> tuple[MovementHour, ...]:
        """The movement-hours with a count of 30 vehicles or more. There are none without a run."""
        return tuple(hour for hour in self.hours if self.run and hour.counted >= LEAST_VOLUME)

    @property
    def share_under_5(self) -> float | None:
        """The share of the `judged` movement-hours whose GEH is under 5."""
        return float(np.mean([hour.geh < GOOD_GEH for hour in self.judged])) if self.judged else None
