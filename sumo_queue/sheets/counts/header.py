"""Finding a table's header, however many rows it has, and what it says of each column."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.records import Account
from sumo_queue.sheets.counts.tables import Grid, figure, has_figures
from sumo_queue.sheets.counts.titles import Title, is_title, read_title
from sumo_queue.sheets.counts.words import NOTHING, UNMISTAKABLE, Label, is_count, joined, read_label, role_of
from sumo_queue.sheets.table import is_empty
from sumo_queue.sheets.times import DATE, is_clock

#: A row of numbers that are no larger, between two rows of headings, gives the lanes of each movement.
_MOST_LANES = 6
#: How a row of headings reads "North", by the name at its start.
_ROW_ROLES = {"leg": "leg", "from": "leg", "direction": "direction", "to": "exit", "exit": "exit"}
#: The rows of figures under a heading of which one must have a number in its column.
_LOOK_AHEAD = 30


@dataclass(frozen=True, eq=False)
class Header:
    sheet: Grid
    #: From the top.
    rows: tuple[int, ...]
    #: The first column of numbers. Those to its left name the rows.
    first: int

    @cached_property
    def width(self) -> int:
        return max(len(self.sheet.rows[row]) for row in self.rows)

    def texts(self, column: int) -> list[tuple[int, str]]:
        """The column's own headings with their rows, from the lowest."""
        return [(row, text) for row in self.rows[::-1] if (text := self.sheet.cell(row, column))]

    def labels(self, columns: Sequence[int]) -> list[Label]:
        """What all the rows say of each of the columns of numbers."""
        labels, cuts = [NOTHING] * len(columns), set[int]()
        for row in self._over_numbers:
            own = self._own_labels(row)
            if row != self._over_numbers[-1]:
                own = self._spread(row, self._aligned(row, own, columns), cuts, max(columns, default=0))
            labels = [joined(old, own.get(c, NOTHING)) for old, c in zip(labels, columns, strict=True)]
        self._check_groups(columns, labels)
        return labels

    @cached_property
    def _over_numbers(self) -> list[int]:
        return [row for row in self.rows if any(self.sheet.rows[row][self.first :])]

    def _own_labels(self, row: int) -> dict[int, Label]:
        cells, lowest = self.sheet.rows[row], self._over_numbers[-1]
        roles = (_ROW_ROLES.get(role_of(text)) for text in cells[: self.first])
        role = next(filter(None, roles), "")
        if {"l", "r", "lt", "rt"} & {text.lower() for text in cells}:
            role = "turn"
        labels = {c: _heading(text, role) for c, text in enumerate(cells) if text and c >= self.first}
        # Above the turns, other words are the streets' names.
        names_streets = row != lowest and not any(label.turn or label.type for label in labels.values())
        for c, label in labels.items():
            if names_streets and label.unknown and label.account not in UNMISTAKABLE:
                labels[c] = Label(street=label.unknown) if self.sheet.cell(lowest, c) else label
            elif label.account is Account.PEOPLE and row != self.rows[0] and cells.count(cells[c]) > 1:
                # "Peds EB", under two legs, says which way the people walk and not where.
                labels[c] = label._replace(approach="")
        return labels

    def _aligned(self, row: int, own: dict[int, Label], columns: Sequence[int]) -> dict[int, Label]:
        """With each name moved to the first of its columns, where the names are centred over them."""
        names = sorted(c for c, label in own.items() if label.approach and not label.turn)
        below = {c: read_label(self.sheet.cell(self._turn_row(row), c), "turn") for c in columns}
        starts = [c for c, label in below.items() if label.turn or label.account is Account.PEOPLE]
        if not names or not starts or names[0] <= starts[0] or all(below[c].approach for c in starts):
            return own
        shift, widths = names[0] - starts[0], {b - a for a, b in pairwise(names)}
        width = max(widths, default=starts[-1] + 1 - starts[0])
        groups = {tuple(below.get(c - shift + k, NOTHING).turn for k in range(width)) for c in names}
        if len(widths) > 1 or len(groups) > 1 or shift >= width:
            raise self._misplaced(row, names[0])
        return {c - shift if c in names else c: label for c, label in own.items()}

    def _turn_row(self, above: int) -> int:
        lower = [row for row in self._over_numbers if row > above]
        return next(
            (row for row in lower if any(read_label(t).turn for t in self.sheet.rows[row])), lower[-1]
        )

    def _spread(self, row: int, own: dict[int, Label], cuts: set[int], last: int) -> dict[int, Label]:
        """A heading reaches right to the next one, or to the end of its merged cell or of the group above."""
        spread, label, reach = {}, NOTHING, last
        for c in range(self.first, last + 1):
            if c in own:
                label, reach = own[c], self.sheet.merged.get((row, c), (row, last))[1]
            elif c in cuts or c > reach:
                label = NOTHING
            spread[c] = label
        cuts.update(c for c, label in own.items() if label != Label(street=label.street))
        return spread

    def _check_groups(self, columns: Sequence[int], labels: Sequence[Label]) -> None:
        """Turns run from left to right or back. Any other order shows a name over the wrong column."""
        groups: dict[Label, dict[str, int]] = {}
        for c, label in zip(columns, labels, strict=True):
            is_alone = label.turn in ("L", "T", "R") and not label.exit and self.texts(c)
            if is_alone and not any(_names_a_movement(text) for _, text in self.texts(c)):
                key = Label(junction=label.junction, approach=label.approach, vehicles=label.vehicles)
                groups.setdefault(key, {}).setdefault(label.turn, c)
        # Where the approaches have the same turns, `_aligned` has already seen where each group starts.
        if len({len(group) for group in groups.values()}) > 1:
            for group in groups.values():
                if len(group) == 3 and list(group)[1] != "T":
                    raise self._misplaced(self.rows[0], min(group.values()))

    def _misplaced(self, row: int, column: int) -> InputError:
        problem = (
            "the approaches' names are not over their first columns, so it is unclear which turns belong to "
            "each. Move each name there, or merge its cells."
        )
        return self.sheet.error(row, column, problem)


