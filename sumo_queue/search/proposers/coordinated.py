"""Plans for coordinated-actuated controllers, with offsets for the greens that they really show.

A main green starts early whenever another phase gaps out or is skipped, so its platoon leaves sooner than the
stand-in's. The model is therefore fitted to the controllers' own runs at their mean greens, and sets the
offsets of each plan at that plan's mean greens. Today's splits, which an engineer may have tuned for years,
get new offsets too.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sumo_queue.controls.margins import LONGER_GAPS, PRESENT_SPLITS
from sumo_queue.models.protocol import sees_cycles
from sumo_queue.network.timing import Timing
from sumo_queue.search.design import Design
from sumo_queue.search.period import Period
from sumo_queue.search.proposers import model
from sumo_queue.search.proposers.global_search import green_waves, neighbours
from sumo_queue.search.space import descend

#: So many of the leading plans get new offsets once they have run.
MENDED = 2


def model_optima(period: Period, rng: np.random.Generator) -> Iterator[Design | None]:
    return (_coordinated_optima if period.is_coordinated else model.model_optima)(period, rng)


def other_cycles(period: Period, rng: np.random.Generator) -> Iterator[Design | None]:
    for design in model.other_cycles(period, rng):
        yield _with_best_offsets(period, design, rng) if design and period.is_coordinated else design


def _coordinated_optima(period: Period, rng: np.random.Generator) -> Iterator[Design | None]:
    def optimum() -> Design:
        return _with_best_offsets(
            period, period.design("model", *next(model.first_timings(period, rng))), rng
        )

    runs = period.runs
    yield optimum()
    yield from period.rivals
    space, (shortest, longest) = period.space, period.space.retimed.cycle_range
    if not space.cycle or shortest <= np.median(space.retimed.cycles(space.present)) <= longest:
        names = {rule.program.signal: PRESENT_SPLITS for rule in space.rules}
        yield _with_best_offsets(period, period.design("model", space, space.present, names), rng)
    mended: set[Design] = set()
    while True:
        while period.runs == runs:
            yield None
        runs = period.runs
        timed = [design for design in period.evidence.ranking if design.timing and design in period.measured]
        for design in (one for one in timed[:MENDED] if one not in mended):
            mended.add(design)
            period.refit(design.space or space)
            yield _with_best_offsets(period, design, rng)
            if len(mended) == 1:
                yield optimum()


def _with_best_offsets(period: Period, design: Design, rng: np.random.Generator) -> Design:
    space, timing = design.space or period.space, design.timing or period.space.present
    analytic, settings = period.analytic, period.settings
    queues, shown = analytic.queues(space), period.shown(design)
    assert sees_cycles(queues)
    assert shown
    # The design's own runs say best how near it is to a limit.
    own_runs = [(shown, run) for run in period.measured.get(design, ())]
    objective = analytic.objective.fitted(queues, own_runs) if own_runs else analytic.objective
    cost, offsets = objective.in_model(queues, analytic.reference), space.offsets_of(timing)

    def at_mean_greens(moved: Timing) -> tuple[float, Timing]:
        return cost.gradient(Timing(shown.durations, shown.offsets + moved.offsets - timing.offsets))

    start, pairs = offsets.point(timing), neighbours(queues.network, offsets)
    starts = [start, *green_waves(at_mean_greens, offsets, pairs, start, settings.second_looks, rng)]
    found = analytic.pool(lambda point: descend(at_mean_greens, offsets, point, settings.wave_effort), starts)
    _, point = min(found, key=lambda one: one[0])
    overloaded = {signal: LONGER_GAPS for _, run in own_runs for signal in objective.charges(run)}
    return period.design(design.kind, space, offsets.rounded(point), {**design.controllers, **overloaded})
