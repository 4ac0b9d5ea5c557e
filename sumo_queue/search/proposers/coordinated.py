"""Plans for coordinated-actuated controllers, with offsets for the greens that they really show.

A main green starts early whenever another phase gaps out or is skipped, so its platoon leaves sooner than the
stand-in's. The model is therefore fitted to the controllers' own runs at their mean greens, and sets the
offsets of each plan at that plan's mean greens. Today's splits, which an engineer may have tuned for years,
get new offsets too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sumo_queue.controls.margins import LONGER_GAPS, PRESENT_SPLITS
from sumo_queue.models.protocol import sees_cycles
from sumo_queue.network.timing import Floats, Timing
from sumo_queue.search.design import Design
from sumo_queue.search.objectives.limits import Limited
from sumo_queue.search.period import Period
from sumo_queue.search.proposers import model
from sumo_queue.search.proposers.global_search import GlobalSearch, green_waves, neighbours
from sumo_queue.search.space import descend
from sumo_queue.simulation import Run

#: So many of the leading plans get new offsets once they have run.
MENDED = 2
#: The cycles that are compared at their mean greens with that of the stand-in's optimum.
CYCLE_RATIOS = (0.88, 1.15, 1.32)


def model_optima(period: Period, rng: np.random.Generator) -> Iterator[Design | None]:
    return (_coordinated_optima if period.is_coordinated else model.model_optima)(period, rng)


def other_cycles(period: Period, rng: np.random.Generator) -> Iterator[Design | None]:
    for design in model.other_cycles(period, rng):
        yield _with_best_offsets(period, design, rng) if design and period.is_coordinated else design


def _coordinated_optima(period: Period, rng: np.random.Generator) -> Iterator[Design | None]:
    runs = period.runs
    yield _optimum(period, rng)
    yield from period.rivals
    space, (shortest, longest) = period.space, period.space.retimed.cycle_range
    if not space.cycle or shortest <= np.median(space.retimed.cycles(space.present)) <= longest:
        names = {rule.program.signal: PRESENT_SPLITS for rule in space.rules}
        yield period.design("model", space, best_nearby(period, period.present, (), rng)[1], names)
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
                yield _optimum(period, rng)


def _optimum(period: Period, rng: np.random.Generator) -> Design:
    """A stand-in lengthens its main green by cutting the others, but a controller needs a longer cycle."""
    space, timing = next(model.first_timings(period, rng))
    timings = [timing]
    if space.cycle:
        search, point = GlobalSearch(period.analytic, space), space.point(timing)
        timings += [space.rounded(search.at_cycle_ratio(point, ratio).point) for ratio in CYCLE_RATIOS]
    designs = dict.fromkeys(period.design("model", space, one) for one in timings)
    found = [(*best_nearby(period, design, (), rng), design) for design in designs]
    _, timing, design = min(found, key=lambda one: one[0])
    return period.design("model", design.space or period.space, timing, design.controllers)


def _with_best_offsets(period: Period, design: Design, rng: np.random.Generator) -> Design:
    objective, runs = period.analytic.objective, period.measured.get(design, ())
    overloaded = {signal: LONGER_GAPS for run in runs for signal in objective.charges(run)}
    _, timing = best_nearby(period, design, runs, rng)
    return period.design(
        design.kind, design.space or period.space, timing, {**design.controllers, **overloaded}
    )


def best_nearby(
    period: Period, design: Design, runs: Sequence[Run], rng: np.random.Generator | None = None
) -> tuple[float, Timing]:
    """The model's best timing near a design, and its cost. With `rng`, other green waves are tried too.

    The design's own `runs` say how near it is to each limit. Under coordination only the offsets move, since
    the controllers choose their own greens.
    """
    space, timing = design.space or period.space, design.timing or period.space.present
    queues, shown = period.analytic.queues(space), period.shown(design) or timing
    assert sees_cycles(queues)
    objective = period.analytic.objective
    if runs:
        objective = objective.fitted(queues, [(shown, run) for run in runs])
    if period.is_coordinated:
        space = space.offsets_of(timing)
        objective = objective.without_capacity() if isinstance(objective, Limited) else objective
    cost = objective.in_model(queues, period.analytic.reference)

    def as_shown(moved: Timing) -> tuple[float, Timing]:
        durations = shown.durations + moved.durations - timing.durations
        return cost.gradient(Timing(durations, shown.offsets + moved.offsets - timing.offsets))

    def downhill(start: Floats) -> tuple[float, Floats]:
        return descend(as_shown, space, start, period.settings.wave_effort, hold_cycle=True)

    starts = [space.point(timing)]
    if rng:
        pairs = neighbours(queues.network, space)
        starts += green_waves(as_shown, space, pairs, starts[0], period.settings.second_looks, rng)
    least, point = min(period.analytic.pool(downhill, starts), key=lambda one: one[0])
    return least, space.rounded(point)
