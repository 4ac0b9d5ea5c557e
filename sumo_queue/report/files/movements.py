"""movements.csv: a row for each plan and movement."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sumo_queue.report.movement_names import MovementNames, period_name
from sumo_queue.report.tables import write_csv

if TYPE_CHECKING:
    from sumo_queue.scenario.roads import Roads
    from sumo_queue.studies.comparison import Comparison

_COLUMNS = ("plan", "signal", "approach", "turn", "volume", "delay", "los", "v_c", "queue_95", "stops")


def write_movements(path: Path, roads: Roads, comparison: Comparison) -> None:
    names, by_period, rows = MovementNames(roads), comparison.has_periods, []
    for score in comparison.scores:
        for row in sorted(score.movements, key=lambda row: (row.period, names.order(row.movement))):
            signal, approach, exit_ = row.movement
            rows.append(
                [
                    *(score.name, signal, approach, names.turn(row.movement), round(3600 * row.volume, 1)),
                    *(row.delay, row.los, row.v_c, row.queue_95, row.stops),
                    *[period_name(row.period)] * by_period,
                    *(row.storage, names.street(approach), exit_),
                ]
            )
    write_csv(path, [*_COLUMNS, *["period"] * by_period, "storage", "street", "exit"], rows)
