"""Turning counts as data, whatever file they came from."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
HOUR, DAY = 3600.0, 86_400.0
#: Each approach's direction of travel, in degrees clockwise from north, in the order of a count sheet.
BEARINGS = {"NB": 0, "SB": 180, "EB": 90, "WB": 270, "NE": 45, "NW": 315, "SE": 135, "SW": 225}
#: Each turn's change of direction, clockwise. L2 and R2 are the sharper turns at a junction of five arms.
TURNS = {"U": 180, "L2": -135, "L": -90, "T": 0, "R": 90, "R2": 135}


@dataclass(frozen=True)
class Movement:
    """A junction's id with an approach and a turn such as NB and L or, if `by_edges`, two edges' ids."""

    junction: str
    approach: str
    turn: str
    by_edges: bool = False

    @property
    def label(self) -> str:
        return f"{self.approach} to {self.turn}" if self.by_edges else self.approach + self.turn

    def __str__(self) -> str:
        return f"{self.junction} {self.label}".strip()

    def order(self) -> tuple[str, int, int, str]:
        if self.by_edges:
            return self.junction, 0, 0, self.label
        return self.junction, list(BEARINGS).index(self.approach), list(TURNS).index(self.turn), ""


@dataclass(frozen=True)
class Count:
    """One cell of a sheet. Times are seconds from midnight, and a sheet may give only one of them."""

    movement: Movement
    begin: float | None
    end: float | None
    #: NaN if the cell is empty.
    vehicles: float
    #: The file and the row.
    where: str
    #: The days that the row's date can mean: two for 01/02/2024, and none without a date.
    days: frozenset[date] = frozenset()
    vehicle_class: str = ""


@dataclass(frozen=True, eq=False)
class Counts:
    """Every movement on the same intervals. Times at which nothing was counted have no interval."""

    movements: tuple[Movement, ...]
    begins: Floats
    ends: Floats
    #: The start of the hour that each interval is in. Hours run from the start of each stretch of counts.
    hours: Floats
    #: (movement, interval), with NaN where there is no count.
    vehicles: Floats
    warnings: tuple[str, ...] = ()


def clock(seconds: float) -> str:
    """A time of day as 07:45."""
    minutes = round(seconds / 60)
    return f"{minutes // 60:02}:{minutes % 60:02}"
