"""movements.csv: a row for each plan and movement."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sumo_queue.report.movement_names import MovementNames, period_name
from sumo_queue.report.tables import write_csv

if TYPE_CHECKING:
    from sumo_queue.studies.comparison import Comparison


def write_movements(path: Path, names: MovementNames, comparison: Comparison) -> None:
    """In metres, whatever the report's units."""
    header = ["plan", "signal", "approach", "turn", "volume", "delay", "los", "v_c", "queue_95", "stops"]
    if comparison.has_periods:
        header.append("period")
    header += ["storage", "street", "exit", "v_c_peak", "movement"]
    rows = []
    for score in comparison.scores:
        for row in sorted(score.movements, key=lambda row: (row.period, names.order(row.movement))):
            cells = row.movement._asdict() | {
                "plan": score.name,
                "turn": names.turn(row.movement),
                "movement": names.label(row.movement),
                "volume": round(3600 * row.volume, 1),
                "period": period_name(row.period),
                "street": names.street(row.movement.approach),
            }
            rows.append([cells[name] if name in cells else getattr(row, name) for name in header])
    write_csv(path, header, rows)
