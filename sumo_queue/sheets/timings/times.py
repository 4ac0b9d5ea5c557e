"""The checks that a pattern's times add up, and the point that its offset counts from."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sumo_queue.sheets.timings.patterns import Pattern, Row
from sumo_queue.signals.cabinet import OffsetReference

#: Seconds by which two sums may differ. Times are keyed in to a tenth.
SLACK = 0.051
#: The words for each point that an offset can time. The first that fits holds.
_POINTS = {
    "dont-walk": r"don.?t.walk|fdw|flash",
    "last-green": r"(last|lag\w*|later).*green|ts1",
    "yellow": r"yellow|amber|end of (\w+ )?green|170|yield|force.?off",
    "end-of-red": r"end.of.*(red|split)",
    "first-green": r"green|ts2",
}
#: A phase's row, its number and its split.
Timed = tuple[Row, int, float]


def split_of(row: Row, cycle: float | None) -> float:
    """The row's split, or its green with its yellow and red. Where it has both, they must agree."""
    change = (row.seconds("yellow") or 0.0) + (row.seconds("red") or 0.0)
    name = "green" if row["green"] else "max_green"
    split, green = row.seconds("split", cycle), row.seconds(name)
    if split is None:
        if not green:
            raise row.error("the phase needs a split, a green or a max_green.")
        return round(green + change, 3)
    if green is not None and abs(green + change - split) > SLACK:
        raise row.error(
            f"the {name}, yellow and red add up to {green:g} + {row['yellow'] or 0} + {row['red'] or 0} = "
            f"{green + change:g} s, but the split is {split:g} s. Correct one, or empty it."
        )
    if split <= change:
        raise row.error(f"the split of {split:g} s leaves no green after {change:g} s of yellow and red.")
    return split


def check_minimum(row: Row, split: float) -> None:
    yellow, red, least = (row.seconds(name) or 0.0 for name in ("yellow", "red", "min_green"))
    if least + yellow + red > split + SLACK:
        raise row.error(
            f"the min_green, yellow and red need {least:g} + {yellow:g} + {red:g} = "
            f"{least + yellow + red:g} s, but the split is {split:g} s."
        )


def check_sums(pattern: Pattern, sides: Sequence[Sequence[Sequence[Timed]]], cycle: float | None) -> None:
    """`sides` has each ring's phases between two barriers. The rings must agree, and fill the cycle."""
    for rings in sides:
        for ring in rings[1:]:
            if abs(_length(ring) - _length(rings[0])) > SLACK:
                rows = ", ".join(row.where.rpartition(", ")[2] for row, *_ in (*rings[0], *ring))
                raise ring[-1][0].error(
                    f"the rings disagree at the barrier. {_sum(rings[0]).capitalize()}, but "
                    f"{_sum(ring)} ({rows})."
                )
    around = [phase for rings in sides for phase in rings[0]]
    if cycle is not None and abs(_length(around) - cycle) > SLACK:
        raise pattern.row_with("cycle").error(
            f"the splits of signal '{pattern.signal}' miss the cycle of {cycle:g} s: {_sum(around)}."
        )


def reference_of(pattern: Pattern, phases: Sequence[int]) -> OffsetReference | None:
    """The point that the sheet names, of the phases that it names or else of these."""
    text = pattern["reference"].lower()
    if not text:
        return None
    point = next((point for point, said in _POINTS.items() if re.search(said, text)), None)
    if point is None:
        raise pattern.row_with("reference").error(
            f"'{pattern['reference']}' is no point that an offset can count from. Write green, last green, "
            "yellow, end of red or don't walk."
        )
    named = re.search(r"phases? (\d+)(?: ?(?:and|,|\+|&) ?(\d+))?", text)
    return OffsetReference(point, tuple(int(n) for n in named.groups() if n) if named else tuple(phases))


def _length(ring: Sequence[Timed]) -> float:
    return round(sum(split for *_, split in ring), 3)


def _sum(ring: Sequence[Timed]) -> str:
    if len(ring) == 1:
        return f"phase {ring[0][1]} takes {_length(ring):g} s"
    numbers, splits = ", ".join(str(number) for _, number, _ in ring), " + ".join(f"{s:g}" for *_, s in ring)
    return f"phases {numbers} take {splits} = {_length(ring):g} s"
