"""The model's delay against the cycle, with the chosen cycle marked."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from sumo_queue.report.figures.charts import BLUE, GREY, drawing

if TYPE_CHECKING:
    from sumo_queue.studies.cycle_curve import CycleCurve

#: A cycle that is too short saturates, and its delay would flatten the rest. The plot ends at this many
#: times the chosen plan's.
CEILING = 3.0


def cycle_delay(curve: CycleCurve) -> Figure:
    with drawing(2.6) as figure:
        axes = figure.subplots()
        axes.plot(curve.cycles, curve.delays, color=GREY, marker="o", markersize=3)
        chosen = f"chosen: {curve.chosen:g} s"
        axes.scatter([curve.chosen], [curve.chosen_delay], 60, BLUE, zorder=3, label=chosen)
        top = min(max(*curve.delays, curve.chosen_delay), CEILING * curve.chosen_delay)
        axes.set(xlabel="Cycle (s)", ylabel="Delay in the model (s a vehicle)", ylim=(0, 1.1 * top or 1))
        axes.legend(loc="lower right")
    return figure
