"""The old place of the table reader, until the timing sheets and UTDF have moved to `table.py`."""

from sumo_queue.sheets.table import Sheet, is_xml, number, read_sheets

__all__ = ["Sheet", "is_xml", "number", "read_sheets"]
