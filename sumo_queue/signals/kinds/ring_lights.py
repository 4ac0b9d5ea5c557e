"""Every sequence of lights that calls could draw from a dual ring, and where SUMO's logic errs."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Iterator
from itertools import accumulate, pairwise, product

from sumo_queue.signals.kinds.rings import Pair, Rings, Side
from sumo_queue.signals.lights import Clock, Lights, Shown
from sumo_queue.signals.sumo_time import milliseconds, steps_up


def every_sequence(rings: Rings, step: float) -> Lights:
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
        one, two = (left.get(ring, _shortest(rings, pair[ring], step)) for ring in (0, 1))
        if (key := (pair, (one, two))) not in nodes:
            nodes[key] = add(rings.state(pair), 0)
            waiting.append(key)
        return nodes[key]

    for side in rings.sides:
        green((side[0][0], side[1][0]), {})
    while waiting:
        pair, left = key = waiting.pop()
        for ending, following in _moves(rings, pair):
            change = [
                (s, milliseconds(time)) for s, time in rings.change(pair, {pair[r] for r in ending}, step)
            ]
            least, changing = max(milliseconds(step), *(left[r] for r in ending)), sum(t for _, t in change)
            # It starts as soon as it may, or so late that the other ring has had its minimum by its end.
            for held in {least, max(least, max(left) - changing)}:
                path = [nodes[key], add(rings.state(pair), held), *(add(*shown) for shown in change)]
                rest = {ring: max(0, left[ring] - held - changing) for ring in (0, 1) if ring not in ending}
                changes += [*pairwise(path), *((path[-1], green(new, rest)) for new in following)]
    for pair in dict.fromkeys(pair for pair, _ in nodes):
        for row in dict.fromkeys(_staggered(rings, pair, step)):
            changes += pairwise([add(*shown) for shown in row])
    return Lights(tuple(states), tuple(durations), tuple(changes))


def _shortest(rings: Rings, number: int, step: float) -> int:
    """A phase that runs to its force-off or its maximum ends there, even if that is under its minimum."""
    timed = number in rings.on_maximum_recall or number in rings.coordinated_phases
    seconds = min(rings.minimum(number), rings.maximum(number)) if timed else rings.minimum(number)
    return milliseconds(steps_up(seconds, step))


def _moves(rings: Rings, pair: Pair) -> Iterator[tuple[tuple[int, ...], list[Pair]]]:
    """The rings that may end their phase, and the pairs that may follow.

    A phase that is not on recall is skipped when nobody calls it.
    """
    here, there = _sides(rings, pair)
    last, recalled = rings.at_barriers, rings.on_recall

    def later(ring: int) -> tuple[int, ...]:
        return here[ring][here[ring].index(pair[ring]) + 1 :]

    def onward(ring: int) -> list[int]:
        # From the barrier, a ring only goes back to an earlier phase if nothing calls it across.
        stays = pair[ring] in last and rings.always_called.intersection(there[ring])
        return [number for number in (later(ring) if stays else here[ring]) if number != pair[ring]]

    if all(pair[ring] in last or recalled.isdisjoint(later(ring)) for ring in (0, 1)):
        yield (0, 1), _across(rings, there)
    one, two = onward(0), onward(1)
    # A phase that is in both rings ends in both at once.
    alone = [((0,), one, [pair[1]]), ((1,), [pair[0]], two)] if pair[0] != pair[1] else []
    for ending, ones, twos in [*alone, ((0, 1), one, two)]:
        if pairs := _pairs(here, ones, twos):
            yield ending, pairs


def _sides(rings: Rings, pair: Pair) -> tuple[Side, Side]:
    """The pair's own side of the barrier, and the other."""
    first, second = rings.sides
    return (first, second) if pair in product(*first) else (second, first)


def _across(rings: Rings, side: Side) -> list[Pair]:
    """The pairs with which a side may start. A force-off may leave no room even for a phase on recall."""
    sure = set(rings.coordinated_phases) if rings.coordinated else rings.on_recall
    return _pairs(side, *(ring[:1] if ring[0] in sure else ring for ring in side))


def _pairs(side: Side, ones: Collection[int], twos: Collection[int]) -> list[Pair]:
    """Rings that hold the same phases, as in split phasing, get the same calls and stay together."""
    return [(one, two) for one, two in product(ones, twos) if side[0] != side[1] or one == two]