def _names_a_movement(text: str) -> bool:
    label = read_label(text)
    return bool(label.approach and label.turn)


def find_headers(sheet: Grid) -> Iterator[Header]:
    """A header is the rows of headings just above rows of figures."""
    lines = [k for k, row in enumerate(sheet.rows) if any(row)]
    lines = [k for n, k in enumerate(lines) if not _gives_lanes(sheet, lines[max(n - 1, 0) : n + 2], k)]
    texts: list[int] = []
    for n, k in enumerate(lines):
        cells = sheet.rows[k]
        if not has_figures(cells) and not _starts_with_time(cells, is_under_text=bool(texts)):
            texts.append(k)
            continue
        if texts and (header := _header(sheet, texts, lines[n : n + _LOOK_AHEAD])):
            yield header
        texts = []


def _starts_with_time(cells: Sequence[str], *, is_under_text: bool) -> bool:
    """Such a row is one of a table, even if it has no counts."""
    return any(map(is_clock, cells if is_under_text else cells[:1])) and not is_title(cells)


def _gives_lanes(sheet: Grid, around: Sequence[int], row: int) -> bool:
    if len(around) < 3 or has_figures(sheet.rows[around[0]]) or has_figures(sheet.rows[around[2]]):
        return False
    figures = [value for text in sheet.rows[row] if (value := figure(text)) is not None]
    return (
        0 < max(figures, default=0) <= _MOST_LANES
        and not any(map(is_clock, sheet.rows[row]))
        and any(read_label(text).approach for text in sheet.rows[around[0]])
        and not any(read_label(text).turn for text in sheet.rows[around[0]])
        and any(read_label(text).turn for text in sheet.rows[around[2]])
    )


def _header(sheet: Grid, texts: Sequence[int], below: Sequence[int]) -> Header | None:
    numeric = {c for k in below for c, text in enumerate(sheet.rows[k]) if figure(text) is not None}
    candidates = (
        (place, columns)
        for find in (_movement_columns, _class_columns)
        for place in reversed(range(len(texts)))
        if (columns := find(sheet.rows[texts[place]], numeric, sheet.rows[below[0]]))
    )
    place, columns = next(candidates, (0, []))
    if not columns:
        return None
    first, rows = columns[0], [texts[place]]
    for k in texts[place + 1 :]:
        headings = [text for text in sheet.rows[k][first:] if not is_empty(text)]
        if len(headings) >= min(len(columns), 2) or all(map(role_of, filter(None, sheet.rows[k]))):
            rows.append(k)
    for k in reversed(texts[:place]):
        if not _is_heading_row(sheet, k, first, rows):
            break
        rows.insert(0, k)
    # A group's name may stand over a column that the lowest row leaves out, or has no name for.
    named = [c for k in rows for c, text in enumerate(sheet.rows[k]) if c in numeric and _is_subject(text)]
    return Header(sheet, tuple(rows), min(first, *named) if named else first)


