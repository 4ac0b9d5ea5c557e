"""Queues that outgrow the lanes by which traffic enters.

A network model keeps only the mean of what waits outside, so its 95th percentile is too low. Arrivals there
are Poisson and room is endless, which is Taylor and Heydecker's queue through a peak.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sumo_queue.models.protocol import LaneForecast
from sumo_queue.network import QueueNetwork
from sumo_queue.network.timing import Floats
from sumo_queue.queueing.peak import Peak, exponential_normal, peak_moments

#: An entry lane takes at least this share of its traffic from outside.
FROM_OUTSIDE = 0.9
#: Below this load the end of green leaves no queue to speak of.
HEAVY = 0.8


def entry_lanes(network: QueueNetwork) -> list[int]:
    return np.flatnonzero(network.arrivals.mean(axis=0) >= FROM_OUTSIDE * network.flows).tolist()


def extend_entry_queues(
    network: QueueNetwork, forecast: LaneForecast
) -> tuple[LaneForecast, NDArray[np.bool_]]:
    """The forecast with the higher 95th percentiles put in, and where that was done.

    The peak's queue leaves out the red-time queue and blocking ahead, so it counts only where it is longer
    than both the lane and the network model's queue.
    """
    high = forecast.queue_95.copy()
    seconds, arrivals = np.diff(forecast.times), _arrivals(network, forecast.times)
    signalised = {
        m.source for m in network.movements if m.link is not None and network.roads.links[m.link].signal
    }
    for i in (i for i in entry_lanes(network) if forecast.load[:, i].max() > HEAVY):
        busy = arrivals[:, i] >= np.median(arrivals[:, i])
        capacity = arrivals[busy, i].sum() / forecast.load[busy, i].sum()
        kind, held = "signal" if i in signalised else "priority", network.queues[i].capacity
        # The middle of a slice stands for it.
        halves = peak_moments(Peak(arrivals[:, i].repeat(2), capacity, seconds.repeat(2) / 2, kind))
        for k, (empty, queue, variance) in enumerate(halves.to_frame().to_numpy()[::2]):
            if queue + 3 * variance**0.5 > max(held, high[k, i]):
                reach = np.searchsorted(exponential_normal(empty, queue, variance, kind).cumsum(), 0.95)
                high[k, i] = reach if reach > max(held, high[k, i]) else high[k, i]
    return replace(forecast, queue_95=high), high > forecast.queue_95


def _arrivals(network: QueueNetwork, times: Floats) -> Floats:
    """(slice, queue): the rate from outside between the times."""
    position = np.clip((times - network.begin) / network.period, 0, len(network.arrivals))
    period = np.minimum(position.astype(int), len(network.arrivals) - 1)
    left = (period + 1 - position)[:, None] * network.arrivals[period]
    entered = (network.arrivals.cumsum(axis=0)[period] - left) * network.period
    return np.maximum(np.diff(entered, axis=0), 0) / np.diff(times)[:, None]
