"""What a comparison keeps of one plan's runs, which are too large to keep whole."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sumo_queue.search.objectives import Objective
from sumo_queue.signals.safety import Fault
from sumo_queue.simulation.runs import Run
from sumo_queue.studies.scores import Replication, counted, period_totals, replication, warmup_end

if TYPE_CHECKING:
    import pandas as pd


class Tally:
    def __init__(
        self, warmup: float, breaks: Sequence[float], objective: Objective, keeps_trips: bool = False
    ) -> None:
        self._warmup, self._breaks, self._objective = warmup, breaks, objective
        self._last_lights: object = None
        #: The end of the first run's warm-up.
        self.since = -math.inf
        self.rows: list[Replication] = []
        self.trip_times: list[np.ndarray] = []
        #: Each run's table of the trips that count, if they are wanted.
        self.trips: list[pd.DataFrame] = []
        self._keeps_trips = keeps_trips
        self.by_period = np.zeros((2, len(breaks) + 1))
        self.measured: list[Run] = []
        self.faults: dict[tuple[str, str, tuple[str, ...]], Fault] = {}
        self.errors = Counter[str]()

    def add(self, run: Run) -> None:
        if not self.rows:
            self.since = warmup_end(run, self._warmup)
        self.rows.append(replication(run, self._warmup, self._objective))
        times = (run.trips.entry_wait + run.trips.duration)[counted(run, self._warmup)]
        self.trip_times.append(times.astype(np.float32))
        if self._keeps_trips:
            self.trips.append(run.trip_table()[counted(run, self._warmup)])
        self.by_period += period_totals(run, self._warmup, self._breaks)
        self.errors.update(run.errors)
        if run.traffic:
            self.measured.append(run)

    def shows_new_lights(self, run: Run) -> bool:
        """A fixed-time plan shows the same on every seed. Only a run that measured waits tells more."""
        lights = run.lights and (run.lights.states, run.lights.state.tobytes(), run.lights.time.tobytes())
        last, self._last_lights = self._last_lights, lights
        return lights != last or run.passages is not None

    def add_faults(self, faults: Iterable[Fault]) -> None:
        for fault in faults:
            key = fault.signal, fault.kind, fault.movements
            if key not in self.faults or fault.short > self.faults[key].short:
                self.faults[key] = fault