def _movement_columns(cells: Sequence[str], numeric: set[int], under: Sequence[str]) -> list[int]:
    """The columns of numbers that a row names, if it names movements or the columns of a long table."""
    roles = {role_of(text) for text in cells}
    free = [c for c, text in enumerate(cells) if text and not role_of(text)]
    placed = [c for c in free if _is_subject(cells[c], by_place=True)]
    is_table = len(placed) > 1 or roles - {""} or any(map(is_clock, under))
    has_key = bool(placed) and any(text.endswith(":") for text in cells[placed[0] :])
    if has_key:
        return []
    if {*placed} & numeric and is_table:
        return placed
    is_long = roles & {"turn", "approach", "leg", "entry", "direction"} or {"from", "to"} <= roles
    if is_long or "source" in roles or any(map(_names_a_movement, under)):
        counts = [c for c in free if c in numeric and (is_count(cells[c]) or _is_subject(cells[c]))]
        return counts or ([c for c in free if c in numeric] if len(roles - {""}) > 1 else [])
    return []


def _class_columns(cells: Sequence[str], numeric: set[int], under: Sequence[str]) -> list[int]:
    """The columns of a table that leaves its movement to a title or to its tab's name."""
    named = [c for c, text in enumerate(cells) if text and c in numeric and not role_of(text)]
    counts = [c for c in named if is_count(cells[c]) or _is_subject(cells[c])]
    has_times = any(role_of(text) in ("begin", "end", "period", "from") for text in cells)
    has_classes = sum(bool(read_label(cells[c]).vehicles) for c in counts) > 1
    return counts if (has_times or has_classes) and any(map(is_clock, under)) else []


def _is_subject(text: str, *, by_place: bool = False) -> bool:
    """Whether a heading says where the traffic goes or, unless `by_place`, what it is."""
    label = read_label(text)
    if label.has_place or label.account in (Account.PEOPLE, Account.UNASSIGNED):
        return True
    return not by_place and bool(label.vehicles or label.rate or label.account is Account.BICYCLES)


def _is_heading_row(sheet: Grid, row: int, first: int, lower: Sequence[int]) -> bool:
    """Whether a row above the header belongs to it, and is no title."""
    cells = {c: text for c, text in enumerate(sheet.rows[row]) if text and c >= first}
    labels = [_heading(text, "") for text in cells.values()]
    names = [text for text in sheet.rows[row][:first] if text]
    if not cells or any(role_of(text) == "to" and text.endswith(":") for text in cells.values()):
        return False
    if all(label.junction for label in labels) or all(label.days for label in labels):
        return len(labels) > 1
    if is_title(sheet.rows[row]) and not all(map(role_of, names[:1] or [""])):
        return False
    if any(label.has_place for label in labels):
        # Over headings that say it all, such a row is a legend.
        below = [read_label(text) for k in lower for text in sheet.rows[k][first:]]
        placed = [label for label in below if label.has_place]
        is_said = bool(placed) and all(label.approach and label.turn for label in placed)
        return not is_said or any(label.account is not Account.VEHICLES for label in labels)
    if len(cells) == 1:
        # One name over the last columns, such as "Pedestrians", unless it is a title in the table's middle.
        (start,) = cells
        turns = [text for k in lower for text in sheet.rows[k][start:] if read_label(text).turn]
        places = [tuple(sheet.cell(k, c) for k in lower) for c in (first, start)]
        return start > first and not labels[0].unknown and (not turns or places[0] == places[1])
    is_about_times = any(role_of(name) == "begin" for name in names) and not any(
        map(is_clock, cells.values())
    )
    if any(label.junction or label.days for label in labels) or (
        is_title(sheet.rows[row]) and not is_about_times
    ):
        return False
    return all(sheet.cell(lower[0], c) or _is_subject(text) for c, text in cells.items())


def _heading(text: str, role: str) -> Label:
    """A heading may also be a date or "Intersection: 12", over a group of columns."""
    if DATE.search(text) or re.search(r"\w ?[:#] ?\w", text):
        said = read_title([[text]], Title()).label
        if said.junction or said.days:
            return Label(junction=said.junction, days=said.days)
    return read_label(text, role)
