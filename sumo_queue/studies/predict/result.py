"""A prediction, and its tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sumo_queue.models.protocol import LaneForecast
from sumo_queue.network import QueueNetwork
from sumo_queue.network.timing import Floats
from sumo_queue.queueing.solution import STATES
from sumo_queue.scenario import Scenario
from sumo_queue.studies.predict.observed import Observed

#: The source of the figures that come from `queueing.peak`.
PEAK_MODEL = "peak"
#: A lane is at risk if it spills back for this share of the time.
NOTABLE = 0.01
RANGE = ("spillback_low", "spillback_high")


@dataclass(frozen=True)
class Agreement:
    """The model's risks of spillback, over the whole horizon, against SUMO's frequencies."""

    #: SUMO's worst lanes (five, if that many ever spill back), and those among the model's worst eight.
    worst_in_sumo: int
    found: int
    #: Absolute errors: over all ranked lanes, over those at risk in the model or in SUMO, and the largest.
    mean_error: float
    error_at_risk: float | None
    largest_error: float


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays are (slice, queue), with queues as in `network.queues`."""

    scenario: Scenario = field(repr=False)
    network: QueueNetwork = field(repr=False)
    model: str
    forecast: LaneForecast = field(repr=False)
    #: Where the peak model gave the 95th percentile and the risk of spillback.
    from_peak: NDArray[np.bool_] = field(repr=False)
    observed: Observed | None = field(repr=False)
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    #: (2, slice, queue): the risk of spillback with less and with more traffic, as far as the runs' counts
    #: leave the rates open. None if the route files state them.
    spillback_range: Floats | None = field(default=None, repr=False)

    @cached_property
    def ranked(self) -> NDArray[np.int64]:
        """The queues from the highest risk down, without the lanes that are shorter than one vehicle.

        Nothing can stand on those: their queue is on the lane before them, and counts there.
        """
        queues = self.network.queues
        order = np.lexsort((-self.overall(self.forecast.queue_95), -self.overall(self.forecast.spillback)))
        return order[[queues[i].lane.length >= self.network.vehicles.length for i in order]]

    def overall(self, figure: Floats) -> Floats:
        """A figure's mean over time."""
        weights = np.diff(self.forecast.times)[:, None] * np.isfinite(figure)
        return (weights * np.nan_to_num(figure)).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-9)

    def to_frame(self) -> pd.DataFrame:
        """A row for each lane and slice."""
        forecast, seen = self.forecast, self.observed
        figures = {
            name: getattr(forecast, name).clip(0)
            for name in ("mean_queue", "queue_95", "spillback", "load", "delay")
        }
        figures["model"] = np.full(forecast.load.shape, self.model, dtype=object)
        figures["tail_model"] = np.where(self.from_peak, PEAK_MODEL, figures["model"])
        if seen:
            figures |= {
                f"observed_{name}": getattr(seen, name) for name in ("mean_queue", "queue_95", "spillback")
            }
        if self.spillback_range is not None:
            figures |= dict(zip(RANGE, self.spillback_range, strict=True))
        return self._by_slice({"lane": [queue.lane.id for queue in self.network.queues]}, figures)

    def pairs(self) -> pd.DataFrame:
        """A row for each slice and each pair of lanes of which one feeds the other."""
        ids, both = [queue.lane.id for queue in self.network.queues], self.forecast.both_full
        names = {
            "upstream": [ids[i] for i, _ in self.forecast.pairs],
            "downstream": [ids[j] for _, j in self.forecast.pairs],
        }
        figures = {"both_full": both, "model": np.full(both.shape, self.model, dtype=object)}
        seen = {"observed_both_full": self.observed.both_full} if self.observed else {}
        return self._by_slice(names, figures | seen)

    def ranking(self) -> pd.DataFrame:
        """A row a lane, the worst first. `load` and `queue_95` are those of their own worst slices."""
        forecast, queues = self.forecast, self.network.queues
        worst = forecast.spillback.argmax(axis=0)
        table = pd.DataFrame(
            {
                "lane": [queue.lane.id for queue in queues],
                "holds": [queue.capacity for queue in queues],
                "spillback": self.overall(forecast.spillback),
                "worst_spillback": forecast.spillback.max(axis=0),
                "worst_begin": forecast.times[worst],
                "worst_end": forecast.times[worst + 1],
                "load": forecast.load.max(axis=0),
                "queue_95": forecast.queue_95.max(axis=0),
                "model": self.model,
                "tail_model": np.where(self.from_peak.any(axis=0), PEAK_MODEL, self.model),
            }
        )
        if self.observed:
            table["observed_spillback"] = self.overall(self.observed.spillback)
        if self.spillback_range is not None:
            table = table.assign(**dict(zip(RANGE, map(self.overall, self.spillback_range), strict=True)))
        return table.iloc[self.ranked].set_axis(pd.RangeIndex(1, len(self.ranked) + 1, name="rank"))

    def distributions(self) -> pd.DataFrame:
        """A row for each lane and length of its queue, up to all that it holds, over the whole period."""
        lengths = self.forecast.lengths
        table = pd.DataFrame(
            {
                "lane": np.repeat([queue.lane.id for queue in self.network.queues], list(map(len, lengths))),
                "vehicles": np.concatenate([np.arange(len(chances)) for chances in lengths]),
                "probability": np.concatenate(lengths),
            }
        )
        if self.observed:
            table["observed_probability"] = np.concatenate(self.observed.lengths)
        return table

    def joint_states(self) -> pd.DataFrame:
        """27 rows for each three stop lines in a row, from upstream. Only the joint models have any."""
        rows = [
            (*(self.network.queues[lanes[0]].lane.id for lanes in three.lanes), *states, chance)
            for three in self.forecast.joint or ()
            for states, chance in zip(product(STATES, repeat=3), three.chances.flat, strict=True)
        ]
        places = ("first", "second", "third")
        table = pd.DataFrame(rows, columns=[*(f"{place}_lane" for place in places), *places, "probability"])
        if self.observed:
            table["observed_probability"] = np.ravel(self.observed.joint)
        return table

    def agreement(self) -> Agreement | None:
        if not self.observed:
            return None
        ours, seen = (
            self.overall(source.spillback)[self.ranked] for source in (self.forecast, self.observed)
        )
        worst = np.argsort(-seen, kind="stable")[: min(5, np.count_nonzero(seen))]
        errors, at_risk = np.abs(ours - seen), np.maximum(ours, seen) >= NOTABLE
        return Agreement(
            worst_in_sumo=len(worst),
            found=int((worst < 8).sum()),
            mean_error=float(errors.sum() / max(len(errors), 1)),
            error_at_risk=float(errors[at_risk].mean()) if at_risk.any() else None,
            largest_error=float(errors.max(initial=0)),
        )

    def _by_slice(self, names: Mapping[str, list[str]], figures: Mapping[str, np.ndarray]) -> pd.DataFrame:
        times, count = self.forecast.times, len(next(iter(names.values())))
        return pd.DataFrame(
            {name: np.array(ids, dtype=object).repeat(len(times) - 1) for name, ids in names.items()}
            | {"begin": np.tile(times[:-1], count), "end": np.tile(times[1:], count)}
            | {name: figure.T.ravel() for name, figure in figures.items()}
        )
