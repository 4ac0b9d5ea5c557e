"""The layouts of count sheets. Each is a module with the two functions of `Layout`.

A layout only says which cells are numbers of what. The checks of totals and classes are the same for all.
"""

from typing import Protocol

from sumo_queue.sheets.counts.layouts import times_across, times_down
from sumo_queue.sheets.counts.tables import Table
from sumo_queue.sheets.counts.titles import Title
from sumo_queue.sheets.table import Sheet


class Layout(Protocol):
    def fits(self, sheet: Sheet) -> bool: ...

    def tables(self, sheet: Sheet, title: Title) -> list[Table]:
        """`title` is what the workbook and the tab's name say."""


#: The first that fits reads the sheet.
LAYOUTS: tuple[Layout, ...] = (times_across, times_down)
