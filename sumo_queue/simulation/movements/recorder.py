"""The outputs that measuring movements needs from one SUMO run, and reading them back."""

from __future__ import annotations

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from sumo_queue.scenario.config import is_set
from sumo_queue.simulation import outputs
from sumo_queue.simulation.movements import control_delay
from sumo_queue.simulation.movements.approaches import read_approaches
from sumo_queue.simulation.movements.free_flow import Driving, free_flow
from sumo_queue.simulation.movements.journeys import read_journeys
from sumo_queue.simulation.movements.stop_watch import StopWatch
from sumo_queue.simulation.runs import Floats, Run

#: Metres past a junction at which a vehicle counts as through. A detector at 0 would miss it.
_PAST = 0.01


class MovementRecorder:
    def __init__(self, folder: Path, networks: Sequence[str], options: Mapping[str, str]) -> None:
        self._folder, self._mesoscopic = folder, is_set(options, "mesosim")
        internal_lanes = not (self._mesoscopic or is_set(options, "no-internal-links"))
        self._approaches = read_approaches(tuple(folder.parent / name for name in networks), internal_lanes)
        self._exit_lanes = self._approaches.exit_lanes if internal_lanes else []
        self._types: dict[str, tuple[float, ...]] = {}

    def detectors(self) -> list[str]:
        """They tell when a vehicle has left a junction."""
        return [
            f'<instantInductionLoop id="sumo-queue-{k}" lane={quoteattr(lane.id)} pos="{_PAST}" '
            f'friendlyPos="true" file="{outputs.EXITS}"/>'
            for k, lane in enumerate(self._exit_lanes)
        ]

    def note_types(self, connection: Any) -> None:
        kind = connection.vehicletype
        for name in kind.getIDList():
            size = kind.getLength(name), kind.getMinGap(name), kind.getTau(name)
            driver = kind.getAccel(name), kind.getDecel(name), max(kind.getImperfection(name), 0.0)
            # Mesoscopic vehicles change speed at once, and never dawdle.
            self._types[name] = (
                *size,
                *((1e9, 1e9, 0.0) if self._mesoscopic else driver),
                kind.getMaxSpeed(name),
            )

    def add_to(
        self,
        run: Run,
        table: outputs.TripTable,
        waiting: Mapping[str, tuple[str, ...]],
        watch: StopWatch | None,
        step: float,
    ) -> Run:
        trips, row_of = run.trips, {name: k for k, name in enumerate(table.ids)}
        driving = Driving(*np.array([self._types[name] for name in trips.types])[trips.type].T)
        journeys = read_journeys(self._folder, table, waiting, self._approaches)
        free = free_flow(journeys, table, driving, step)
        inside = control_delay.lost_inside(journeys, free, self._cleared(row_of), step)
        seen = control_delay.in_traffic(journeys, watch.table(row_of, step)) if watch else np.empty((0, 4))
        run = replace(
            run, route_times=control_delay.route_times(journeys, trips, free.junction + inside, seen)
        )
        if not self._approaches.movements:
            return run
        passages, passage_of = control_delay.passages(
            journeys, free, trips, inside, self._approaches, run.end, step
        )
        stops = control_delay.stops(journeys, passage_of, seen, driving.length) if watch else None
        return replace(run, passages=passages, stops=stops)

    def _cleared(self, row_of: Mapping[str, int]) -> Floats:
        rows = array("d")

        def start(_: str, row: dict[str, str]) -> None:
            if row.get("state") == "enter" and row["vehID"] in row_of:
                rows.extend((row_of[row["vehID"]], float(row["time"])))

        if self._exit_lanes:
            outputs.stream(self._folder / outputs.EXITS, start)
        return np.array(rows).reshape(-1, 2)
