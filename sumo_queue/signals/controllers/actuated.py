"""Actuated control: a green lasts between its minimum and its maximum, as gaps or delays call for."""

from __future__ import annotations

from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, product
from math import gcd, inf

import networkx as nx

from sumo_queue.signals.controllers.fixed import written_minimums
from sumo_queue.signals.lights import Clock, Lights
from sumo_queue.signals.program import GREEN, YELLOW, Program
from sumo_queue.signals.sumo_time import milliseconds, parse_time

#: The most places within a step at which changes are followed one by one.
MOST_FRACTIONS = 10


@dataclass(frozen=True)
class Actuated:
    program: Program

    @property
    def coordinated(self) -> bool:
        return self.program.is_set("coordinated")

    @property
    def has_windows(self) -> bool:
        """Whether a phase must wait for a time in the cycle. Force-offs alone keep no cycle."""
        return any(phase.earliest_end is not None for phase in self.program.phases)

    @property
    def cycle(self) -> float | None:
        if self.coordinated and self.has_windows:
            return parse_time(self.program.parameter("cycleTime") or self.program.cycle)
        never_varies = not any(map(self.varies, range(len(self.program.phases))))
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
        return least

    def longest(self, k: int) -> float:
        """A phase with a minDur and no maxDur has no maximum."""
        phase = self.program.phases[k]
        unset = phase.duration if phase.min_duration is None else inf
        return max(unset if phase.max_duration is None else phase.max_duration, self.shortest(k))

    def varies(self, k: int) -> bool:
        return self.longest(k) > self.shortest(k)

    def following(self, k: int) -> tuple[int, ...]:
        count = len(self.program.phases)
        return tuple(to for to in self.program.phases[k].next if to < count) or ((k + 1) % count,)

    @cached_property
    def usual_order(self) -> tuple[int, ...]:
        """The phases of one cycle in which every green is called, each reached by the fewest changes."""
        count = len(self.program.phases)
        if self.program.in_written_order:
            return tuple(range(count))
        choices = 1 if self.program.kind == "static" else None
        graph = nx.DiGraph((k, to) for k in range(count) for to in self.following(k)[:choices])
        reached = graph.subgraph({0, *nx.descendants(graph, 0)})
        loop = sorted(max(nx.attracting_components(reached), key=len))
        greens = [k for k in loop if is_steady_green(self.program.phases[k].state)] or loop
        order = [greens[0]]
        for k in greens:
            order += nx.shortest_path(graph, order[-1], k)[1:] * (k not in order)
        onward = [to for to in graph[order[-1]] if to != order[-1]]
        back: list[int] = min((nx.shortest_path(graph, to, order[0]) for to in onward), key=len, default=[])
        return tuple(order + back[:-1])

    def lights(self, clock: Clock) -> Lights:
        """Each node is a phase, and how far into a step it is due to start.

        SUMO carries the fractions of its times over from phase to phase, so a yellow of 3.5 s may show as
        3 s in every cycle, or as 4 s. Where the fractions are many, the written minimums stand for them all.
        """
        phases, tick = self.program.phases, milliseconds(clock.step)
        least = [milliseconds(self.shortest(k)) for k in range(len(phases))]
        if self.program.kind == "delay_based":
            # This controller goes on with a green that it may extend until the minimum has been shown.
            least = [-(-ms // tick) * tick if self.varies(k) else ms for k, ms in enumerate(least)]
        grains = [self._grain(k, tick) for k in range(len(phases))]
        if tick // gcd(*least, *grains) > MOST_FRACTIONS:
            tick, grains = 1, [1] * len(phases)
        nodes, changes = [(self._first_phase(clock), 0)], []
        for node, (k, late) in enumerate(nodes):
            for onward in product(self.following(k), range((late + least[k]) % grains[k], tick, grains[k])):
                nodes += [onward] * (onward not in nodes)
                changes.append((node, nodes.index(onward)))
        return Lights(
            tuple(phases[k].state for k, _ in nodes),
            tuple((late + least[k]) // tick * tick for k, late in nodes),
            tuple(changes),
        ).recurring()

    def minimum_durations(self) -> dict[str, float]:
        return written_minimums(self.program)

    def _first_phase(self, clock: Clock) -> int:
        """The phase in which the written durations would be as the scenario begins."""
        ends = list(accumulate(milliseconds(phase.duration) for phase in self.program.phases))
        return bisect_right(ends, milliseconds(clock.begin - self.program.offset) % ends[-1])

    def _grain(self, k: int, tick: int) -> int:
        """A phase outlasts its minimum by whole steps, and by multiples of so many milliseconds."""
        phase = self.program.phases[k]
        window = [end for end in (phase.earliest_end, phase.latest_end) if end is not None]
        if not self.varies(k) and len(phase.next) < 2 and not window and not phase.other:
            return tick
        if self.program.kind != "actuated" or phase.other:
            return 1
        times = [1.0, *window, *([self.program.offset, self.cycle or 0.0] if window else [])]
        times += [self.longest(k)] * (self.longest(k) < inf)
        return gcd(tick, *map(milliseconds, times))


def is_steady_green(state: str) -> bool:
    return any(letter in GREEN for letter in state) and not any(letter in YELLOW + "u" for letter in state)
