"""The level-of-service tables: each signal's movements, approaches and total, before and after."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from sumo_queue.report.movement_names import period_name
from sumo_queue.report.pages.page import Section, render
from sumo_queue.report.pages.summary import grade
from sumo_queue.report.service import FEWEST_VEHICLES, Total, is_graded
from sumo_queue.report.tables import Marked
from sumo_queue.report.text import capital, number, plural

if TYPE_CHECKING:
    from sumo_queue.network.movements import MovementFigures, Period
    from sumo_queue.report.study import Study
    from sumo_queue.scenario.roads import Movement
    from sumo_queue.studies.comparison import Comparison

#: A queue that comes within a car's length of the storage, in metres, has filled it.
_CAR = 7.5


@dataclass(frozen=True)
class _Row:
    #: "movement", "approach", "junction", or "alone" for an approach's only movement.
    kind: str
    name: str
    storage: str
    #: For each plan, a cell for each of the columns.
    plans: Sequence[Sequence[str]]


def movements_section(study: Study) -> Section:
    comparison = study.comparison
    if comparison is None or not comparison.present.movements:
        return Section("", [])
    tables = _Tables(study, comparison)
    lead = (
        f"From {plural(len(comparison.measured), 'run')} of each plan. Control delay is the time lost to the "
        "signal, with any wait to enter. Levels A to E end at 10, 20, 35, 55 and 80 s, and a movement with "
        "v/c over 1 is at F. Peak v/c is that of its worst quarter hour. "
        "The queue is the 95th percentile of each cycle's back of queue. Red marks "
        "levels E and F, v/c over 1, and a queue that fills its storage. A level in brackets rests on "
        f"under {FEWEST_VEHICLES} vehicles an hour or in all runs."
    )
    page = render(
        "movements.html",
        tables=tables.all(),
        plans=study.headings,
        columns=tables.columns,
        length=study.units.length.symbol,
    )
    return Section("Level of service by movement", [lead, page])


class _Tables:
    def __init__(self, study: Study, comparison: Comparison) -> None:
        self._comparison, self._names, self._length = comparison, study.names, study.units.length
        self._plans = [{(row.period, row.movement): row for row in score.movements} for score in study.scores]
        # In a quarter of an hour or less, the two are the same.
        self._has_peaks = any(row.v_c_peak != row.v_c for plan in self._plans for row in plan.values())
        self.columns = [
            "Volume (veh/h)",
            "Delay (s)",
            "LOS",
            "v/c",
            *(["Peak v/c"] if self._has_peaks else []),
            f"Queue ({self._length.symbol})",
            "Stops /veh",
        ]

    def all(self) -> list[tuple[str, list[_Row]]]:
        """A title and rows for each signal and period."""
        names, used = self._names, defaultdict(set)
        for period, movement in (key for plan in self._plans for key in plan):
            used[names.places[movement.signal], movement.signal, period].add(movement)
        tables = []
        for (_, signal, period), movements in sorted(used.items()):
            when = f", {period_name(period)}" if self._comparison.has_periods else ""
            rows = self._rows(period, sorted(movements, key=names.reading_order))
            tables.append((names.signal_with_id(signal) + when, rows))
        return tables

    def _rows(self, period: Period, movements: Sequence[Movement]) -> list[_Row]:
        names, rows = self._names, []
        for approach, group in groupby(movements, names.approach):
            turns = list(group)
            if len(turns) == 1:
                rows.append(self._row("alone", f"{capital(approach)} {names.turn(turns[0])}", period, turns))
                continue
            rows.append(self._row("approach", capital(approach), period, turns))
            rows += [self._row("movement", names.turn(turn), period, [turn]) for turn in turns]
        return [*rows, self._row("junction", "Whole junction", period, movements)]

    def _row(self, kind: str, label: str, period: Period, movements: Sequence[Movement]) -> _Row:
        plans = [[plan[period, m] for m in movements if (period, m) in plan] for plan in self._plans]
        single = kind in ("movement", "alone")
        storage = number(self._length.of(next(filter(None, plans))[0].storage), 0) if single else ""
        graded = any(is_graded(self._comparison, *rows) for rows in plans if rows)
        cells = [self._cells(rows, single=single, graded=graded) if rows else ["0"] for rows in plans]
        return _Row(kind, label, storage, [own + [""] * (len(self.columns) - len(own)) for own in cells])

    def _cells(self, rows: Sequence[MovementFigures], *, single: bool, graded: bool) -> list[str]:
        """One movement's figures, or the totals of several."""
        total, first = Total.of(rows), rows[0]
        level = grade(first.los if single else total.los, graded=graded)
        cells = [number(3600 * total.volume, 0), number(total.delay), level]
        if first.v_c is None or first.queue_95 is None:
            return cells
        stops = number(sum((row.stops or 0.0) * row.volume for row in rows) / total.volume, 2)
        if not single:
            return [*cells, *[""] * (len(self.columns) - 4), stops]

        def marked(text: str, is_over: bool) -> str:
            return Marked(text, "alarming") if is_over and graded else text

        queue = marked(
            number(self._length.of(first.queue_95), 0), first.queue_95 > max(first.storage - _CAR, 0)
        )
        ratios = (first.v_c, first.v_c_peak or 0.0) if self._has_peaks else (first.v_c,)
        return [*cells, *(marked(number(ratio, 2), ratio > 1) for ratio in ratios), queue, stops]
