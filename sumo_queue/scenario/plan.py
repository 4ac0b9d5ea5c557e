"""Signal programs, and plans made of them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Phase:
    """One signal state, held for `duration` seconds. `state` has a letter for each link index."""

    duration: float
    state: str
    min_duration: float | None = None
    max_duration: float | None = None


@dataclass(frozen=True)
class Program:
    """One signal's phases. Phase 0 starts at the absolute times `offset + n * cycle`."""

    signal: str
    phases: tuple[Phase, ...]
    offset: float = 0.0
    kind: str = "static"

    @property
    def cycle(self) -> float:
        return sum(phase.duration for phase in self.phases)


@dataclass(frozen=True)
class Plan:
    """Programs that replace a scenario's own. Signals that it does not name keep theirs."""

    programs: tuple[Program, ...] = ()
