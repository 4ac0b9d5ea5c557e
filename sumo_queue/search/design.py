"""A candidate of the search."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from sumo_queue.network.timing import Timing
from sumo_queue.scenario import Plan, Program
from sumo_queue.search.space import Space

PRESENT = "present"
START = "start"
ALL_DAY = "all-day"
#: A design that somebody else's optimiser asked for.
POINT = "point"


@dataclass(frozen=True, eq=False)
class Design:
    """What the signals run in one period. A run of the day tries one design for each period."""

    #: How it came about: present, start, all-day, model, step, probe, settings or point.
    kind: str
    #: A signal that has none here keeps its present program.
    programs: tuple[Program, ...] = ()
    #: The phase sequences, and the greens and offsets, that it was made from, if it was made by the search.
    space: Space | None = None
    timing: Timing | None = None
    #: By signal, the name of its controller's setting.
    controllers: Mapping[str, str] = field(default_factory=dict)
    #: The user's own plan, where it is more than one program a signal.
    given: Plan | None = None

    @property
    def is_fixed_time(self) -> bool:
        """Whether SUMO shows its timing as it stands, so that a model can be fitted to its runs."""
        return self.timing is not None and all(program.kind == "static" for program in self.programs)


#: One design for each period.
DayDesign = tuple[Design, ...]
