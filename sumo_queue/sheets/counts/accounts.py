"""The accounts of a count sheet. Each of its numbers ends in exactly one."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum


class Account(Enum):
    """Where two headings name different accounts for one cell, the later one in this list holds."""

    VEHICLES = "Movements' counts"
    RATES = "Movements' counts, in vehicles an hour"
    TOTAL = "Totals"
    PART = "Classes that a count already includes"
    PEOPLE = "Pedestrians"
    BICYCLES = "Bicycles"
    SHARE = "Shares and factors"
    CAR_UNITS = "Left out: passenger car units"
    UNASSIGNED = "Left out: assigned to no movement by the counter"
    SUMMARY = "Left out: the sheet's own summaries"
    REPEAT = "Left out: repeats of other counts"
    ZEROS = "Left out: zeros under an unknown heading"
    OTHER_DAY = "Left out: other days"
    OTHER_TIME = "Left out: outside --begin and --end"
    NOT_IN_NETWORK = "Left out: movements that the network lacks or the mapping omits"
    NOT_TRAFFIC = "Left out: not traffic"
    LABEL = "Left out: times, ids and numbers in titles"
    HIDDEN = "Left out: hidden tabs"
    SKIPPED = "Left out: by the mapping"


@dataclass(frozen=True)
class Balance:
    """Some cells, and the sum of their numbers."""

    cells: int = 0
    total: float = 0.0

    def __add__(self, other: Balance) -> Balance:
        return Balance(self.cells + other.cells, self.total + other.total)
