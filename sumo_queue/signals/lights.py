"""The lights that a controller can show, in the one form from which every interval is measured."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sumo_queue.signals.sumo_time import milliseconds


@dataclass(frozen=True)
class Clock:
    """A scenario's steps. SUMO changes a light at the start of the step in which the change falls."""

    step: float = 1.0
    begin: float = 0.0
    end: float = 86_400.0

    def step_of(self, time: int) -> int:
        """The start of the step that holds a time, both in milliseconds."""
        return time - (time - milliseconds(self.begin)) % milliseconds(self.step)


@dataclass(frozen=True)
class Lights:
    """A graph: each node is a state with the least time that it is shown, and each edge a possible change."""

    states: tuple[str, ...]
    #: In milliseconds.
    durations: tuple[int, ...]
    changes: tuple[tuple[int, int], ...]

    @classmethod
    def sequence(cls, shown: Sequence[tuple[str, int]], *, repeats: bool) -> Lights:
        """States in a row, with their milliseconds. One that falls between two steps is never seen."""
        seen = [(state, duration) for state, duration in shown if duration > 0]
        count = len(seen)
        changes = tuple((k, (k + 1) % count) for k in range(count if repeats else count - 1))
        return cls(tuple(state for state, _ in seen), tuple(duration for _, duration in seen), changes)

    @classmethod
    def side_by_side(cls, parts: Iterable[Lights]) -> Lights:
        """One graph that holds all the parts, with no change from one to another."""
        states: list[str] = []
        durations: list[int] = []
        changes: list[tuple[int, int]] = []
        for part in parts:
            changes += [(a + len(states), b + len(states)) for a, b in part.changes]
            states += part.states
            durations += part.durations
        return cls(tuple(states), tuple(durations), tuple(changes))

    def recurring(self) -> Lights:
        """Without the states to which no change leads, which can only be seen as the scenario begins."""
        kept = set(range(len(self.states)))
        while (reached := {b for a, b in self.changes if a in kept}) != kept:
            kept = reached
        number = {node: k for k, node in enumerate(sorted(kept))}
        return Lights(
            tuple(self.states[node] for node in number),
            tuple(self.durations[node] for node in number),
            tuple((number[a], number[b]) for a, b in self.changes if a in kept),
        )
