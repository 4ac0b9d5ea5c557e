"""Telling greens from clearances by their states, and how short each green may be."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from sumo_queue.scenario.plan import Program, milliseconds

#: Metres a second: 3.5 ft/s, the usual design speed for crossings.
WALKING_SPEED = 1.07
#: How freely a letter lets traffic go. Every other letter stops it.
_FREEDOM = {"s": 1, "g": 2, "G": 3}
_CHANGING = set("yYu")


def green_phases(program: Program, driven: set[int], walked: Iterable[int]) -> list[int]:
    """The greens, without the clearances that look like greens.

    `driven` and `walked` are the link indices of vehicles and of crossings.
    """
    states, walked = [phase.state for phase in program.phases], set(walked)
    # An index that no link uses, but that turns yellow, is the signal of a road cut out of the network.
    driven = driven | {
        i for state in states for i, c in enumerate(state) if c in _CHANGING and i not in walked
    }

    def neighbour(k: int, direction: int) -> str:
        """Phases in a row with one state are pieces of one interval, and are judged as one."""
        others = (states[(k + direction * n) % len(states)] for n in range(1, len(states)))
        return next((other for other in others if other != states[k]), states[k])

    def frees(before: str, after: str, links: Iterable[int]) -> bool:
        return any(_FREEDOM.get(after[i], 0) > _FREEDOM.get(before[i], 0) for i in links)

    def is_green(k: int) -> bool:
        state, before, after = states[k], neighbour(k, -1), neighbour(k, 1)
        if _CHANGING & set(state) or not any(state[i] in "gG" for i in driven):
            return False
        if any(state[i] in "gG" and before[i] not in "gG" for i in driven):
            return True
        pedestrian_clearance = any(before[i] in "gG" and state[i] not in "gG" for i in walked)
        partial_all_red = (
            bool(_CHANGING & set(before))
            and not frees(before, state, driven)
            and (frees(state, after, driven | walked) or "u" in after)
        )
        return not (pedestrian_clearance or partial_all_red)

    return [k for k in range(len(states)) if is_green(k)]


def least_durations(
    program: Program, greens: Sequence[int], crossings: Mapping[int, float], min_green: float, step: float
) -> tuple[float, ...]:
    """Each green's minimum in whole steps, never above its present duration. `crossings` are in metres."""
    phases = program.phases
    least = {k: max(min_green, phases[k].min_duration or 0.0, step) for k in greens}
    for index, length in crossings.items():
        for walk in _walks(program, index):
            # The fixed part of the walk counts. Its greens share the rest, as they do now.
            free = [k for k in walk if k in least]
            needed = length / WALKING_SPEED - sum(phases[k].duration for k in walk if k not in least)
            for k in free:
                share = phases[k].duration / sum(phases[j].duration for j in free)
                least[k] = max(least[k], needed * share)
    tick = milliseconds(step)
    return tuple(
        min(-(-milliseconds(least[k]) // tick), milliseconds(phases[k].duration) // tick) * tick / 1000
        for k in greens
    )


def _walks(program: Program, index: int) -> list[list[int]]:
    """The unbroken runs of phases in which a crossing has green; none if it always has."""
    green = [phase.state[index] in "gG" for phase in program.phases]
    walks = []
    for first in range(len(green)):
        if green[first] and not green[first - 1]:
            walks.append([first])
            while green[following := (walks[-1][-1] + 1) % len(green)]:
                walks[-1].append(following)
    return walks