def _staggered(rings: Rings, pair: Pair, step: float) -> Iterator[Shown]:
    """Both rings change phase, and one starts to before the other has finished.

    A ring that set out for its other phase may then cross the barrier instead, which both do together.
    An interval is shortest when a change of one ring falls on one of the other's, or a step from it.
    """
    here, there = _sides(rings, pair)
    moves = list(_moves(rings, pair))
    following = {
        *_across(rings, there),
        *(new for ending, pairs in moves if len(ending) == 2 for new in pairs),
    }
    alone = {ending[0] for ending, _ in moves if len(ending) == 1}
    tick = milliseconds(step)
    # By ring, the milliseconds from the end of its green to its yellow, its red and its next green.
    times = [
        (0, milliseconds(rings.shown_yellow(n, step)), milliseconds(rings.shown_change(n, step)))
        for n in pair
    ]
    lags = {one - two + near for one, two in product(*times) for near in (-tick, 0, tick)}
    for new, lag in product(sorted(following) if pair[0] != pair[1] else (), sorted(lags)):
        crosses, first = new not in product(*here), 0 if lag > 0 else 1
        if not -times[1][2] <= lag <= times[0][2] or (crosses and first not in alone):
            continue
        own = [list(times[0]), [time + lag for time in times[1]]]
        if crosses:
            own[0][2] = own[1][2] = max(own[0][2], own[1][2])
        moments = sorted({*own[0], *own[1]})
        row = [(rings.state(pair), tick)]
        for start, end in pairwise([*moments, moments[-1] + tick]):
            one, two = (new[ring] if start >= own[ring][2] else pair[ring] for ring in (0, 1))
            yellow, red = (tuple(pair[ring] for ring in (0, 1) if start >= own[ring][k]) for k in (0, 1))
            row.append((rings.state((one, two), yellow, red), end - start))
        yield tuple(row)


# Where SUMO's dual ring does what a cabinet would not.
#
# Three things in its logic are the cause. It starts a phase only if the minimum would end by the force-off,
# and takes a force-off that has just passed for the next cycle's. A coordinated phase has no call of its own.
# And each ring chooses its next phase by itself, even where both hold the same ones.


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


# How SUMO starts a coordinated dual ring, which can cut a green of its first cycle.
#
# It picks the first phases for time 0, whatever the scenario's begin, and takes them to have been green since
# then. The controller may thus reach a coordinated phase just before its force-off, which ends it all the
# same.


def may_cut_first_cycle(rings: Rings, clock: Clock) -> bool:
    """Whether any calls could bring a phase up with less than its minimum left before its force-off."""
    cycle, main = rings.cycle, rings.coordinated_phases
    if not cycle or len(main) < 2:
        return False
    in_step, delay = clock.begin % cycle == 0, _first_decision(rings, clock)
    if not in_step and rings.on_maximum_recall - set(main):
        return True
    for ring, first, number in zip(rings.rings, _first_phases(rings, cycle), main, strict=True):
        onward = ring[ring.index(first) + 1 :] + ring[: ring.index(first)]
        between = onward if first == number else onward[: onward.index(number)]
        soonest = delay + rings.change_time(first)
        if first == number:
            if not clock.begin:
                continue
            soonest += min(rings.minimum(n) + rings.change_time(n) for n in between)
        latest = max(delay, rings.maximum(first)) + rings.change_time(first) + sum(map(rings.split, between))
        force_off = (rings.force_off(number) - clock.begin) % cycle
        if in_step and first != number:
            # The force-offs hold it to its place, but for the time before its first decision.
            late = max(0.0, delay - (rings.force_off(first) - clock.begin) % cycle)
            latest = force_off - rings.maximum(number) + late
        elif rings.program.is_set("fixForceOff"):
            latest += cycle
        if any(soonest <= end < latest + rings.minimum(number) for end in (force_off, force_off + cycle)):
            return True
    return False


def _first_decision(rings: Rings, clock: Clock) -> float:
    """The seconds until it first acts: the minimum of the phase at which the idle durations would stand."""
    phases = rings.program.phases
    ends = list(accumulate(phase.duration for phase in phases))
    phase = phases[bisect_right(ends, (clock.begin - rings.program.offset) % ends[-1])]
    return phase.duration if phase.min_duration is None else phase.min_duration


def _first_phases(rings: Rings, cycle: float) -> list[int]:
    """In each ring, the next phase that still has room for its minimum. In doubt, the coordinated one."""
    place, first = -rings.program.offset % cycle, []
    for ring, main in zip(rings.rings, rings.coordinated_phases, strict=True):
        last_start = {n: (rings.force_off(n) - rings.minimum(n) - rings.program.offset) % cycle for n in ring}
        fitting = (n for k, n in enumerate(ring) if last_start[ring[k - 1]] < place <= last_start[n])
        first.append(next(fitting, main))
    far = [number in ring for number, ring in zip(first, rings.sides[1], strict=True)]
    if far[0] != far[1]:
        first[far.index(True)] = rings.coordinated_phases[far.index(True)]
    return first
