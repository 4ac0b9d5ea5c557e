"""The cycle of a coordinated actuated controller, as its force-offs lay it out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sumo_queue.signals.kinds.actuated import Actuated

Durations = Sequence[float] | NDArray[np.float64]


@dataclass(frozen=True)
class ForceOffTiming:
    """Sequences follow the controller's usual order."""

    cycle: float
    #: The place of the green that holds the coordination, and the time at which it ends in some cycle.
    main: int
    main_ends: float
    #: If every phase runs to its force-off.
    durations: tuple[float, ...]
    #: The seconds by which each phase may end before its force-off.
    windows: tuple[float, ...]

    def offset(self, durations: Durations) -> float:
        """When the first phase starts, if the main green ends on time."""
        return float((self.main_ends - sum(durations[: self.main + 1])) % self.cycle)

    def slack(self, durations: Durations, place: int) -> float:
        """The seconds that the phases since the main green have left unused."""
        count = len(durations)
        since = [k % count for k in range(self.main + 1, self.main + 1 + (place - self.main - 1) % count)]
        return float(sum(self.durations[k] - durations[k] for k in since))


def force_off_timing(control: Actuated) -> ForceOffTiming | None:
    """None for a controller that no earliestEnd holds to a common cycle."""
    cycle, order = control.cycle, control.usual_order
    phases = [control.program.phases[k] for k in order]
    held = [place for place, phase in enumerate(phases) if phase.earliest_end is not None]
    if not (control.coordinated and cycle and held):
        return None
    ends = [phase.earliest_end if phase.latest_end is None else phase.latest_end for phase in phases]
    windows = [
        cycle if phase.earliest_end is None else ((end or 0.0) - phase.earliest_end) % cycle
        for phase, end in zip(phases, ends, strict=True)
    ]
    main = min(held, key=lambda place: (windows[place], -phases[place].duration))
    durations, time = [0.0] * len(order), ends[main] or 0.0
    for place in [*range(main + 1, len(order)), *range(main)]:
        k, end = order[place], ends[place]
        seconds = phases[place].duration if end is None else (end - time) % cycle
        durations[place] = min(max(seconds, control.shortest(k)), control.longest(k))
        time += durations[place]
    durations[main] = cycle - sum(durations)
    if durations[main] <= 0:
        return None
    main_ends = control.program.offset + (ends[main] or 0.0)
    return ForceOffTiming(cycle, main, main_ends, tuple(durations), tuple(windows))
