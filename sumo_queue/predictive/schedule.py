"""The schedule of greens with the least delay for the queues at one signal.

A queue serves its passages in order. Passage i leaves at

    tᵢ = max(aᵢ, tᵢ₋₁ + hᵢ₋₁, the start of its green + the start-up loss),

where a is its arrival and h its headway, and not before those that block it have left. A permitted turn also
waits for a gap. Times count as if the vehicle were at full speed, so tᵢ − aᵢ is all of its delay.

The search is a forward dynamic program over time and green, as in Sen and Head's COP (Transportation Science
31, 1997). Of the schedules that show one green at about one time, it goes on only with the most promising.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumo_queue.predictive.tables import NONE, PERMITTED, RED, Lights, Table, record
from sumo_queue.queueing.compiled import helper, inlined

#: The times, in seconds from now, at which schedules are compared. They are further apart further ahead.
MARKS = np.array([0, 1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 21, 24, 28, 32, 36, 40, 45, 50, 56, 62], float)
#: Seconds that a permitted turn needs before a vehicle with priority, and after one.
GAP = 4.0
AFTER_FOE = 1.5
#: What a stop costs beyond its delay, in seconds.
STOP_COST = 1.0
#: A queue that a schedule leaves at a red is taken to wait this much longer than it must.
FURTHER_WAIT = 4.0
#: In people's seconds: the cost of any change, and of changing now when a second later would do.
CHANGE_COST = 0.5
HASTE_COST = 0.1
#: The share of a delay that counts, if the next signal would take that time anyway.
ABSORBED = 0.0
OVERDUE = 5.0
WIDTH = 0.0
ALL_FRESH = 0.0
TAIL = 2.0
#: A schedule is dropped if it looks this much worse than the best of its time.
BEAM = 1000.0
BEAM_SHARE = 0.0

#: One vehicle's, or some people's, way over one stop line. `size` is below 1 for traffic that is only
#: expected. It can leave from `earliest` on, and would have left at `arrival` with nothing in its way. It
#: loses `start_up` at the start of a green, and still goes until `late` after its end. It must leave
#: `lag` after the passage `after`, and after the passage `behind` too. With `inside` it has no light.
#: `next` is the one behind it in its `queue`, and `leaves` its time in the latest schedule.
PASSAGE = record(
    "queue link inside after behind next rank leg",
    "people size arrival earliest headway start_up late lag stop slack deadline leaves",
)
#: Its first passage that has not left, and when the next may.
QUEUE = record("head", "free")
#: A schedule that shows `green` until `time`. `cost` is the delay of those who have left, and `score` adds
#: an estimate for the others. It may end that green only if it is `fresh`: if the green has just served
#: somebody, or its minimum. The green came after `parent`, and its queues were served up to `until`.
NODE = record("green parent fresh", "time until cost score")


class Queues(NamedTuple):
    """What a signal has to serve. Times are in seconds from now."""

    passages: Table
    #: As they stand now.
    queues: Table
    #: (green, link): before this time that green moves nobody on that link.
    stalled: NDArray[np.float64]


class Search(NamedTuple):
    """Room for a node at each mark and green, and one more to work in."""

    nodes: Table
    #: (node, queue)
    queues: Table
    #: By queue, when its head would leave.
    due: NDArray[np.float64]


@helper
def best_green(
    lights: Lights, waiting: Queues, search: Search, green: int, overdue: int, letter: int
) -> tuple[int, float]:
    """The green to show now, and the seconds until the first change. It also sets when each passage `leaves`.

    If a link is `overdue`, the schedule must at once give it that `letter` or a better one.
    """
    nodes, greens = search.nodes, len(lights.letters)
    for node in nodes:
        node.score = np.inf
    root = nodes[green]
    root.green, root.parent, root.fresh, root.time, root.cost, root.score = green, NONE, 1, 0.0, 0.0, 0.0
    _copy(waiting.queues, search.queues[green])
    best, last = green, len(MARKS) - 1
    least = np.inf
    for mark in range(len(MARKS)):
        leading = np.inf
        for k in range(2 * mark * greens, 2 * (mark + 1) * greens):
            leading = min(leading, nodes[k].score)
        for k in range(2 * mark * greens, 2 * (mark + 1) * greens):
            node = nodes[k]
            if node.score == np.inf or node.cost >= least or node.score > leading * (1 + BEAM_SHARE) + BEAM:
                continue
            if mark == last or (mark and _is_empty(search.queues[k])):
                if node.score < least:
                    best, least = k, node.score
                continue
            for new in range(greens):
                if mark == 0 and overdue != NONE:
                    if lights.letters[new, overdue] >= letter:
                        _branch(lights, waiting, search, k, new)
                elif new == node.green or (
                    (node.fresh or ALL_FRESH)
                    and _is_called(lights, waiting, search.queues[k], node.green, new)
                ):
                    _branch(lights, waiting, search, k, new)
    return _replay(lights, waiting, search, best)


@inlined
def _copy(queues: Table, into: Table) -> None:
    for q in range(len(queues)):
        into[q].head, into[q].free = queues[q].head, queues[q].free


@inlined
def _is_empty(queues: Table) -> bool:
    empty = True
    for queue in queues:
        empty &= queue.head == NONE
    return empty


@inlined
def _is_called(lights: Lights, waiting: Queues, queues: Table, old: int, new: int) -> bool:
    """Whether the new green could do more than the old for the head of any queue."""
    for queue in queues:
        if queue.head != NONE:
            head = waiting.passages[queue.head]
            before, after = lights.letters[old, head.link], lights.letters[new, head.link]
            opens = lights.windows[old, new, head.link, 1] < np.inf
            if opens or after > before or (before == PERMITTED and (after != RED or head.inside)):
                return True
            if after != RED and waiting.stalled[old, head.link] > 0:
                return True
    return False


@helper
def _branch(lights: Lights, waiting: Queues, search: Search, parent: int, new: int) -> None:
    """Go on from a node: to the next mark in its own green, or to the end of another's minimum."""
    nodes, greens = search.nodes, len(lights.letters)
    start, queues = nodes[parent], search.queues[-1]
    mark, cost = parent // (2 * greens) + 1, start.cost
    if new == start.green:
        until = max(MARKS[mark], start.time)
    else:
        until = start.time + lights.least[start.green, new]
        cost += CHANGE_COST + HASTE_COST * (start.parent == NONE)
        while mark < len(MARKS) - 1 and MARKS[mark] < until:
            mark += 1
    _copy(search.queues[parent], queues)
    delay, needed = _serve(lights, waiting, queues, search.due, start.green, new, start.time, until)
    fresh, time = True, until
    if new == start.green and start.parent != NONE:
        # A green need only last until its last vehicle has gone.
        fresh = needed > -np.inf
        time = max(needed, start.time) if fresh else until
    cost += delay
    k = 2 * (mark * greens + new)
    if WIDTH == 1:
        k += fresh
    elif WIDTH == 2:
        k += nodes[k + 1].score > nodes[k].score
    node = nodes[k]
    if cost < node.score:
        score = cost + _estimate(lights, waiting, queues, new, time)
        if score < node.score and (WIDTH < 2 or abs(score - nodes[k ^ 1].score) > 0.01):
            node.green, node.parent, node.fresh = new, parent, fresh
            node.time, node.until, node.cost, node.score = time, until, cost, score
            _copy(queues, search.queues[k])


