"""A sheet as the mapping has it: with other words in some cells, and some cells left out."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.accounts import Balance
from sumo_queue.sheets.counts.mapping import Mapped
from sumo_queue.sheets.counts.roles import role_of
from sumo_queue.sheets.counts.words import SKIPPED
from sumo_queue.sheets.table import Sheet
from sumo_queue.sheets.workbooks import cell_position

_PART = re.compile(
    r"(?:cell ([a-z]{1,3})(\d{1,7})|rows? (\d{1,7})(?:-(\d{1,7}))?|column ([a-z]{1,3}))(?: of (.+))?", re.I
)
#: The columns that may hold numbers as names, and the rows in which their headings are looked for.
_CODED = ("class", "turn", "approach", "direction", "leg")
_HEADING_ROWS = 50


@dataclass
class Corrections:
    mapping: Sequence[Mapped]
    used: set[Mapped] = field(default_factory=set)
    #: The numbers that were taken out.
    skipped: Balance = field(default_factory=Balance)

    def apply(self, sheet: Sheet) -> Sheet:
        if not self.mapping:
            return sheet
        rows = [list(row) for row in sheet.rows]
        for entry in self.mapping:
            meaning, part = " ".join(entry.ids), _PART.fullmatch(entry.movement)
            is_tab = entry.movement.casefold() == sheet.tab.casefold()
            if is_tab:
                self.used.add(entry)
            for row, column in _cells(sheet, entry, part, whole=is_tab and not meaning):
                self.used.add(entry)
                rows[row] += [""] * (column + 1 - len(rows[row]))
                value = spelling.figure(rows[row][column])
                if value is not None and not meaning:
                    self.skipped += Balance(1, value)
                is_heading = not is_tab and (part is None or (part[1] and value is None))
                rows[row][column] = meaning or (SKIPPED if is_heading else "")
        return replace(sheet, rows=rows)

    def tab(self, sheet: Sheet) -> str:
        """The words to read as the tab's name."""
        named = (entry for entry in self.mapping if entry.movement.casefold() == sheet.tab.casefold())
        return next((" ".join(entry.ids) for entry in named), sheet.tab)

    def check_used(self) -> None:
        for entry in self.mapping:
            if entry not in self.used:
                raise InputError(
                    f"{entry.where}: '{entry.movement}' is not an approach such as NB, a movement such as "
                    "NBL, or a heading, tab, row, column or cell of the counts."
                )


def _cells(
    sheet: Sheet, entry: Mapped, part: re.Match[str] | None, *, whole: bool
) -> Iterator[tuple[int, int]]:
    every = ((r, c, text) for r, row in enumerate(sheet.rows) for c, text in enumerate(row) if text)
    if part is None:
        name = entry.movement.casefold()
        # A code such as 5 is not a count of 5: it is under a heading such as Class.
        coded = {
            c for row in sheet.rows[:_HEADING_ROWS] for c, text in enumerate(row) if role_of(text) in _CODED
        }
        for r, c, text in every:
            if whole or (text.casefold() == name and (c in coded or not name.isdigit())):
                yield r, c
    elif part[6] and part[6].casefold() not in (sheet.tab.casefold(), sheet.path.name.casefold()):
        return
    elif part[1]:
        row, column = cell_position(part[1], int(part[2]))
        if 0 <= row < len(sheet.rows):
            yield row, column
    elif entry.ids:
        raise InputError(f"{entry.where}: a row or column can only be none. To rename it, name its heading.")
    elif part[3]:
        yield from ((r, c) for r, c, _ in every if int(part[3]) <= r + 1 <= int(part[4] or part[3]))
    else:
        yield from ((r, c) for r, c, _ in every if c == cell_position(part[5], 1)[1])
