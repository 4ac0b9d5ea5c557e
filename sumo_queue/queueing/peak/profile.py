"""A demand profile, and the queue at the end of each of its time slices."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumo_queue.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]

#: Arrivals and services in one profile. Time and memory grow with them; a lane's day has under 100,000.
MOST_EVENTS = 5e6


def is_signal(kind: str) -> bool:
    if kind not in ("priority", "signal"):
        raise InputError(f"The kind of service is 'priority' (M/M/1) or 'signal' (M/D/1), not {kind!r}.")
    return kind == "signal"


class Peak:
    """Poisson `arrival` and `service` rates that hold for slices of `duration`, from `initial` vehicles.

    Each of the three is one number or one a slice. A "priority" queue (M/M/1) counts the vehicle at the stop
    line. A "signal" queue (M/D/1) is what is left at the end of green.
    """

    arrival: Floats
    service: Floats
    duration: Floats
    kind: str
    initial: int

    def __init__(
        self,
        arrival: ArrayLike,
        service: ArrayLike,
        duration: ArrayLike,
        kind: str = "priority",
        initial: int = 0,
    ) -> None:
        is_signal(kind)
        try:
            table = np.array(np.broadcast_arrays(np.atleast_1d(arrival), service, duration), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(
                "Give arrival, service and duration as one number each, or one a slice."
            ) from error
        if table.ndim != 2 or not table.size:
            raise InputError("A peak needs a flat list of at least one slice.")
        if not (np.isfinite(table).all() and (table[0] >= 0).all() and (table[1:] > 0).all()):
            raise InputError("Arrival rates must be finite and not negative; service and duration positive.")
        if not isinstance(initial, Integral) or initial < 0:
            raise InputError(f"The initial queue must be a whole number of vehicles, not {initial!r}.")
        self.arrival, self.service, self.duration = table
        self.kind, self.initial = kind, int(initial)
        if (self.arrival + self.service) @ self.duration + initial > MOST_EVENTS:
            raise InputError(
                f"The peak has over {MOST_EVENTS:,.0f} arrivals and services. "
                "Are the rates and the durations in the same unit of time?"
            )

    @property
    def load(self) -> Floats:
        """ρ in each slice."""
        return self.arrival / self.service

    @property
    def times(self) -> Floats:
        """When each slice ends."""
        return np.cumsum(self.duration)


@dataclass(frozen=True, eq=False)
class PeakMoments:
    times: Floats
    #: The probability of no queue.
    empty: Floats
    mean: Floats
    variance: Floats

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        columns = {"empty": self.empty, "mean": self.mean, "variance": self.variance}
        return pd.DataFrame(columns, index=pd.Index(self.times, name="time"))


@dataclass(frozen=True, eq=False)
class PeakQueue(PeakMoments):
    #: (slice, vehicles)
    distribution: Floats

    def risk(self, queue: float) -> Floats:
        """The probability of more than `queue` vehicles."""
        return self.distribution[:, np.arange(self.distribution.shape[1]) > queue].sum(axis=1).clip(0, 1)

    def quantile(self, probability: float) -> NDArray[np.int64]:
        """The least queue that is not exceeded with this probability."""
        if not 0 <= probability < 1:
            raise InputError(f"A quantile's probability must be from 0 to below 1, not {probability}.")
        return (self.distribution.cumsum(axis=1) < probability).sum(axis=1)


def check_is_peak(peak: object) -> None:
    if not isinstance(peak, Peak):
        raise InputError(f"peak must be a Peak(arrival, service, duration), not {type(peak).__name__}.")


def stack(rows: list[Floats]) -> Floats:
    """Distributions of different lengths as one table."""
    width = max(map(len, rows))
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])