@inlined
def _loss(passage: Any, time: float) -> float:
    delay = time - passage.arrival
    seconds: float = (
        delay + STOP_COST * passage.stop * min(delay, 4.0) / 4 - ABSORBED * min(delay, passage.slack)
    )
    return passage.people * seconds + OVERDUE * max(time - passage.start_up - passage.deadline, 0.0)


@helper
def _serve(
    lights: Lights,
    waiting: Queues,
    queues: Table,
    due: NDArray[np.float64],
    old: int,
    new: int,
    start: float,
    end: float,
) -> tuple[float, float]:
    """Let everybody leave who can, in order of time. Returns their delay, and when the green may end."""
    passages = waiting.passages
    cost, needed, stale = 0.0, -np.inf, True
    while True:
        first, time = NONE, np.inf
        for q in range(len(queues)):
            if stale or due[q] == -np.inf:
                due[q] = _due(lights, waiting, queues, q, old, new, start)
            if -np.inf < due[q] < time and due[q] <= end + passages[queues[q].head].late:
                first, time = q, due[q]
        if first == NONE:
            return cost, needed
        stale, queue = False, queues[first]
        passage = passages[queue.head]
        due[first] = -np.inf
        if lights.letters[new, passage.link] == PERMITTED and passage.people:
            foe = _next_foe(lights, passages, queues, due, passage.link)
            if foe < time + GAP:
                queue.free = max(foe, time) + AFTER_FOE
                continue
        passage.leaves = time
        cost += _loss(passage, time)
        needed = max(needed, time - passage.late)
        queue.head, queue.free = passage.next, time + passage.headway


