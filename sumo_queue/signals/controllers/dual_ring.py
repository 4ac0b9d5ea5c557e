"""NEMA control: two rings of phases that run side by side, and cross each barrier together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

from sumo_queue.errors import InputError
from sumo_queue.signals.controllers.fixed import written_minimums
from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import GREEN, Phase, Program
from sumo_queue.signals.sumo_time import milliseconds, parse_time

#: Where two phases show one link different lights, the first of these wins.
PRECEDENCE = "GgsyYuOor"
#: SUMO's cycle where a coordinated program gives none.
USUAL_CYCLE = "60"

#: The phase numbers that each of the two rings runs between two barriers.
Side = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class DualRing:
    """A phase's `duration` means nothing here. Its split is its maximum green, its yellow and its red."""

    program: Program

    @cached_property
    def phases(self) -> dict[int, Phase]:
        """By NEMA number."""
        if not all(phase.name.strip().isdigit() for phase in self.program.phases):
            raise InputError(f"Each phase of the NEMA signal '{self.program.signal}' needs a number as name.")
        return {int(phase.name): phase for phase in self.program.phases}

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        """The phases between the barriers, in the order of the rings."""
        last = self.numbers("barrierPhases") + self.numbers("barrier2Phases", "coordinatePhases")
        rings = []
        for name in ("ring1", "ring2"):
            parts: list[list[int]] = [[]]
            for number in self.numbers(name):
                parts[-1].append(number)
                parts += [[]] * (number in last)
            # Phases after the last barrier lead up to the first.
            tail = parts.pop()
            parts = [tail + parts[0], *parts[1:]] if parts else [tail]
            rings.append([tuple(part) for part in parts])
        if not any(rings[0]) or len(rings[0]) != len(rings[1]) or not all(rings[0] + rings[1]):
            raise InputError(
                f"The NEMA signal '{self.program.signal}' needs a ring1 and a ring2 with the same barriers."
            )
        return tuple(zip(*rings, strict=True))

    @property
    def coordinated(self) -> bool:
        return self.program.is_set("coordinate-mode")

    @property
    def cycle(self) -> float | None:
        if not self.coordinated:
            return None
        given = (self.program.parameter(key) for key in ("total-cycle-length", "cycle-length", "cycleTime"))
        return parse_time(next(filter(None, given), USUAL_CYCLE))

    def numbers(self, *keys: str) -> list[int]:
        """The phases that the first of these parameters lists. A 0 stands for no phase."""
        listed = next(filter(None, map(self.program.parameter, keys)), "").replace(",", " ").split()
        return [int(text) for text in listed if text.isdigit() and int(text) in self.phases]

    def minimum(self, number: int) -> float:
        phase = self.phases[number]
        return phase.duration if phase.min_duration is None else phase.min_duration

    def maximum(self, number: int) -> float:
        phase = self.phases[number]
        return phase.duration if phase.max_duration is None else phase.max_duration

    def change_time(self, number: int) -> float:
        return (self.phases[number].yellow or 0.0) + (self.phases[number].red or 0.0)

    def split(self, number: int) -> float:
        return self.maximum(number) + self.change_time(number)

    def state(self, number: int, since_green: float = -1.0) -> str:
        """What a phase shows in its green, or so many seconds after it."""
        phase = self.phases[number]
        if since_green < 0:
            return phase.state
        ending = "y" if since_green < (phase.yellow or 0.0) else "r"
        return "".join(ending if letter in GREEN else letter for letter in phase.state)

    def lights(self, clock: Clock) -> Lights:
        """Any pair of phases may follow any other, since those that nobody calls are skipped."""
        pairs = list(dict.fromkeys(pair for side in self.sides for pair in product(*side)))
        states = [combined(*map(self.state, pair)) for pair in pairs]
        durations = [milliseconds(max(map(self.minimum, pair))) for pair in pairs]
        changes = [(0, 0)] * (len(pairs) == 1)
        for (a, old), (b, new) in product(enumerate(pairs), repeat=2):
            if a == b:
                continue
            ending = [number for number in old if number not in new]
            times = {time for n in ending for time in (self.phases[n].yellow or 0.0, self.change_time(n))}
            path = [a]
            for start, end in pairwise(sorted({0.0, *times})):
                path.append(len(states))
                states.append(combined(*(self.state(n, start if n in ending else -1) for n in old)))
                durations.append(milliseconds(end - start))
            changes += pairwise([*path, b])
        return Lights(tuple(states), tuple(durations), tuple(changes))

    def minimum_durations(self) -> dict[str, float]:
        return written_minimums(self.program)


def combined(*states: str) -> str:
    """What the links show while several phases run."""
    return "".join(min(letters, key=(PRECEDENCE + "R").index) for letters in zip(*states, strict=True))
