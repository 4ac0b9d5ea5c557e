"""The level-of-service tables: each signal's movements, approaches and total, before and after."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from sumo_queue.network.movements import MovementFigures, Period, level_of_service
from sumo_queue.report.movement_names import MovementNames, period_name
from sumo_queue.report.pages.page import Section, render
from sumo_queue.report.text import listed, number, plural

if TYPE_CHECKING:
    from sumo_queue.scenario.roads import Roads
    from sumo_queue.simulation.movements.records import SignalMovement
    from sumo_queue.studies.comparison import Comparison, PlanScore

#: A queue that comes within a car's length of the storage, in metres, has filled it.
_CAR = 7.5


@dataclass(frozen=True)
class _Cell:
    text: str = ""
    alarming: bool = False


@dataclass(frozen=True)
class _Row:
    #: "movement", "approach", "junction", or "alone" for an approach's only movement.
    kind: str
    name: str
    storage: str
    #: For each plan: volume, delay, level of service, v/c, queue and stops.
    plans: Sequence[Sequence[_Cell]]


def movements_section(roads: Roads, comparison: Comparison, score: PlanScore, name: str) -> Section:
    """`name` heads the plan's columns, which are left out if `score` is the present timing's."""
    scores = [comparison.present, *[score] * (score is not comparison.present)]
    names = MovementNames(roads)
    figures = [{(row.period, row.movement): row for row in each.movements} for each in scores]
    by_signal: dict[tuple[str, Period], set[SignalMovement]] = defaultdict(set)
    for period, movement in (key for plan in figures for key in plan):
        by_signal[movement.signal, period].add(movement)

    def row(kind: str, label: str, period: Period, movements: Sequence[SignalMovement]) -> _Row:
        plans = [[plan[period, m] for m in movements if (period, m) in plan] for plan in figures]
        single = kind in ("movement", "alone")
        storage = number(next(own for own in plans if own)[0].storage, 0) if single else ""
        return _Row(kind, label, storage, [_cells(own, single) for own in plans])

    tables = []
    for (signal, period), used in sorted(by_signal.items()):
        movements, rows = sorted(used, key=names.order), []
        for approach, group in groupby(movements, names.approach):
            turns = list(group)
            if len(turns) == 1:
                rows.append(row("alone", f"{approach} {names.turn(turns[0])}", period, turns))
                continue
            rows.append(row("approach", approach, period, turns))
            rows += [row("movement", names.turn(turn), period, [turn]) for turn in turns]
        streets = list(dict.fromkeys(filter(None, (names.street(m.approach) for m in movements))))
        title = f"{listed(streets)} (signal {signal})" if streets else f"Signal {signal}"
        title += f", {period_name(period)}" * comparison.has_periods
        tables.append((title, [*rows, row("junction", "Whole junction", period, movements)]))
    lead = (
        f"From {plural(len(comparison.measured), 'run')} of each plan. Control delay is the time lost to the "
        "signal, with any wait to enter. Levels A to E end at 10, 20, 35, 55 and 80 s, and a movement with "
        "v/c over 1 is at F. The queue is the 95th percentile of each cycle's back of queue. Red marks "
        "levels E and F, v/c over 1, and a queue that fills its storage."
    )
    page = render("movements.html", tables=tables, plans=["Present timing", name][: len(scores)])
    return Section("Level of service", [lead, page] if tables else [])


def _cells(rows: Sequence[MovementFigures], single: bool) -> list[_Cell]:
    """One movement's figures, or the totals of several."""
    if not rows:
        return [_Cell("0"), *[_Cell()] * 5]
    volumes, first = [row.volume for row in rows], rows[0]
    delay = float(np.average([row.delay for row in rows], weights=volumes))
    level = first.los if single else level_of_service(delay)
    cells = [_Cell(number(3600 * sum(volumes), 0)), _Cell(number(delay)), _Cell(level, level in "EF")]
    if first.v_c is None or first.queue_95 is None:
        return [*cells, *[_Cell()] * 3]
    stops = _Cell(number(float(np.average([row.stops or 0.0 for row in rows], weights=volumes)), 2))
    if not single:
        return [*cells, _Cell(), _Cell(), stops]
    full = first.queue_95 > max(first.storage - _CAR, 0)
    return [*cells, _Cell(number(first.v_c, 2), first.v_c > 1), _Cell(number(first.queue_95, 0), full), stops]
