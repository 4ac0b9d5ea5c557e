"""NEMA control."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from math import inf

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.signals.intervals import Floats, FullCycle, showing
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds import ring_lights
from sumo_queue.signals.kinds.base import Unmodelled
from sumo_queue.signals.kinds.ring_settings import RingSettings
from sumo_queue.signals.lights import Clock, Lights, Shown
from sumo_queue.signals.program import GREEN, green_links
from sumo_queue.signals.sumo_time import milliseconds, time_text
from sumo_queue.text import within_sentence

#: Seconds: SUMO's maximum for a phase that has a minDur and no maxDur.
NO_MAXIMUM = 2_147_483.0
#: The cycles that a coordinated controller may need to find its place.
SETTLING_CYCLES = 2


@dataclass(frozen=True)
class DualRing(RingSettings):
    has_rings = True

    def lights(self, clock: Clock) -> Lights:
        return ring_lights.every_sequence(self, clock.step)

    def full_cycle(self, clock: Clock) -> FullCycle:
        """With calls across the barrier, a ring never gets to a phase after one of `at_barriers`."""
        shown: list[tuple[str, float]] = []
        tight = ring_lights.too_tight(self, clock)
        for side in self.sides:
            if tight.issuperset(side[0] + side[1]):
                continue
            # A ring in which nothing fits follows the other across the barrier.
            fitting = [tuple(n for n in ring if n not in tight) or ring[-1:] for ring in side]
            rings = [ring[:1] if ring[0] in self.at_barriers else ring for ring in fitting]
            length = max(sum(map(self._longest_split, ring)) for ring in rings)
            # By ring: each phase, with the times at which its green, its yellow and its red end.
            times = []
            for ring in rings:
                ends = [*map(self._longest_split, ring[:-1]), length]
                greens = [end - self.change_time(n) for n, end in zip(ring, ends, strict=True)]
                yellows = [end - (self.phases[n].red or 0.0) for n, end in zip(ring, ends, strict=True)]
                times.append(list(zip(ring, greens, yellows, ends, strict=True)))
            changes = sorted({0.0, *(time for ring in times for _, *ends in ring for time in ends)})
            for start, end in pairwise(changes):
                one, two = (next(phase for phase in ring if phase[3] > start) for ring in times)
                yellow, red = ([phase[0] for phase in (one, two) if phase[k] <= start] for k in (1, 2))
                shown.append((self.state((one[0], two[0]), yellow, red), end - start))
        return [(state, seconds if seconds < NO_MAXIMUM / 2 else inf) for state, seconds in shown]

    def link_minimums(self, clock: Clock) -> Floats:
        numbers = sorted(self.numbers)
        states = [self.phases[number].state for number in numbers]
        seconds = np.array([self.phases[number].min_duration or 0.0 for number in numbers])[:, None]
        return np.array(
            [np.where(showing(states, letters), seconds, inf).min(axis=0) for letters in (GREEN, "G")]
        )

    def own_clearances(self, clock: Clock) -> Floats:
        numbers = sorted(self.numbers)
        green = showing([self.phases[number].state for number in numbers], GREEN)
        seconds = np.array([self.shown_change(number, clock.step) for number in numbers])[:, None]
        red = seconds - np.array([self.shown_yellow(number, clock.step) for number in numbers])[:, None]
        longest = np.where(green.any(axis=0), (seconds * green).max(axis=0), inf)
        return np.array([longest, np.where(green, red, inf).min(axis=0)])

    def sure_green(self, clock: Clock) -> tuple[float, float] | None:
        """From when to when, in some cycle, both coordinated phases have green whatever the traffic does."""
        if len(main := self.coordinated_phases) < 2:
            return None
        # Each change of the cycle may be rounded up to a step, and delay the coordinated green by that.
        start = max(self.force_off(n) - self.maximum(n) for n in main) + 4 * clock.step
        end = min(map(self.force_off, main))
        return (start, end) if start < end else None

    def sure_around(self, time: int, clock: Clock) -> tuple[Shown, Shown] | None:
        window, cycle = self.sure_green(clock), milliseconds(self.cycle or 0)
        if window is None or time < milliseconds(clock.begin) + SETTLING_CYCLES * cycle:
            return None
        start, end = map(milliseconds, window)
        since = (time - start) % cycle
        if not 0 < since < end - start:
            return None
        pair = self.coordinated_phases[0], self.coordinated_phases[1]
        green, yellow, red = self.state(pair), self.state(pair, pair), self.state(pair, red=pair)
        return [(red, cycle), (green, since)], [(green, end - start - since), (yellow, 1)]

    def may_cut_first_cycle(self, clock: Clock) -> bool:
        return ring_lights.may_cut_first_cycle(self, clock)

    def cautions(self, clock: Clock) -> Iterator[str]:
        if self.may_cut_first_cycle(clock):
            yield (
                "at this offset and begin, SUMO starts the controller out of step, so a minimum green or a "
                "clearance of its first cycle can be cut"
            )
        for late, cut in ring_lights.cut_by_late_calls(self, clock):
            yield (
                f"SUMO serves a call for phase {late} that comes just after its force-off, which can cut the "
                f"green of phase {cut} below its minimum"
            )

    @cached_property
    def called_links(self) -> set[int]:
        return self._links(self.numbers - self.on_recall)

    def resting_links(self) -> set[int]:
        """A turn that is permitted in the other ring may start with such a green, and so end with it."""
        beside = [
            self.phases[number].state
            for side, ring in product(self.sides, (0, 1))
            if self.resting.intersection(side[ring])
            for number in side[1 - ring]
        ]
        permitted = {link for state in beside for link, letter in enumerate(state) if letter == "g"}
        return self._links(self.resting) | permitted

    def cut_links(self) -> set[int]:
        """SUMO ends a resting phase, however young, if the other ring's has run out beside it."""
        cut = set()
        for side, ring in product(self.sides, (0, 1)):
            own, other = side[ring], side[1 - ring]
            for number, beside in product(self.resting.intersection(own), other):
                moves_on = self.on_recall.intersection(other[other.index(beside) + 1 :])
                before = sum(self.split(n) for n in own if n != number)
                runs_out = beside not in self.resting or self.maximum(beside) < before + self.minimum(number)
                if beside not in own and runs_out and not moves_on:
                    cut.add(number)
        return self._links(cut)

    def refusals(self) -> Iterator[str]:
        try:
            sides, cycle = self.sides, self.cycle
        except InputError as error:
            yield within_sentence(str(error)).removesuffix(".")
            return
        except ValueError:
            yield "its cycle is not a number"
            return
        for keys in (("barrierPhases",), ("coordinatePhases", "barrier2Phases")):
            listed = self.listed(*keys)
            if len(listed) < 2 or any(n not in ring for n, ring in zip(listed, self.rings, strict=False)):
                yield f"{' or '.join(keys)} must name a phase of ring 1 and one of ring 2"
        if cycle is None or self.program.is_set("ignore-errors"):
            return
        sums = [[milliseconds(sum(map(self._longest_split, ring))) / 1000 for ring in side] for side in sides]
        for ring, total in enumerate(map(sum, zip(*sums, strict=True)), 1):
            if total > NO_MAXIMUM:
                yield f"a phase of ring {ring} has no maxDur, which a coordinated controller needs"
            elif milliseconds(total) != milliseconds(cycle):
                yield f"the splits of ring {ring} add up to {time_text(total)} s, in a cycle of {cycle:g} s"
        if (first := sums[0])[0] != first[1] and max(first) < NO_MAXIMUM:
            yield f"its rings reach the barrier after {first[0]:g} s and after {first[1]:g} s"

    def unmodelled(self, clock: Clock, junction: Junction) -> Iterator[Unmodelled]:
        yield from super().unmodelled(clock, junction)
        for number in sorted(self.numbers - self.on_recall):
            # Only a vehicle on a lane that the phase protects can call it.
            state = self.phases[number].state
            if any(state[link] in GREEN for link in junction.crossings):
                yield f"leaving phase {number}, which has a walk that nobody can call, off recall", None
            elif "G" not in state and number not in self.at_barriers:
                yield f"leaving phase {number}, which has no G and so no detector, off recall", None
        for number in sorted(self.resting - self.at_barriers):
            yield f"letting phase {number} rest in green, which can keep the next one from its turn", None
        if ring_lights.may_lose_its_place(self):
            yield (
                "leaving the coordinated phases off minRecall, so that SUMO can stay on the side street "
                "past its force-offs and cut their green",
                None,
            )
        if shared := ring_lights.may_part(self, clock):
            yield (
                f"having phases {shared[0]} and {shared[1]} in both rings, which SUMO can "
                "part with these recalls and change intervals, and so show the two together",
                None,
            )
        for name in ("ring1", "ring2"):
            listed = self.listed(name)
            if len(listed) > 4 or len(set(listed) - {0}) < len(listed) - listed.count(0):
                yield f"{name}='{self.program.parameter(name)}', with over four places or a phase twice", None

    def _links(self, numbers: Collection[int]) -> set[int]:
        return {link for number in numbers for link in green_links(self.phases[number].state)}

    def _longest_split(self, number: int) -> float:
        return min(self.phases[number].longest, NO_MAXIMUM) + self.change_time(number)
