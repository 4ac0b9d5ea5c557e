"""How a study's results are worded for their reader. None of it changes a run or a plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from sumo_queue.errors import InputError
from sumo_queue.scenario import Scenario
from sumo_queue.sheets.names import read_names
from sumo_queue.writing import StrPath

NamesSource = StrPath | Mapping[str, str] | None


@dataclass(frozen=True)
class Unit:
    symbol: str
    #: What one of it comes to inside the package: in metres, metres a second, or litres.
    size: float

    def of(self, value: float) -> float:
        return value / self.size


@dataclass(frozen=True)
class Units:
    """For pages, figures and sentences. Files for programs are always metric."""

    name: str
    #: Of a queue or a crossing, and of a corridor.
    length: Unit
    distance: Unit
    speed: Unit
    fuel: Unit


METRIC = Units("metric", Unit("m", 1.0), Unit("km", 1000.0), Unit("km/h", 1 / 3.6), Unit("litres", 1.0))
US = Units("us", Unit("ft", 0.3048), Unit("mi", 1609.344), Unit("mph", 0.44704), Unit("gallons", 3.785411784))
UNITS = {units.name: units for units in (METRIC, US)}


@dataclass(frozen=True)
class Presentation:
    units: Units = METRIC
    #: Heads the report and the timing sheets, in place of the scenario's name.
    title: str = ""


def presented(
    scenario: Scenario, units: str, title: str | None, names: NamesSource
) -> tuple[Scenario, Presentation]:
    """The scenario with the names given to its signals and roads, and the other two choices checked."""
    if not isinstance(units, str) or units.lower() not in UNITS:
        raise InputError(f"There are no units {units!r}. Choose {' or '.join(UNITS)}.")
    if title is not None and not isinstance(title, str):
        raise InputError(f"The title must be text, not {type(title).__name__}.")
    if names is not None:
        scenario = replace(scenario, roads=read_names(names, scenario).given_to(scenario.roads))
    return scenario, Presentation(UNITS[units.lower()], (title or "").strip())
