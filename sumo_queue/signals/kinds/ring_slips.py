"""Where SUMO's dual ring does what a cabinet would not.

Three things in its logic are the cause. It starts a phase only if the minimum would end by the force-off,
and takes a force-off that has just passed for the next cycle's. A coordinated phase has no call of its own.
And each ring chooses its next phase by itself, even where both hold the same ones.
"""

from __future__ import annotations

from collections.abc import Iterator

from sumo_queue.signals.kinds.rings import Rings, Side
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.sumo_time import milliseconds, steps_up


def too_tight(rings: Rings, clock: Clock) -> set[int]:
    """The phases that SUMO skips once those before them run to their force-offs."""
    if not (sides := _main_and_other(rings)):
        return set()
    main, other = sides
    ending = [ring[-1] for ring in main]
    yields = _at_step(max(map(rings.force_off, ending)), clock)
    barrier = rings.force_off(ending[0]) + rings.change_time(ending[0])
    cleared, late = max(rings.shown_change(number, clock.step) for number in ending), {}
    for ring, last in zip(other, ending, strict=True):
        # While a ring waits for the other to clear, it can still change its mind for its second phase.
        late[ring[0]] = yields + (cleared if len(ring) > 1 else rings.change_time(last)) - barrier
    for first, second in (ring for ring in (*main, *other) if len(ring) == 2):
        late[second] = _at_step(rings.force_off(first), clock) - rings.force_off(first)
    return {
        number
        for number, seconds in late.items()
        if number not in rings.coordinated_phases and milliseconds(_room(rings, number) - seconds) < 0
    }


def may_lose_its_place(rings: Rings) -> bool:
    """Whether it can stay on the side street past the force-offs, for want of a call on the main street.

    A ring without one goes back to its other phase there. If neither has one, both rest.
    """
    if not (sides := _main_and_other(rings)):
        return False
    uncalled = [rings.always_called.isdisjoint(ring) for ring in sides[0]]
    return all(uncalled) or any(free and len(ring) > 1 for free, ring in zip(uncalled, sides[1], strict=True))


def may_part(rings: Rings, clock: Clock) -> tuple[int, ...]:
    """Two phases that both rings hold, as in split phasing, if one ring can run each.

    Running free, one ring may go back to the first while the other waits to cross. Under coordination the
    first may fit before its force-off only in the ring with the shorter change interval.
    """
    for (one, two), across in zip(rings.sides, rings.sides[::-1], strict=True):
        if one != two or len(one) < 2:
            continue
        if not rings.coordinated and any(map(rings.always_called.isdisjoint, across)):
            return one
        differ = rings.change_time(across[0][-1]) != rings.change_time(across[1][-1])
        if rings.coordinated and differ and one[0] not in rings.always_called - too_tight(rings, clock):
            return one
    return ()


def cut_by_late_calls(rings: Rings, clock: Clock) -> Iterator[tuple[int, int]]:
    """A side street's phase that can start after its force-off, and a phase whose minimum that would cut.

    The call must come while the ring's first phase still waits for the other ring's force-off.
    """
    if not (sides := _main_and_other(rings)):
        return
    main, other = sides
    crossing = _at_step(max(rings.force_off(ring[-1]) for ring in other), clock)
    for first, second in dict.fromkeys(ring for ring in other if len(ring) == 2):
        if second in rings.always_called or milliseconds(crossing - rings.force_off(second)) <= 0:
            continue
        overrun = rings.change_time(first) + rings.minimum(second) + 4 * clock.step
        for *leading, last in main:
            held = [n for n in leading if n in rings.on_maximum_recall]
            cut = [n for n in held if _room(rings, n) < overrun]
            if cut or sum(_room(rings, n) for n in (*leading, last)) < overrun:
                yield second, cut[0] if cut else last
                break


def _main_and_other(rings: Rings) -> tuple[Side, Side] | None:
    """The coordinated side of the barrier first. None if it runs free."""
    if len(rings.coordinated_phases) < 2:
        return None
    first, second = rings.sides
    return (first, second) if rings.coordinated_phases[0] in first[0] else (second, first)


def _room(rings: Rings, number: int) -> float:
    return rings.maximum(number) - rings.minimum(number)


def _at_step(time: float, clock: Clock) -> float:
    return clock.begin + steps_up(time - clock.begin, clock.step)
