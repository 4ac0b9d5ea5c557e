"""SUMO's own form of turning counts: <edgeRelation> elements within <interval>s."""

from __future__ import annotations

from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.scenario.xml import Reader
from sumo_queue.sheets.counts.records import Count, Movement


def read_relations(path: Path) -> list[Count]:
    counts, interval = [], None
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
            movement = Movement("", element["from"], element["to"], by_edges=True)
            where = f"{element.path}, line {element.line}"
            counts.append(Count(movement, interval.time("begin"), interval.time("end"), vehicles, where))
    if not counts:
        raise InputError(f"{path} is XML, but holds no <edgeRelation> with a turning count.")
    return counts
