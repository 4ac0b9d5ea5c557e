"""From one junction's counts by class to its volumes: which classes add up, and which hold the others."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sumo_queue.sheets.counts.accounts import Account
from sumo_queue.sheets.counts.records import HOUR, Floats, Movement, clock
from sumo_queue.sheets.counts.tables import Entry, doubt
from sumo_queue.sheets.counts.totals import ROUNDING
from sumo_queue.sheets.counts.words import ALL, read_label

#: A movement, and the start and end of an interval.
Slot = tuple[Movement, float, float]
HEAVY_TYPES = ("truck", "bus")
#: Classes that may be the sum of others, and the types of those.
_GROUPS = {
    HEAVY_TYPES: ("heavy", "heavies", "hv", "hvs", "hgv", "hgvs"),
    ("car", "van"): ("light", "lights", "lv"),
}


@dataclass(frozen=True, eq=False)
class Volume:
    """One movement's motor vehicles in one interval."""

    movement: Movement
    begin: float
    end: float
    vehicles: float
    heavy: Mapping[str, float]
    entries: Sequence[Entry]


def class_of(entry: Entry) -> str:
    """A count that names no class is one of all vehicles, until another class shows otherwise."""
    return entry.label.unknown or entry.label.vehicles or ALL


def vehicles_of(entry: Entry) -> float:
    begin, end = entry.span
    return entry.value * (end - begin) / HOUR if entry.label.rate else entry.value


def volumes(counts: Sequence[Entry], bicycles: Sequence[Entry]) -> Iterator[Volume]:
    """`counts` has no repeats. Those that turn out to be totals or parts go to those accounts."""
    slots: dict[Slot, list[Entry]] = defaultdict(list)
    for entry in counts:
        slots[entry.movement, *entry.span].append(entry)
    places = {slot: k for k, slot in enumerate(slots)}
    classes = _Classes(list(slots.values()))
    cycling = np.zeros(len(slots))
    for entry in bicycles:
        if (k := places.get((entry.movement, *entry.span))) is not None and entry.value > 0:
            cycling[k] = max(cycling[k], entry.value)
    added, within = classes.settle(cycling)
    _check_times(counts)
    for k, (slot, entries) in enumerate(slots.items()):
        yield classes.volume(k, slot, entries, added, within)


def _check_times(counts: Sequence[Entry]) -> None:
    """Trucks at a time with no cars show that the classes' times, or their AM and PM, do not agree."""
    with_cars = {entry.span for entry in counts if entry.label.type not in HEAVY_TYPES}
    for entry in counts:
        if entry.value > 0 and entry.span not in with_cars:
            problem = (
                f"'{class_of(entry)}' has a count from {clock(entry.span[0])} to {clock(entry.span[1])}, but "
                "the cars have none for that time."
            )
            is_alone = all(other.span not in with_cars for other in counts if other.table is entry.table)
            raise doubt(
                entry.where, problem, entry.table.name() if is_alone else entry.table.row_name(entry.row)
            )


