"""The greens at a corridor's stop lines, and those that meet from one to the next."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sumo_queue.network.corridors import StopLine
from sumo_queue.network.timing import GIVE_WAY, PRIORITY
from sumo_queue.signals.program import Program

Span = tuple[float, float]
#: When each state begins, in the order of time.
Changes = Sequence[tuple[float, str]]


def written_changes(program: Program, window: Span) -> Iterator[tuple[float, str]]:
    """The changes that cover a window, if every phase lasts its written duration."""
    time = program.offset + math.floor((window[0] - program.offset) / program.cycle) * program.cycle
    for phase in itertools.cycle(program.phases):
        if time >= window[1]:
            return
        yield time, phase.state
        time += phase.duration


def greens(changes: Changes, links: Iterable[int], window: Span) -> list[Span]:
    """A movement's unbroken greens inside the window."""
    spans: list[Span] = []
    for (start, state), (end, _) in itertools.pairwise([*changes, (math.inf, "")]):
        if end > window[0] and start < window[1] and any(state[k] in PRIORITY + GIVE_WAY for k in links):
            if spans and spans[-1][1] == start:
                start = spans.pop()[0]
            spans.append((max(start, window[0]), min(end, window[1])))
    return spans


def bands(lights: Mapping[str, Changes], lines: Sequence[StopLine], window: Span) -> list[Span]:
    """When a vehicle can leave the first stop line and, at the speed limit, meet green at every one."""
    spans = [window]
    for line in lines:
        drive = line.time - lines[0].time
        lit = greens(lights[line.signal], line.link_indices, (window[0] + drive, window[1] + drive))
        overlaps = ((max(a, c - drive), min(b, d - drive)) for a, b in spans for c, d in lit)
        spans = [(start, end) for start, end in overlaps if start < end]
    return spans
