"""When a scenario's demand starts and ends, and whom it carries. A SUMO run measures the rest."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from sumo_queue.scenario.inputs import Inputs
from sumo_queue.scenario.xml import Element, Reader
from sumo_queue.signals.sumo_time import parse_time

_DAY = 86_400.0
_SINGLE = {"vehicle", "trip", "person", "container"}
_FLOWS = {"flow", "personFlow", "containerFlow"}
_VEHICLES = {"vehicle", "trip", "flow"}
_PERSONS = {"person", "personFlow"}
_TRIGGERS = {"triggered", "containerTriggered", "split"}


class StatedFlow(NamedTuple):
    """A flow of vehicles whose mean rate the route file gives, in vehicles a second."""

    begin: float
    end: float
    rate: float


@dataclass
class DemandSpan:
    """Takes the elements of route and additional files."""

    begin: float
    #: Whether there are vehicles, or people who bring their own.
    has_vehicles: bool = False
    has_persons: bool = False
    #: Whether a vehicle departs only when it is boarded, loaded or split from a train.
    has_triggered_vehicles: bool = False
    #: The personNumber of each vehicle or flow that states one.
    riders: dict[str, int] = field(default_factory=dict)
    first: float = math.inf
    last: float = -math.inf
    #: Whether a flow has neither an end nor a number, so that SUMO runs it for 24 hours.
    endless: bool = False
    #: Whether a flow draws its departure times from the seed.
    random: bool = False
    #: The first and last edges of the trips and flows that leave their route to SUMO.
    routed_trips: set[tuple[str, str]] = field(default_factory=set)
    #: The flows of vehicles, by id.
    flows: dict[str, StatedFlow] = field(default_factory=dict)
    #: Flows within an <interval> take their times from it.
    _interval: Element | None = None

    def add(self, element: Element) -> None:
        tag = element.tag
        if self._interval is not None and element.depth <= self._interval.depth:
            self._interval = None
        if tag in ("trip", "flow") and element.attributes.keys() & {"from", "to", "via"} == {"from", "to"}:
            self.routed_trips.add((element.attributes["from"], element.attributes["to"]))
        # A value that cannot be read here is "triggered" or the like, or else SUMO reports it.
        with suppress(ValueError, KeyError, ZeroDivisionError):
            self._add_travellers(element)
            if tag in _SINGLE:
                depart = element.attributes["depart"]
                self._cover(*[self.begin if depart == "begin" else parse_time(depart)] * 2)
            elif tag in _FLOWS:
                flow = (self._interval.attributes if self._interval else {}) | element.attributes
                begin, end = self._add_flow(flow)
                if tag == "flow":
                    headway = _headway(flow) or (end - begin) / int(flow["number"])
                    self.flows[flow["id"]] = StatedFlow(begin, end, 1 / headway)
            elif tag == "interval":
                self._interval = element
            elif tag == "stop":
                self.last = max(self.last, parse_time(element.attributes["until"]))

    def _add_travellers(self, element: Element) -> None:
        get = element.attributes.get
        if element.tag in _VEHICLES:
            self.has_vehicles = True
            self.has_triggered_vehicles |= get("depart", get("begin")) in _TRIGGERS
            if (number := int(get("personNumber", 0))) > 0:
                self.riders[element.attributes["id"]] = number
        elif element.tag in _PERSONS or element.tag == "personTrip":
            self.has_persons = True
            self.has_vehicles |= bool(get("vTypes") or {"car", "bicycle"} & set(get("modes", "").split()))

    def _add_flow(self, flow: dict[str, str]) -> tuple[float, float]:
        """Returns when the flow starts and ends."""
        start = self.begin if flow.get("begin", "begin") == "begin" else parse_time(flow["begin"])
        self.random |= "probability" in flow or "exp(" in flow.get("period", "")
        headway = _headway(flow)
        if "end" in flow:
            end = parse_time(flow["end"])
        elif "number" in flow and headway is not None:
            end = start + int(flow["number"]) * headway
        else:
            self.endless = True
            end = start + _DAY
        self._cover(start, end)
        return start, end

    def _cover(self, start: float, end: float) -> None:
        if end >= self.begin:
            self.first, self.last = min(self.first, max(start, self.begin)), max(self.last, end)


def stated_flows(inputs: Inputs, begin: float) -> dict[str, StatedFlow]:
    """The flows of a scenario that starts at `begin`, at the scale of its config."""
    demand, scale = DemandSpan(begin), float(inputs.options.get("scale", 1))
    for path in (*inputs.files.get("additional-files", ()), *inputs.files.get("route-files", ())):
        for element in Reader().read(path):
            demand.add(element)
    return {name: flow._replace(rate=scale * flow.rate) for name, flow in demand.flows.items()}


def _headway(flow: dict[str, str]) -> float | None:
    """The mean time between a flow's departures, if it states a rate."""
    if "period" in flow:
        period = flow["period"].strip()
        return 1 / float(period[4:-1]) if period.startswith("exp(") else parse_time(period)
    if "probability" in flow:
        return 1 / float(flow["probability"])
    return next((3600 / float(flow[name]) for name in flow if name.lower().endswith("perhour")), None)
