"""Each phase's place in the rings: as the sheet gives it, or by NEMA's numbers."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from sumo_queue.sheets.timings.patterns import Row

#: A phase's barrier, ring and position.
Place = tuple[int, int, float]
#: The phases in each ring, between each two barriers.
Sides = list[list[list[int]]]
_NEMA_PHASES = 8


def nema_places(rows: Mapping[int, Row], lagging: Collection[int] = ()) -> dict[int, Place]:
    """1 and 2 run beside 5 and 6, and then 3 and 4 beside 7 and 8. A left turn leads unless it is to lag."""
    places: dict[int, Place] = {}
    for number, row in rows.items():
        ring, barrier = row.whole("ring"), row.whole("barrier")
        if number > _NEMA_PHASES and not (ring and barrier):
            raise row.error(f"phase {number} has no place in NEMA's rings. Give its ring and its barrier.")
        position = row.whole("position") or number + _lag(row, number in lagging)
        places[number] = barrier or (number - 1) // 2 % 2 + 1, ring or (number - 1) // 4 + 1, position
    return places


def sequence_places(rows: Mapping[int, Row]) -> dict[int, Place]:
    """One ring, in the order of the rows."""
    return {
        n: (1, 1, row.whole("position") or k + _lag(row, False)) for k, (n, row) in enumerate(rows.items(), 1)
    }


def lagging_by_order(rows: Mapping[int, Row]) -> list[int]:
    """The left turns that are listed after their ring's through phase, in rows that follow the rings."""
    if any(row["position"] or row["lag"] for row in rows.values()):
        return []
    places, order = nema_places(rows), list(rows)
    for ring in {place[1] for place in places.values()}:
        barriers = [places[number][0] for number in order if places[number][1] == ring]
        if barriers != sorted(barriers):
            return []
    return [
        n for n in order if n % 2 and n + 1 in order[: order.index(n)] and places[n][:2] == places[n + 1][:2]
    ]


def sides_of(places: Mapping[int, Place], rows: Mapping[int, Row]) -> Sides:
    found: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for number in sorted(places, key=places.__getitem__):
        barrier, ring, _ = places[number]
        before = found[barrier][ring]
        if before and places[before[-1]] == places[number]:
            raise rows[number].error(f"phases {before[-1]} and {number} have the same position in one ring.")
        before.append(number)
    return [list(rings.values()) for rings in found.values()]


def _lag(row: Row, lags: bool) -> float:
    """How far a phase moves from its number's place: past its neighbour, if at all."""
    text = row["lag"].lower()
    if lags or re.fullmatch(r"lag(s|ging)?|yes|y|x|true|1", text):
        return 1.5
    if re.fullmatch(r"lead(s|ing)?", text):
        return -1.25
    if text not in ("", "no", "n", "false", "0"):
        raise row.error(f"'{row['lag']}' is neither lead nor lag.")
    return 0.0
