"""Actuated control: a green lasts between its minimum and its maximum, as gaps or delays call for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from math import inf

from sumo_queue.signals.controllers.fixed import written_minimums
from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import Program
from sumo_queue.signals.sumo_time import milliseconds, parse_time

#: SUMO's gap-actuated controller shows no phase for less than this many seconds.
SHORTEST_PHASE = 1.0


@dataclass(frozen=True)
class Actuated:
    program: Program

    @property
    def coordinated(self) -> bool:
        return self.program.is_set("coordinated")

    @property
    def cycle(self) -> float | None:
        if self.coordinated:
            return parse_time(self.program.parameter("cycleTime") or self.program.cycle)
        never_varies = all(self.shortest(k) >= self.longest(k) for k in range(len(self.program.phases)))
        if never_varies and self.program.in_written_order and not self.program.has_own_logic:
            return sum(self.shortest(k) for k in range(len(self.program.phases)))
        return None

    def shortest(self, k: int) -> float:
        """A phase lasts at least its minDur, whatever its duration says."""
        phase = self.program.phases[k]
        least = phase.duration if phase.min_duration is None else phase.min_duration
        if "minDur" in dict(phase.other):
            # The minimum is a condition. Unless that is a plain number, nothing is known of it.
            least = 0.0 if f"minDur:{k}" in dict(self.program.conditions) else least
            with suppress(KeyError, ValueError):
                least = float(dict(self.program.conditions)[f"minDur:{k}"])
        return max(least, SHORTEST_PHASE if self.program.kind == "actuated" else 0.001)

    def longest(self, k: int) -> float:
        """A phase with a minDur and no maxDur has no maximum."""
        phase = self.program.phases[k]
        unset = phase.duration if phase.min_duration is None else inf
        return max(unset if phase.max_duration is None else phase.max_duration, self.shortest(k))

    def lights(self, clock: Clock) -> Lights:
        phases = self.program.phases
        return Lights(
            tuple(phase.state for phase in phases),
            tuple(milliseconds(self.shortest(k)) for k in range(len(phases))),
            tuple((k, to) for k, phase in enumerate(phases) for to in phase.next or [(k + 1) % len(phases)]),
        ).recurring()

    def minimum_durations(self) -> dict[str, float]:
        return written_minimums(self.program)
