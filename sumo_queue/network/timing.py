"""Signal timings as arrays, the form in which models and searches handle them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sumo_queue.scenario.roads import Link
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.program import Program

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

#: The state letters that let a vehicle go: with right of way, and after giving way.
PRIORITY = "GO"
GIVE_WAY = "gso"


@dataclass(frozen=True, eq=False)
class Timing:
    """Every phase's duration, signal after signal, and every signal's offset. Also a gradient's shape."""

    durations: Floats
    offsets: Floats


@dataclass(frozen=True, eq=False)
class SignalTable:
    """The programs whose phases a `Timing` lists."""

    programs: tuple[Program, ...]

    @cached_property
    def first_phase(self) -> Ints:
        """Where each signal's phases start in `Timing.durations`, and then their total."""
        return np.cumsum([0] + [len(program.phases) for program in self.programs], dtype=np.int64)

    @cached_property
    def signal_of_phase(self) -> Ints:
        return np.repeat(np.arange(len(self.programs)), np.diff(self.first_phase))

    @cached_property
    def position(self) -> dict[str, int]:
        return {program.signal: i for i, program in enumerate(self.programs)}

    def letters(self, link: Link) -> dict[int, str]:
        """What a link is shown in each phase, by position in `Timing.durations`. Empty if unsignalised."""
        if link.signal not in self.position or link.link_index is None:
            return {}
        signal = self.position[link.signal]
        phases = enumerate(self.programs[signal].phases, int(self.first_phase[signal]))
        return {number: phase.state[link.link_index] for number, phase in phases}

    def timing(self, plan: Plan | None = None) -> Timing:
        """The timing under a plan that has the same phases; without one, the table's own."""
        changed = {program.signal: program for program in plan.programs} if plan else {}
        programs = [changed.get(program.signal, program) for program in self.programs]
        return Timing(
            np.array([phase.duration for program in programs for phase in program.phases], dtype=float),
            np.array([program.offset for program in programs], dtype=float),
        )

    def cycles(self, timing: Timing) -> Floats:
        return self._by_signal(timing.durations)

    def splits(self, timing: Timing) -> Floats:
        """Each phase's share of its cycle."""
        return timing.durations / self.cycles(timing)[self.signal_of_phase]

    def gradient_from_splits(self, timing: Timing, by_split: Floats) -> Timing:
        """The chain rule from a gradient in the splits to one in the durations."""
        of = self.signal_of_phase
        mean = self._by_signal(by_split * self.splits(timing))
        return Timing((by_split - mean[of]) / self.cycles(timing)[of], np.zeros(len(self.programs)))

    def _by_signal(self, by_phase: Floats) -> Floats:
        return np.bincount(self.signal_of_phase, by_phase, len(self.programs)).astype(float)