@inlined
def _due(lights: Lights, waiting: Queues, queues: Table, q: int, old: int, new: int, start: float) -> float:
    """When a queue's head can leave: never under these lights, or −inf while another blocks it."""
    if queues[q].head == NONE:
        return np.inf
    passages = waiting.passages
    passage = passages[queues[q].head]
    link = passage.link
    closes, opens = lights.windows[old, new, link, 0], lights.windows[old, new, link, 1]
    if not passage.inside and closes == -np.inf and opens == np.inf:
        return np.inf
    time: float = max(passage.earliest, queues[q].free, start)
    for blocker, lag in ((passage.after, passage.lag), (passage.behind, 0.0)):
        if blocker != NONE:
            other = queues[passages[blocker].queue]
            if other.head != NONE and other.head <= blocker:
                return -np.inf
            if other.head == passages[blocker].next:
                time = max(time, other.free - passages[blocker].headway + lag)
    if lights.letters[new, link] != RED:
        time = max(time, waiting.stalled[new, link])
    if passage.inside or time <= start + closes + passage.late:
        return time
    time = max(time, start + opens + passage.start_up)
    return time if time <= start + lights.windows[old, new, link, 2] + passage.late else np.inf


@inlined
def _next_foe(lights: Lights, passages: Table, queues: Table, due: NDArray[np.float64], link: int) -> float:
    time = np.inf
    for q in range(len(queues)):
        if -np.inf < due[q] < time:
            foe = passages[queues[q].head]
            if lights.gives_way[link, foe.link] and foe.size > 0.5 and not foe.inside:
                time = due[q]
    return time


@helper
def _estimate(lights: Lights, waiting: Queues, queues: Table, green: int, start: float) -> float:
    """The delay of those who are left, if each queue got its green soon, and kept it."""
    passages, cost = waiting.passages, 0.0
    for q in range(len(queues)):
        time, k = max(queues[q].free, start), queues[q].head
        while k != NONE:
            passage = passages[k]
            time = max(time, passage.earliest)
            if lights.letters[green, passage.link] != RED:
                time = max(time, waiting.stalled[green, passage.link])
            elif not passage.inside:
                wait = min(lights.soonest[green, passage.link], MARKS[-1]) + passage.start_up + FURTHER_WAIT
                time = max(time, start + wait)
            if passage.after != NONE:
                blocker = passages[passage.after]
                if blocker.queue < q and NONE != queues[blocker.queue].head <= passage.after:
                    time = max(time, blocker.leaves + passage.lag)
            passage.leaves = time
            cost += _loss(passage, time)
            time, k = time + TAIL * passage.headway, passage.next
    return cost


@helper
def _replay(lights: Lights, waiting: Queues, search: Search, last: int) -> tuple[int, float]:
    """Run the schedule that ends at a node again, from its end back, for its first green and change."""
    nodes, queues = search.nodes, search.queues[-1]
    node = nodes[last]
    _estimate(lights, waiting, search.queues[last], node.green, node.time)
    first, change = node.green, np.inf
    while node.parent != NONE:
        start, first = nodes[node.parent], node.green
        _copy(search.queues[node.parent], queues)
        _serve(lights, waiting, queues, search.due, start.green, node.green, start.time, node.until)
        if start.green != node.green:
            change = start.time
        node = start
    return first, change
