"""The layouts of count sheets. Each is a function that gives the tables which it finds in a sheet.

A layout only says which cells are numbers of what. The checks of totals and classes are the same for all.
"""

from collections.abc import Callable

from sumo_queue.sheets.cells import Sheet
from sumo_queue.sheets.counts.layouts.times_across import times_across
from sumo_queue.sheets.counts.layouts.times_down import times_down
from sumo_queue.sheets.counts.tables import Table
from sumo_queue.sheets.counts.titles import Title

#: The first that finds a table reads the sheet. The title is what the workbook and the tab's name say.
LAYOUTS: tuple[Callable[[Sheet, Title], list[Table]], ...] = (times_across, times_down)
