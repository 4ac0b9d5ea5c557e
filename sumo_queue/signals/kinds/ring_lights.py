"""Every sequence of lights that calls could draw from a dual ring."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cache
from itertools import pairwise, product

from sumo_queue.signals.kinds.rings import Pair, Rings, Side
from sumo_queue.signals.lights import Lights, Shown
from sumo_queue.signals.sumo_time import milliseconds, steps_up


def ring_lights(rings: Rings, step: float) -> Lights:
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
    tick, state = milliseconds(step), cache(rings.state)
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
        row = [(state(pair), tick)]
        for start, end in pairwise([*moments, moments[-1] + tick]):
            one, two = (new[ring] if start >= own[ring][2] else pair[ring] for ring in (0, 1))
            yellow, red = (tuple(pair[ring] for ring in (0, 1) if start >= own[ring][k]) for k in (0, 1))
            row.append((state((one, two), yellow, red), end - start))
        yield tuple(row)
