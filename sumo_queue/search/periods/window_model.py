"""The analytic model of one window of the day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sumo_queue.network import QueueNetwork
from sumo_queue.network.window import for_model
from sumo_queue.search.analytic import AnalyticModel
from sumo_queue.search.periods import tuning
from sumo_queue.simulation import Run


def played(day: AnalyticModel, run: Run, begin: float, end: float) -> Run | None:
    """A window of a whole day's run, as long as the model plays it. None if no vehicle is due in it."""
    return for_model(day.network.roads, run, begin, end, max(tuning.PLAYED, (end - begin) / tuning.FASTEST))


def window_model(day: AnalyticModel, first: Run, *, is_shortened: bool) -> AnalyticModel:
    """A model like the day's, of a window that has been `played`. It is not yet fitted."""

    def build(runs: Sequence[Run], **keywords: float) -> QueueNetwork:
        network = day.build(runs, **keywords)
        # The departure times of a shortened window are not those that any run will have.
        return replace(network, departures={}) if is_shortened else network

    return AnalyticModel(day.make, build, build([first]), day.objective, first, day.pool)
