"""The day's demand, with the breaks between its periods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from sumo_queue.report.figures.charts import BLUE, GREY, INK, drawing
from sumo_queue.signals.schedule import time_of_day

if TYPE_CHECKING:
    from sumo_queue.network.queues import QueueNetwork
    from sumo_queue.search.periods.schedule import PeriodPlan


def day_demand(network: QueueNetwork, periods: Sequence[PeriodPlan]) -> Figure:
    times = network.begin + network.period * np.arange(len(network.arrivals) + 1)
    bounds = [*(period.begin for period in periods), periods[-1].end]
    means = [3600 * period.vehicles / (period.end - period.begin) for period in periods]
    with drawing(2.8) as figure:
        axes = figure.subplots()
        for period in periods:
            if period.choice != "all-day":
                axes.axvspan(period.begin, period.end, color=BLUE, alpha=0.07, linewidth=0)
            axes.axvline(period.end, color=GREY, linewidth=0.8)
        axes.stairs(3600 * network.arrivals.sum(axis=1), times, baseline=None, color=BLUE, label="demand")
        axes.stairs(means, bounds, baseline=None, color=INK, linestyle="--", label="the period's mean")
        is_crowded = np.diff(bounds).min() < 0.06 * (bounds[-1] - bounds[0])
        axes.set_xticks(bounds, [time_of_day(time) for time in bounds], rotation=90 if is_crowded else 0)
        axes.set(xlim=(bounds[0], bounds[-1]), ylim=(0, None), ylabel="Vehicles an hour")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
    return figure
