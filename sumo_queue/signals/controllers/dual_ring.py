"""NEMA control: two rings of phases that run side by side, and cross each barrier together."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from math import inf

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.signals.controllers.base import Controller, Unmodelled
from sumo_queue.signals.intervals import Floats, showing
from sumo_queue.signals.lights import Clock, Lights, Shown
from sumo_queue.signals.program import GREEN, Phase
from sumo_queue.signals.service import FullCycle
from sumo_queue.signals.sumo_time import milliseconds, parse_time, steps_up, time_text

#: For a link that neither running phase protects, the first of these lights that either shows it.
PRECEDENCE = "GgyuOs"
#: SUMO's cycle where a coordinated program gives none, and the parameters that give one.
USUAL_CYCLE = "60"
CYCLE_KEYS = ("total-cycle-length", "cycle-length", "cycleTime")
#: Seconds: SUMO's maximum for a phase that has a minDur and no maxDur.
NO_MAXIMUM = 2_147_483.0
#: The cycles that a coordinated controller may need to find its place.
SETTLING_CYCLES = 2

#: The phase that each ring runs.
Pair = tuple[int, int]
#: The phase numbers that each of the two rings runs between two barriers.
Side = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class DualRing(Controller):
    """A phase's `duration` means nothing here. Its split is its maximum green, its yellow and its red."""

    @cached_property
    def phases(self) -> dict[int, Phase]:
        """By NEMA number. Of two phases with one number, SUMO uses the first."""
        named = [phase for phase in self.program.phases[::-1] if phase.name.strip().isdecimal()]
        return {int(phase.name): phase for phase in named}

    @cached_property
    def sides(self) -> tuple[Side, Side]:
        """A ring has two places before the barrier and two after it. A 0 stands for no phase."""
        one, two = (self._listed(name) for name in ("ring1", "ring2"))
        first, second = (
            (tuple(filter(None, one[part])), tuple(filter(None, two[part])))
            for part in (slice(2), slice(2, None))
        )
        name = f"The NEMA signal '{self.program.signal}'"
        if not all(first + second):
            raise InputError(f"{name} needs a ring1 and a ring2 with a phase on each side of the barrier.")
        if missing := set(one + two) - {0, *self.phases}:
            raise InputError(f"{name} has no phase named {min(missing)}, which is in one of its rings.")
        return first, second

    @cached_property
    def at_barriers(self) -> set[int]:
        """The phases that SUMO takes to be the last of their ring before a barrier."""
        return {*self._listed("barrierPhases"), *self._listed("coordinatePhases", "barrier2Phases")}

    @property
    def rings(self) -> Side:
        (one, two), (three, four) = self.sides
        return one + three, two + four

    @property
    def coordinated(self) -> bool:
        return self.program.is_set("coordinate-mode")

    @property
    def is_type_170(self) -> bool:
        return "170" in self.program.parameter("controllerType")

    @property
    def coordinated_phases(self) -> list[int]:
        """Ring 1's and ring 2's; none in free operation."""
        return self._listed("coordinatePhases", "barrier2Phases")[:2] if self.coordinated else []

    @property
    def on_maximum_recall(self) -> set[int]:
        return set(self._listed("maxRecall"))

    @property
    def on_recall(self) -> set[int]:
        """The phases that are served without a call. Unless minRecall is given, all are."""
        given = "minRecall" in dict(self.program.parameters)
        least = self._listed("minRecall") if given else self.phases
        return {*least, *self.on_maximum_recall, *self.coordinated_phases}

    @property
    def cycle(self) -> float | None:
        if not self.coordinated:
            return None
        return parse_time(next(filter(None, map(self.program.parameter, CYCLE_KEYS)), USUAL_CYCLE))

    @property
    def reference_point(self) -> float:
        """The moment that the offset times, in seconds after the rings' first phases are due to start.

        A Type 170 cabinet counts from the end of the coordinated split that ends first. A TS2 cabinet counts
        from the start of the coordinated green that starts first or, if one is still green as the other's
        split ends, of that one.
        """
        cycle = milliseconds(self.cycle or 0)
        ends = [
            (milliseconds(sum(map(self.split, ring[: ring.index(number) + 1]))), number)
            for ring, number in zip(self.rings, self.coordinated_phases, strict=False)
            if number in ring
        ]
        if not (cycle and ends):
            return 0.0
        zero = min(ends)[0]
        if not self.is_type_170:
            zero += min(
                (end - milliseconds(self.change_time(n)) - zero) % cycle - milliseconds(self.maximum(n))
                for end, n in ends
            )
        return zero % cycle / 1000

    def minimum(self, number: int) -> float:
        phase = self.phases[number]
        return phase.duration if phase.min_duration is None else phase.min_duration

    def maximum(self, number: int) -> float:
        """For a phase that has none, its duration."""
        phase = self.phases[number]
        return phase.longest if phase.longest < inf else phase.duration

    def change_time(self, number: int) -> float:
        return (self.phases[number].yellow or 0.0) + (self.phases[number].red or 0.0)

    def split(self, number: int) -> float:
        return self.maximum(number) + self.change_time(number)

    def shown_yellow(self, number: int, step: float) -> float:
        """SUMO ends each interval at the first step at which it is over."""
        return steps_up(self.phases[number].yellow or step, step)

    def shown_change(self, number: int, step: float) -> float:
        return max(steps_up(self.change_time(number), step), self.shown_yellow(number, step))

    def state(self, pair: Pair, yellow: Collection[int] = (), red: Collection[int] = ()) -> str:
        """What the links show while two phases run. A link follows the phase that protects it."""

        def light(number: int, link: int) -> str:
            letter = "r" if number in red else self.phases[number].state[link]
            return "y" if number in yellow and letter in GREEN else letter

        def shown(link: int) -> str:
            protecting = [number for number in pair if self.phases[number].state[link] == "G"]
            if protecting:
                return light(protecting[-1], link)
            lights = [light(number, link) for number in pair]
            return next((letter for letter in PRECEDENCE if letter in lights), "r")

        return "".join(map(shown, range(len(self.phases[pair[0]].state))))

    def change(self, pair: Pair, ending: Collection[int], step: float) -> list[tuple[str, float]]:
        """The states, with their seconds, from the end of some of a pair's greens until all have cleared."""
        yellows = {number: self.shown_yellow(number, step) for number in ending}
        times = sorted({0.0, *yellows.values(), max(self.shown_change(number, step) for number in ending)})
        return [
            (self.state(pair, ending, [n for n in ending if start >= yellows[n]]), round(end - start, 3))
            for start, end in pairwise(times)
        ]

    def lights(self, clock: Clock) -> Lights:
        """Each node of a green is a pair of phases, with what is left of their minimums as it starts."""
        states: list[str] = []
        durations: list[int] = []
        changes: list[tuple[int, int]] = []
        nodes: dict[tuple[Pair, Pair], int] = {}
        waiting: list[tuple[Pair, Pair]] = []

        def add(state: str, duration: int) -> int:
            states.append(state)
            durations.append(duration)
            return len(states) - 1

        def green(pair: Pair, left: dict[int, int]) -> int:
            one, two = (left.get(ring, self._shortest(pair[ring], clock.step)) for ring in (0, 1))
            if (key := (pair, (one, two))) not in nodes:
                nodes[key] = add(self.state(pair), 0)
                waiting.append(key)
            return nodes[key]

        for side in self.sides:
            green((side[0][0], side[1][0]), {})
        while waiting:
            pair, left = key = waiting.pop()
            for rings, following in self._moves(pair):
                held = max(milliseconds(clock.step), *(left[ring] for ring in rings))
                change = self.change(pair, {pair[ring] for ring in rings}, clock.step)
                path = [nodes[key], add(self.state(pair), held)]
                path += [add(state, milliseconds(seconds)) for state, seconds in change]
                gone = sum(durations[node] for node in path)
                rest = {ring: max(0, left[ring] - gone) for ring in (0, 1) if ring not in rings}
                changes += [*pairwise(path), *((path[-1], green(new, rest)) for new in following)]
        return Lights(tuple(states), tuple(durations), tuple(changes))

    def full_cycle(self, clock: Clock) -> FullCycle:
        """With calls across the barrier, a ring never gets to a phase after one of `at_barriers`."""
        shown: list[tuple[str, float]] = []
        for side in self.sides:
            rings = [ring[:1] if ring[0] in self.at_barriers else ring for ring in side]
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
        numbers = sorted({*self.rings[0], *self.rings[1]})
        states = [self.phases[number].state for number in numbers]
        seconds = np.array([self.phases[number].min_duration or 0.0 for number in numbers])[:, None]
        return np.array(
            [np.where(showing(states, letters), seconds, inf).min(axis=0) for letters in (GREEN, "G")]
        )

    def force_off(self, number: int) -> float:
        """The time at which a phase's green must end, in some cycle of a coordinated controller."""
        ring = next(ring for ring in self.rings if number in ring)
        end = sum(map(self.split, ring[: ring.index(number) + 1])) - self.change_time(number)
        return self.program.offset - self.reference_point + end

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
        return [(red, cycle), (green, since)], [(green, end - start - since), (yellow, cycle)]

    def refusals(self) -> Iterator[str]:
        try:
            sides, cycle = self.sides, self.cycle
        except InputError as error:
            yield str(error).replace("The", "the", 1).removesuffix(".")
            return
        except ValueError:
            yield "its cycle is not a number"
            return
        for keys in (("barrierPhases",), ("coordinatePhases", "barrier2Phases")):
            listed = self._listed(*keys)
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

    def unmodelled(self, lanes: Collection[str]) -> Iterator[Unmodelled]:
        yield from super().unmodelled(lanes)
        for name in ("ring1", "ring2"):
            listed = self._listed(name)
            if len(listed) > 4 or len(set(listed) - {0}) < len(listed) - listed.count(0):
                yield f"{name}='{self.program.parameter(name)}', with over four places or a phase twice", None

    def _longest_split(self, number: int) -> float:
        return min(self.phases[number].longest, NO_MAXIMUM) + self.change_time(number)

    def _listed(self, *keys: str) -> list[int]:
        """The phases that the first of these parameters lists. SUMO reads each digit as one."""
        listed = next(filter(None, map(self.program.parameter, keys)), "")
        return [int(digit) for digit in listed if digit.isdecimal()]

    def _shortest(self, number: int, step: float) -> int:
        """A phase that runs to its force-off or its maximum ends there, even if that is under its minimum."""
        timed = number in self.on_maximum_recall or number in self.coordinated_phases
        seconds = min(self.minimum(number), self.maximum(number)) if timed else self.minimum(number)
        return milliseconds(steps_up(seconds, step))

    def _moves(self, pair: Pair) -> Iterator[tuple[tuple[int, ...], list[Pair]]]:
        """The rings that may end their phase, and the pairs that may follow.

        A phase that is not on recall is skipped when nobody calls it.
        """
        here, there = self.sides if pair in product(*self.sides[0]) else self.sides[::-1]
        last, recalled = self.at_barriers, self.on_recall

        def later(ring: int) -> tuple[int, ...]:
            return here[ring][here[ring].index(pair[ring]) + 1 :]

        def onward(ring: int) -> list[int]:
            # From the barrier, a ring only goes back to an earlier phase if nothing calls it across.
            stays = pair[ring] in last and recalled.intersection(there[ring])
            return [number for number in (later(ring) if stays else here[ring]) if number != pair[ring]]

        if all(pair[ring] in last or recalled.isdisjoint(later(ring)) for ring in (0, 1)):
            first, second = (ring[:1] if ring[0] in recalled else ring for ring in there)
            yield (0, 1), _pairs(there, first, second)
        one, two = onward(0), onward(1)
        # A phase that is in both rings ends in both at once.
        alone = [((0,), one, [pair[1]]), ((1,), [pair[0]], two)] if pair[0] != pair[1] else []
        for rings, ones, twos in [*alone, ((0, 1), one, two)]:
            if pairs := _pairs(here, ones, twos):
                yield rings, pairs


def _pairs(side: Side, ones: Collection[int], twos: Collection[int]) -> list[Pair]:
    """Rings that hold the same phases, as in split phasing, get the same calls and stay together."""
    return [(one, two) for one, two in product(ones, twos) if side[0] != side[1] or one == two]
