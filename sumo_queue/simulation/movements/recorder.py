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
from sumo_queue.simulation.movements.records import LightChanges
from sumo_queue.simulation.movements.stop_watch import StopWatch
from sumo_queue.simulation.runs import Floats, Run

#: Metres past a junction at which a vehicle counts as through. A detector at 0 would miss it.
_PAST = 0.01


class MovementRecorder:
    def __init__(
        self, folder: Path, networks: Sequence[str], options: Mapping[str, str], stops: bool
    ) -> None:
        self._folder, self._stops, self._mesoscopic = folder, stops, is_set(options, "mesosim")
        internal_lanes = not (self._mesoscopic or is_set(options, "no-internal-links"))
        self._approaches = read_approaches(tuple(folder.parent / name for name in networks), internal_lanes)
        self._exit_lanes = self._approaches.exit_lanes if internal_lanes else []
        self._types: dict[str, tuple[float, ...]] = {}

    def additionals(self) -> list[str]:
        """Detectors that tell when a vehicle has left a junction, and the record of the lights."""
        detectors = [
            f'<instantInductionLoop id="sumo-queue-{k}" lane={quoteattr(lane.id)} pos="{_PAST}" '
            f'friendlyPos="true" file="{outputs.EXITS}"/>'
            for k, lane in enumerate(self._exit_lanes)
        ]
        lights = f'<timedEvent type="SaveTLSSwitchStates" dest="{outputs.LIGHTS}"/>'
        return detectors + [lights] * (self._stops and bool(self._approaches.movements))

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
        if not self._approaches.movements:
            return run
        trips, row_of = run.trips, {name: k for k, name in enumerate(table.ids)}
        driving = Driving(*np.array([self._types[name] for name in trips.types])[trips.type].T)
        journeys = read_journeys(self._folder, table, waiting, self._approaches)
        free = free_flow(journeys, table, driving, step)
        passages, passage_of = control_delay.passages(
            journeys, free, trips, self._cleared(row_of), self._approaches, run.end, step
        )
        if watch is None:
            return replace(run, passages=passages)
        vehicles = np.array([row_of.get(name, -1) for name in watch.vehicles])
        seen = np.column_stack([vehicles, np.array(watch.stops).reshape(-1, 3)])[vehicles >= 0]
        # TraCI's clock is a step ahead of the one in the outputs.
        seen[:, 1:3] -= step
        stops = control_delay.stops(journeys, passage_of, seen, driving.length)
        return replace(run, passages=passages, stops=stops, lights=self._lights())

    def _cleared(self, row_of: Mapping[str, int]) -> Floats:
        rows = array("d")

        def start(_: str, row: dict[str, str]) -> None:
            if row.get("state") == "enter" and row["vehID"] in row_of:
                rows.extend((row_of[row["vehID"]], float(row["time"])))

        if self._exit_lanes:
            outputs.stream(self._folder / outputs.EXITS, start)
        return np.array(rows).reshape(-1, 2)

    def _lights(self) -> LightChanges:
        states: dict[tuple[str, str], int] = {}
        shown, times = array("i"), array("d")

        def start(tag: str, row: dict[str, str]) -> None:
            if tag == "tlsState":
                shown.append(states.setdefault((row["id"], row["state"]), len(states)))
                times.append(float(row["time"]))

        outputs.stream(self._folder / outputs.LIGHTS, start)
        return LightChanges(tuple(states), np.array(shown, np.int32), np.array(times))
