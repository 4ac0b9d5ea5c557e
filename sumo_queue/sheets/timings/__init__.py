"""Timing sheets: those that engineers type, and our own timing-sheets.csv."""

from sumo_queue.sheets.timings.blank import blank_sheet
from sumo_queue.sheets.timings.reading import Timings, read_timings

__all__ = ["Timings", "blank_sheet", "read_timings"]