class _Classes:
    """Each class's vehicles in every slot, with NaN where it has no count."""

    def __init__(self, slots: Sequence[Sequence[Entry]]) -> None:
        self.slots = slots
        self.values: dict[str, Floats] = {}
        self.first: dict[str, Entry] = {}
        for k, entries in enumerate(slots):
            for entry in entries:
                if not math.isnan(entry.value):
                    name = class_of(entry)
                    if name not in self.values:
                        self.values[name] = np.full(len(slots), np.nan)
                    if name not in self.first or (entry.value and not self.first[name].value):
                        self.first[name] = entry
                    before = self.values[name][k]
                    self.values[name][k] = vehicles_of(entry) + (0.0 if math.isnan(before) else before)
        self.types = {name: entry.label.type for name, entry in self.first.items()}
        self.writes_zeros = any((values == 0).any() for values in self.values.values())
        self.whole = ALL

    def settle(self, bicycles: Floats) -> tuple[list[str], list[str]]:
        """The classes that add up to the volume, and those that one of them already holds."""
        parts = [name for name in self.values if name != ALL]
        parts = [name for name in parts if not self._is_subtotal(name, parts)]
        if ALL not in self.values:
            for name in parts:
                others = [other for other in parts if other != name]
                if self.first[name].label.unknown and others[1:] and self._agree(name, others):
                    self.whole, parts = name, others
                    break
        if self.whole in self.values and parts:
            return self._against_whole(parts, bicycles)
        within = [name for name in parts if self.first[name].label.relation == "included"]
        parts = [name for name in parts if name not in within]
        self._refuse_unknown(parts)
        if parts and all(self.types[name] in HEAVY_TYPES for name in parts):
            entry = self.first[parts[0]]
            problem = f"the only class that was counted here is '{parts[0]}'. Where are the cars?"
            raise doubt(entry.where, problem, _written(entry), "all vehicles")
        return parts or [ALL][: ALL in self.values], within

    def volume(
        self, k: int, slot: Slot, entries: Sequence[Entry], added: list[str], within: list[str]
    ) -> Volume:
        known = {name: values[k] for name, values in self.values.items() if not math.isnan(values[k])}
        summed = [name for name in added if name in known]
        if (
            self.whole in known
            and self.whole not in added
            and not any(self.types[n] == "car" for n in summed)
        ):
            # Where the classes were not counted, the total is the count.
            summed = [self.whole]
        for entry in entries:
            if (name := class_of(entry)) not in summed:
                is_part = name in within or (self.whole in summed and name in added)
                entry.account = Account.PART if is_part else Account.TOTAL
        heavy = {
            kind: sum(known.get(name, 0.0) for name in (*added, *within) if self.types[name] == kind)
            for kind in HEAVY_TYPES
        }
        lacks_cars = self.writes_zeros and any(math.isnan(e.value) and e.label.type == "car" for e in entries)
        is_missing = not summed or (lacks_cars and self.whole not in summed)
        total = math.nan if is_missing else sum(known[name] for name in summed)
        return Volume(
            *slot, total, heavy, [entry for entry in entries if class_of(entry) in summed] or entries
        )

    def _against_whole(self, parts: list[str], bicycles: Floats) -> tuple[list[str], list[str]]:
        whole = self.whole
        is_stated = whole != ALL or self.first[ALL].label.vehicles == ALL
        if not is_stated and all(self.first[name].label.relation == "added" for name in parts):
            return [whole, *parts], []
        # Some classes may overlap others, and a total may hold the bicycles.
        for size in range(min(len(parts), 3)):
            for without in combinations(parts[:15], size):
                rest = [name for name in parts if name not in without]
                if self._agree(whole, rest) or self._agree(whole, rest, bicycles):
                    if not any(self.types[name] == "car" for name in rest):
                        return [whole], rest
                    return rest, []
        excess = np.nan_to_num(self._sum(parts) - self.values[whole])
        if any(self.types[name] == "car" for name in parts) or (excess > ROUNDING).any():
            k = int(np.argmax(abs(excess) > ROUNDING))
            entry = next(entry for entry in self.slots[k] if class_of(entry) == whole)
            problem = (
                f"{entry.movement} at {clock(entry.span[0])} is {self.values[whole][k]:g} in all, but its "
                f"classes ({', '.join(parts)}) add up to {self._sum(parts)[k]:g}. Correct them."
            )
            raise doubt(entry.where, problem, _written(entry))
        for name in parts:
            entry = self.first[name]
            if not is_stated and entry.label.relation != "included" and np.nansum(self.values[name]):
                self._refuse_unknown([name])
                problem = (
                    f"the sheet does not say whether the other counts include '{name}'. If they do not, "
                    "write added in place of included below."
                )
                raise doubt(entry.where, problem, _written(entry), f"{_written(entry)} included")
        return [whole], parts

    def _sum(self, names: Sequence[str]) -> Floats:
        rows = np.array([self.values[name] for name in names])
        return np.where(np.isnan(rows).all(axis=0), np.nan, np.nansum(rows, axis=0))

    def _agree(self, total: str, parts: Sequence[str], more: Floats | float = 0.0) -> bool:
        differences = self.values[total] - self._sum(parts) - more
        return not np.isnan(differences).all() and not (abs(differences) > ROUNDING).any()

    def _is_subtotal(self, name: str, parts: Sequence[str]) -> bool:
        """As "Heavy" is, beside the trucks and buses that add up to it."""
        is_named = self.first[name].label.is_total
        for types, names in _GROUPS.items():
            if self.types[name] in types and (is_named or name in names):
                family = [other for other in parts if other != name and self.types[other] in types]
                own = [other for other in family if self.types[other] == self.types[name]]
                if any(len(some) > 1 - is_named and self._agree(name, some) for some in (family, own)):
                    return bool(np.nansum(self.values[name]))
        return False

    def _refuse_unknown(self, names: Sequence[str]) -> None:
        for entry in (self.first[name] for name in names):
            if entry.label.unknown and entry.label.relation != "added" and entry.value:
                problem = (
                    f"'{entry.label.unknown}' is no class that is known, and no total shows what it is. To "
                    "count it, write cars, trucks, buses or all vehicles in place of none below."
                )
                raise doubt(entry.where, problem, entry.label.unknown)


def _written(entry: Entry) -> str:
    """The cell or tab that names an entry's class, as a mapping can name it."""
    table, wanted = entry.table, entry.label.vehicles
    row, _ = table.place(entry.row.position, entry.column.position)
    for text in (*(text for cells in table.sheet.rows[row::-1] for text in cells), table.sheet.tab):
        if wanted and read_label(text).vehicles == wanted:
            return text
    return table.sheet.tab or table.column_name(entry.column)
