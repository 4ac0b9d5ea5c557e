"""The delay of the people in SUMO's <personinfo> rows, and the vehicles that carry them."""

from __future__ import annotations

import re
from array import array
from collections.abc import Mapping, Sequence

import numpy as np

from sumo_queue.simulation.days import REPEAT
from sumo_queue.simulation.runs import Floats, Persons


def stated_riders(vehicle: str, riders: Mapping[str, int]) -> int:
    """A vehicle's personNumber. SUMO adds `.N` to an id for a flow's vehicles, and for scaled demand."""
    while vehicle not in riders:
        vehicle, numbered = re.subn(rf"[.{REPEAT}]\d+$", "", vehicle)
        if not numbered:
            return 0
    return riders[vehicle]


class PersonReader:
    """Takes the elements of the tripinfo file, in order."""

    def __init__(self, standing: Mapping[str, float]) -> None:
        """`standing` has the seconds for which each person had not moved as the run ended."""
        self._standing, self._person = standing, ""
        self._due, self._walking, self._riding = array("d"), array("d"), array("d")
        #: Each ride's person, vehicle, seconds on board, and whether it was still under way at the end.
        self._rides: list[tuple[int, str, float, bool]] = []
        self._started = False

    def add(self, tag: str, row: Mapping[str, str]) -> None:
        if tag in ("personinfo", "containerinfo"):
            self._started = tag == "personinfo" and float(row["depart"]) >= 0
            if self._started:
                self._person = row["id"]
                self._due.append(float(row["depart"]))
                self._walking.append(np.nan)
                self._riding.append(np.nan)
        elif tag == "walk" and self._started and float(row["depart"]) >= 0:
            # SUMO gives an unfinished walk no time loss, but it does give the time spent standing.
            # Before 1.24 it does not, and only the last halt is known.
            stood = row.get("waitingTime", self._standing.get(self._person, 0.0))
            _add(self._walking, row["timeLoss"] if float(row["arrival"]) >= 0 else stood)
        elif tag == "ride" and self._started and float(row["waitingTime"]) >= 0:
            _add(self._riding, row["waitingTime"])
            _add(self._riding, row["timeLoss"])
            on_board, unfinished = max(float(row["duration"]), 0.0), float(row["timeLoss"]) < 0
            self._rides.append((len(self._due) - 1, row["vehicle"], on_board, unfinished))

    def finish(self, vehicles: Sequence[str], duration: Floats, time_loss: Floats) -> tuple[Persons, Floats]:
        """The persons, and the mean number of them on board each of the vehicles."""
        riding, on_board = np.array(self._riding), np.zeros(len(vehicles))
        position = {name: k for k, name in enumerate(vehicles)} if self._rides else {}
        for person, vehicle, seconds, unfinished in self._rides:
            if (k := position.get(vehicle)) is None:
                continue
            on_board[k] += min(seconds / duration[k], 1.0) if duration[k] else 1.0
            if unfinished:
                # SUMO does not say how much of the vehicle's loss came after boarding. Charging the most
                # that it can be leaves a plan nothing to gain by holding the vehicle.
                riding[person] += min(time_loss[k], seconds)
        walking = np.array(self._walking)
        travels = ~(np.isnan(walking) & np.isnan(riding))
        return Persons(np.array(self._due)[travels], walking[travels], riding[travels]), on_board


def _add(delays: array[float], seconds: str | float) -> None:
    """Add to the last person's delay. SUMO writes -1 for a time that it does not know."""
    delays[-1] = (0.0 if np.isnan(delays[-1]) else delays[-1]) + max(float(seconds), 0.0)
