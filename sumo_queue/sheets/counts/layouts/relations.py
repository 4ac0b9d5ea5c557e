"""SUMO's own form of turning counts: <edgeRelation> elements within <interval>s."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.scenario.xml import Reader
from sumo_queue.sheets.counts.tables import Column, Row, Table
from sumo_queue.sheets.counts.titles import Title
from sumo_queue.sheets.counts.words import NOTHING, Label
from sumo_queue.sheets.table import Sheet


@dataclass(frozen=True, eq=False)
class _Lines(Sheet):
    def where(self, row: int, column: int | None = None) -> str:
        return f"{self.path}, line {row + 1}"


def read_relations(path: Path) -> Table:
    rows, values, interval, title = [], [], None, Title()
    for element in Reader().read(path):
        if element.tag == "interval":
            interval = element
        elif element.tag == "edgeRelation":
            if interval is None:
                raise element.error("an <edgeRelation> stands outside any <interval>.")
            if "count" not in element.attributes and "probability" in element.attributes:
                raise element.error("this is a turning share. A demand needs vehicles, as count='120'.")
            if (vehicles := element.number("count")) < 0:
                raise element.error(f"the count {vehicles:g} is negative.")
            label = Label(approach=element["from"], turn=element["to"], by_edges=True)
            rows.append(Row(element.line - 1, label, title, interval.time("begin"), interval.time("end")))
            values.append([vehicles])
    if not rows:
        raise InputError(
            f"{path} is XML or HTML, but holds no <edgeRelation> with a turning count. If it is a "
            "spreadsheet, save it as .xlsx or CSV."
        )
    return Table(_Lines(path, "", ()), [Column(0, NOTHING, "count", 0)], rows, np.array(values))
