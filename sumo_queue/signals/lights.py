"""The lights that a controller can show, in the one form from which every interval is measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

from sumo_queue.signals.sumo_time import milliseconds

#: States in a row, each with its milliseconds.
Shown = Sequence[tuple[str, int]]
#: States in a row, each after the second at which it begins.
Changes = Sequence[tuple[float, str]]


def timed(changes: Changes) -> Shown:
    """The last state is only known to have begun."""
    times = [milliseconds(time) for time, _ in changes]
    durations = [*(end - start for start, end in pairwise(times)), 1]
    return [(state, duration) for (_, state), duration in zip(changes, durations, strict=True)]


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
    #: Links whose green the controller holds for so many milliseconds, whatever the states' durations.
    held_greens: tuple[tuple[int, int], ...] = ()
    #: How many of the first changes only tell what came before, and end no interval that counts.
    lead_in: int = 0
    #: The most milliseconds of each state that has a yellow or a red-yellow, if not `durations`.
    longest: tuple[float, ...] = ()

    @classmethod
    def sequence(cls, shown: Shown, *, repeats: bool, after: Shown = ()) -> Lights:
        """States in a row, which follow those of `after`. One that falls between two steps is never seen."""
        earlier = [pair for pair in after if pair[1] > 0]
        seen = earlier + [pair for pair in shown if pair[1] > 0]
        count = len(seen)
        return cls(
            tuple(state for state, _ in seen),
            tuple(duration for _, duration in seen),
            tuple((k, (k + 1) % count) for k in range(count if repeats else count - 1)),
            lead_in=max(len(earlier) - 1, 0),
        )

    def with_skips(self, step: float) -> Lights:
        """With the changes that pass over a state which may fall between two steps."""
        changes = list(self.changes)
        for node, duration in enumerate(self.durations):
            if duration < milliseconds(step):
                before, after = [a for a, b in changes if b == node], [b for a, b in changes if a == node]
                changes = list(dict.fromkeys([*changes, *product(before, after)]))
        return replace(self, changes=tuple(changes))
