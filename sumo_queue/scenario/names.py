"""What people call a scenario's signals, roads and movements, and what their model states of each turn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from xml.etree import ElementTree

from sumo_queue.scenario.compass import BEARINGS, TURNS
from sumo_queue.scenario.roads import Roads
from sumo_queue.scenario.xml import Element

#: A <param> with one of these keys, and an id after it, gives a name wherever it stands in a scenario.
SIGNAL_KEY = "sumo-queue.signal:"
ROAD_KEY = "sumo-queue.road:"
BOUND_KEY = "sumo-queue.bound:"
TURN_KEY = "sumo-queue.turn:"
#: The figures that a <param> such as "sumo-queue.lost-time:EDGE EXIT" may state of a turn, with their ranges:
#: vehicles an hour of green in one lane, seconds lost beyond the yellow and red, and the peak-hour factor.
STATED = {"saturation-flow": (1.0, 10_000.0), "lost-time": (-30.0, 60.0), "peak-hour-factor": (0.1, 1.0)}


@dataclass(frozen=True)
class Names:
    """By the signal's id, and by the edge's."""

    signals: Mapping[str, str] = field(default_factory=dict)
    roads: Mapping[str, str] = field(default_factory=dict)
    #: As NB, by an approach's edge; and as L, by that and its exit's with a space between.
    bounds: Mapping[str, str] = field(default_factory=dict)
    turns: Mapping[str, str] = field(default_factory=dict)
    #: By the same key as `turns`, some of the figures in `STATED`.
    stated: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def given_to(self, roads: Roads) -> Roads:
        """These names replace any that the network has."""
        if self == Names():
            return roads
        lanes = {
            key: replace(lane, name=self.roads[lane.edge]) if lane.edge in self.roads else lane
            for key, lane in roads.lanes.items()
        }
        return replace(
            roads,
            lanes=lanes,
            signal_names={**roads.signal_names, **self.signals},
            given_bounds={**roads.given_bounds, **self.bounds},
            given_turns={**roads.given_turns, **self.turns},
            stated={**roads.stated, **self.stated},
        )

    def element(self, id: str) -> ElementTree.Element:
        """For an additional file. A point of interest is the one thing there that cannot change a run."""
        point = ElementTree.Element("poi", id=f"sumo-queue.names.{id}", x="0", y="0", color="invisible")
        point.extend(self.parameters())
        return point

    def parameters(self) -> list[ElementTree.Element]:
        kinds = {SIGNAL_KEY: self.signals, ROAD_KEY: self.roads, BOUND_KEY: self.bounds, TURN_KEY: self.turns}
        values = {key + named: name for key, names in kinds.items() for named, name in names.items()}
        for turn, figures in self.stated.items():
            values |= {f"sumo-queue.{figure}:{turn}": f"{value:g}" for figure, value in figures.items()}
        return [ElementTree.Element("param", key=key, value=value) for key, value in values.items()]


class NamesBuilder:
    """Takes a scenario's elements in order. A signal has its junction's name, unless a <param> names it."""

    def __init__(self) -> None:
        self._found: dict[str, dict[str, str]] = {SIGNAL_KEY: {}, ROAD_KEY: {}, BOUND_KEY: {}, TURN_KEY: {}}
        self._stated: dict[str, dict[str, float]] = {}
        #: By lane, the name of the junction at its end.
        self._junctions: dict[str, str] = {}

    def add(self, element: Element) -> None:
        get = element.attributes.get
        if element.tag == "param":
            prefix, colon, named = get("key", "").partition(":")
            choices = {BOUND_KEY: BEARINGS, TURN_KEY: TURNS}.get(prefix + colon)
            if choices and element["value"] not in choices:
                raise element.error(
                    f"{get('key')} is '{get('value')}', and must be one of {', '.join(choices)}."
                )
            if prefix + colon in self._found:
                self._found[prefix + colon][named] = element["value"]
            elif prefix.startswith("sumo-queue.") and (figure := prefix.partition(".")[2]) in STATED:
                low, high = STATED[figure]
                if not low <= element.number("value") <= high:
                    raise element.error(
                        f"{get('key')} is {get('value')}, and must be from {low:g} to {high:g}."
                    )
                self._stated.setdefault(named, {})[figure] = element.number("value")
        elif element.tag == "junction" and get("name"):
            self._junctions |= dict.fromkeys(get("incLanes", "").split(), element["name"])
        elif element.tag == "connection" and self._junctions:
            name = self._junctions.get(f"{get('from')}_{get('fromLane')}")
            if name and get("tl"):
                self._found[SIGNAL_KEY].setdefault(element["tl"], name)

    def names(self) -> Names:
        signals, roads, bounds, turns = self._found.values()
        return Names(signals, roads, bounds, turns, self._stated)
