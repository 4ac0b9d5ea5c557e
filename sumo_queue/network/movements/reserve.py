"""Each signal's reserve capacity: the growth that its timing takes before a movement saturates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from sumo_queue.network.movements.delay import Period
from sumo_queue.network.movements.table import MovementFigures

#: Vehicles a second. A new shop or a diversion brings so many to one turn, however light it is today.
LITTLE_ROOM = 100 / 3600


@dataclass(frozen=True)
class Reserve:
    """With the greens that were shown. An actuated signal has more, where its greens can still grow."""

    signal: str
    period: Period
    #: The share by which all its traffic can grow, and the movement that saturates then. It is negative
    #: if that movement is over capacity.
    growth: float
    first: MovementFigures
    #: The vehicles a second that one movement alone can gain, where they are fewest. A light turn with a
    #: short green has a low v/c, and hardly any room.
    spare: float
    tightest: MovementFigures

    @property
    def has_little_room(self) -> bool:
        """Whether the tightest movement deserves a word, beside the one that saturates first."""
        return self.tightest is not self.first and self.spare < LITTLE_ROOM


def signal_reserves(figures: Iterable[MovementFigures]) -> tuple[Reserve, ...]:
    """For each signal and period of one plan, the least reserve first. A mesoscopic scenario has none."""
    by_signal: dict[tuple[str, Period], list[MovementFigures]] = defaultdict(list)
    for row in figures:
        if row.growth is not None:
            by_signal[row.movement.signal, row.period].append(row)
    reserves = []
    for (signal, period), rows in by_signal.items():
        first = min(rows, key=lambda row: row.growth or 0.0)
        tightest = min(rows, key=lambda row: row.spare or 0.0)
        reserves.append(Reserve(signal, period, first.growth or 0.0, first, tightest.spare or 0.0, tightest))
    return tuple(sorted(reserves, key=lambda reserve: reserve.growth))
